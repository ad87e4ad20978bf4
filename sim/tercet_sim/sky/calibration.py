"""The simulated antennas' true gains, as a calibration file that ``--gains`` reads."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tercet._data import DAY_S, Observation
from tercet._errors import require
from tercet._sources.offline import offline_astropy
from tercet._sources.table import MJD_ZERO, POLARISATION_CODES
from tercet_sim.sky.gains import Gains


def write_gains(path: Path, observation: Observation, n_samples: int, gains: Gains) -> None:
    """One calh5 solution, valid for the whole recording. An existing file is not replaced."""
    pyuvdata = require("pyuvdata", "all", "Writing gains")
    from astropy.coordinates import EarthLocation

    array, duration_s = observation.telescope, n_samples * observation.integration_s
    circular = observation.polarisations[0] in ("rr", "ll")
    with offline_astropy():
        telescope = pyuvdata.Telescope.new(
            name=array.name,
            location=EarthLocation.from_geocentric(*array.location_m, unit="m"),
            antenna_positions=np.asarray(array.positions_m, float),
            antenna_names=list(array.antenna_names),
            antenna_numbers=np.arange(observation.n_antennas),
            feeds=["r", "l"] if circular else ["x", "y"],
            x_orientation="east",
            mount_type="other",
            update_from_known=False,
        )
        # Jones terms have no Stokes I; its gain is that of the first hand.
        hands = ["xx" if name == "pI" else name for name in observation.polarisations]
        pyuvdata.UVCal.new(
            cal_style="redundant",
            gain_convention="divide",
            jones_array=np.array([POLARISATION_CODES[name] for name in hands]),
            telescope=telescope,
            update_telescope_from_known=False,
            time_range=MJD_ZERO + observation.start_mjd + np.array([[0, duration_s / DAY_S]]),
            integration_time=duration_s,
            freq_array=observation.freq_hz,
            channel_width=observation.channel_width_hz,
            data={"gain_array": gains[:, :, None, :].astype(complex)},
            history="The true gains of a sky simulated by tercet.",
        ).write_calh5(str(path))
