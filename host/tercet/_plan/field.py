"""The field of view, and the subband splits that cover it."""

from __future__ import annotations

import numpy as np

from tercet._data import LIGHT_M_S, Observation

_ASSUMED_DIAMETER_M = 12.0
_ASSUMED_DELAY_S = 3e-9  # left on a baseline by antennas that nobody calibrated


def half_power_radius_deg(observation: Observation) -> float:
    """Half of the primary beam's width at the centre of the band."""
    diameter_m = observation.telescope.diameter_m or _ASSUMED_DIAMETER_M
    wavelength_m = LIGHT_M_S / observation.freq_hz.mean()
    return float(min(90.0, np.degrees(0.51 * wavelength_m / diameter_m)))


def default_subbands(
    observation: Observation, field_radius_deg: float, calibrated: bool
) -> tuple[int, ...]:
    """The coarsest split that the windows allow, then finer ones out to the field's edge."""
    geometric_s = observation.longest_baseline_m * np.sin(np.radians(field_radius_deg)) / LIGHT_M_S
    delay_s = 0.25 * geometric_s + (0.0 if calibrated else _ASSUMED_DELAY_S)
    coarsest = 1 if calibrated else 1 + int(np.count_nonzero(np.diff(observation.window)))
    finest = min(2 * delay_s * observation.channel_width_hz.sum(), 32, observation.n_channels)
    splits = [coarsest]
    while splits[-1] * 2 < finest:
        splits.append(min(splits[-1] * 4, observation.n_channels))
    return tuple(splits)


def safe_background_s(observation: Observation, field_radius_deg: float) -> float:
    """The longest subtraction time for which a steady source at the field's edge cancels."""
    extent = 2 * field_radius_deg / 0.5 * observation.longest_baseline_m / 36e3
    return 0.2 / max(extent * observation.freq_hz.mean() / 1.4e9, 1e-9)
