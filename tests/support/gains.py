"""Gain files, written by pyuvdata or in telcal's layout."""

import warnings

import numpy as np
from pyuvdata import UVCal

from support import phased

TELCAL_HEADER = (
    "\nDatasetID: test\nMJD  UTC (h:m:s)  LST  LST (h:m:s)  IFID  SkyFreq  Ant.  Ampl.  Phase  "
    "Residual  Delay  Flagged  Zeroed  HA  Az  El  Source  FlagReason\n"
)


def telcal_line(mjd, channel, mhz, antenna, size=1.0, phase_deg=0.0, delay_ns=0.0, flagged=False):
    return (
        f"{mjd!r}  19:12:00.000  0.31  07:35:43.802  {channel}  {mhz:.2f}  {antenna}  {size:.4f}  "
        f"{phase_deg:.1f}  0.02  {delay_ns:.4f}  {str(flagged).lower()}  false  0.4  -1.1  1.2  "
        f"J0555+3948  {'low amplitude' * flagged}\n"
    )


def uvcal(obs, gains=None, mjds=None, **options):
    """``gains`` broadcast to UVCal's axes: (antenna, channel, time, polarisation)."""
    arguments = {
        "cal_style": "sky",
        "sky_catalog": "none",
        "ref_antenna_name": obs.telescope.antenna_names[0],
        "gain_convention": "divide",
        "jones_array": np.array(
            [{"rr": -1, "ll": -2, "xx": -5, "yy": -6}[p] for p in obs.polarisations]
        ),
        "telescope": phased.uv_telescope(obs),
        "time_array": 2400000.5 + np.array(mjds or [obs.start_mjd]),
        "integration_time": 10.0,
        "empty": True,
    }
    if "freq_range" not in options:
        arguments |= {"freq_array": obs.freq_hz, "channel_width": obs.channel_width_hz}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cal = UVCal.new(**(arguments | options))
    if gains is not None:
        cal.gain_array[:] = gains
    return cal
