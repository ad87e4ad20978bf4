"""The two reference set-ups: the ATA's Pocket Correlator and the paper's VLA case."""

from __future__ import annotations

import dataclasses

import numpy as np

from tercet._config.root import Config
from tercet._config.search import SearchSettings
from tercet._data import Floats, Observation, Telescope, all_baselines
from tercet._errors import InputError

_WGS84_RADIUS_M = 6_378_137.0
_WGS84_ECCENTRICITY2 = 6.69437999014e-3
_START_MJD = 60_000.1  # both fields are then high in the sky
_SEARCHES = {
    "poco": SearchSettings(dm_max=100.0),
    "vla": SearchSettings(dm_max=1000.0, dm_step_samples=1.0),
}
NAMES = tuple(_SEARCHES)


def telescope_from_enu(
    name: str,
    site: tuple[float, float, float],
    antenna_names: tuple[str, ...],
    enu_m: Floats,
    diameter_m: float | None,
) -> Telescope:
    """``site`` is geodetic latitude and longitude in degrees and height in metres."""
    lat, lon = np.radians(site[:2])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    normal_m = _WGS84_RADIUS_M / np.sqrt(1 - _WGS84_ECCENTRICITY2 * np.sin(lat) ** 2)
    location_m = up * (normal_m * np.array([1, 1, 1 - _WGS84_ECCENTRICITY2]) + site[2])
    positions_m = np.asarray(enu_m, float) @ np.stack([east, np.cross(up, east), up])
    return Telescope(name, location_m, antenna_names, positions_m, diameter_m)


def regular_observation(
    telescope: Telescope,
    polarisations: tuple[str, ...],
    band_hz: tuple[float, float],
    n_channels: int,
    integration_s: float,
    phase_centre_deg: tuple[float, float] | None = None,
    source_name: str = "",
    start_mjd: float = _START_MJD,
) -> Observation:
    """Every baseline, and equal channels that fill ``band_hz`` edge to edge."""
    width_hz = (band_hz[1] - band_hz[0]) / n_channels
    return Observation(
        telescope=telescope,
        baselines=all_baselines(len(telescope.antenna_names)),
        polarisations=polarisations,
        freq_hz=band_hz[0] + (np.arange(n_channels) + 0.5) * width_hz,
        channel_width_hz=np.full(n_channels, width_hz),
        window=np.zeros(n_channels, int),
        integration_s=integration_s,
        start_mjd=start_mjd,
        phase_centre_deg=phase_centre_deg,
        source_name=source_name,
    )


def y_array(n_antennas: int = 27) -> Telescope:
    """Three arms with the VLA's power-law spacing, 1 km from tip to tip, at the VLA's site."""
    number = np.arange(n_antennas)
    radius_m = 1000 / np.sqrt(3) * ((number // 3 + 1) / -(-n_antennas // 3)) ** 1.716
    azimuth = np.radians(355 + 120 * (number % 3))
    enu_m = np.stack([radius_m * np.sin(azimuth), radius_m * np.cos(azimuth), 0 * radius_m], 1)
    names = tuple(f"ea{n + 1:02d}" for n in number)
    return telescope_from_enu("VLA", (34.0787, -107.6183, 2124.0), names, enu_m, 25.0)


def _poco_array() -> Telescope:
    """An irregular layout on the ATA's scale and at its site, not the surveyed pads."""
    east_m = [-104.0, -61.0, -38.0, -7.0, 19.0, 52.0, 83.0, 111.0]
    north_m = [22.0, -87.0, 96.0, -19.0, 47.0, -112.0, 74.0, -31.0]
    enu_m = np.stack([east_m, north_m, np.zeros(8)], axis=1)
    names = tuple(f"ata{n + 1}" for n in range(8))
    return telescope_from_enu("ATA", (40.8174, -121.4707, 1019.0), names, enu_m, 6.1)


def preset_observation(name: str) -> Observation:
    if name == "poco":
        centre = (53.2474, 54.5788)
        return regular_observation(
            _poco_array(), ("xx",), (718e6, 822e6), 64, 1.2e-3, centre, "B0329+54"
        )
    if name == "vla":
        centre = (83.6332, 22.0145)
        return regular_observation(
            y_array(), ("rr", "ll"), (1.2e9, 2.0e9), 1024, 10e-3, centre, "B0531+21"
        )
    raise InputError(f"there is no preset {name!r}; choose {' or '.join(NAMES)}")


def preset_config(name: str, **search: object) -> Config:
    """The preset's search, with any of its settings replaced."""
    if name not in _SEARCHES:
        raise InputError(f"there is no preset {name!r}; choose {' or '.join(NAMES)}")
    settings = dataclasses.replace(_SEARCHES[name], **search)  # type: ignore[arg-type]
    return Config(preset=name, search=settings)  # type: ignore[arg-type]
