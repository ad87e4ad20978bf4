"""The rows of a user's own array, whose description may be partial or wrong."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tercet.config.presets import telescope_from_enu
from tercet.core.data import Floats, Ints, all_baselines
from tercet.core.errors import InputError
from tercet.core.times import after
from tercet.io.files.table import ALL_POLARISATION_CODES, Antenna, Band, Field, Rows, Table, Values

_J2000_MJD = 51_544.5


class ArrayTable(Table):
    """The arguments are those of ``tercet.wrap``. :meth:`describe` completes a table."""

    path = Path("array")

    def __init__(
        self,
        vis: ArrayLike,
        freq_hz: ArrayLike,
        integration_s: float,
        baselines: ArrayLike | None,
        polarisations: Sequence[str] | None,
        start_mjd: float | None,
    ) -> None:
        self.vis = four_axes(vis)
        if not self.vis.size:
            raise InputError(f"vis is empty: its shape is {np.shape(vis)}")
        n_times, n_baselines, n_channels, n_hands = self.vis.shape
        self.repeat(np.arange(n_times))
        self.integration_s = float(_numbers("integration_s", integration_s, ()))
        if self.integration_s < 1e-5:
            raise InputError(f"integration_s must be at least 1e-05, not {integration_s}")
        self._dated = start_mjd is not None
        self.start_mjd = (
            _J2000_MJD if start_mjd is None else float(_numbers("start_mjd", start_mjd, ()))
        )
        if not 15_020 < self.start_mjd < 100_000:
            raise InputError(f"start_mjd must be a modified Julian date, not {start_mjd}")
        self._pairs = _pairs(baselines, n_baselines)
        self.bands = {0: _band(_numbers("freq_hz", freq_hz, (n_channels,)), polarisations, n_hands)}

    def repeat(self, order: Ints) -> None:
        """Stand for ``vis[order]``, which lets a benchmark search more than memory holds."""
        self.order, self.n_rows = order, len(order) * self.vis.shape[1]

    def describe(
        self,
        enu_m: ArrayLike | None,
        diameter_m: float | None,
        names: Sequence[str] | None,
        site: tuple[float, float, float] | None,
        phase_centre_deg: tuple[float, float] | None,
    ) -> None:
        listed = [np.shape(given)[:1] for given in (enu_m, names) if given is not None]
        (count,) = max([(int(self._pairs.max()) + 1,), *listed])
        names = [str(name) for name in (range(count) if names is None else names)]
        if len(set(names)) != count:
            raise InputError(f"antenna_names must hold {count} different names")
        enu_m = np.zeros((count, 3)) if enu_m is None else _numbers("enu_m", enu_m, (count, 3))
        latitude, longitude, height_m = (0, 0, 0) if site is None else _numbers("site", site, (3,))
        ra, dec = (
            (0, 0)
            if phase_centre_deg is None
            else _numbers("phase_centre_deg", phase_centre_deg, (2,))
        )
        if max(abs(latitude), abs(dec)) > 90:
            raise InputError(
                "site starts with latitude, and phase_centre_deg ends with declination"
            )
        telescope = telescope_from_enu(
            "array", (latitude, longitude, height_m), tuple(names), enu_m, None
        )
        located = site is not None and self._dated
        self.provenance = dataclasses.replace(self.provenance, located=located)
        self.telescope_name, self.location_m = telescope.name, telescope.location_m
        self.antennas = {
            number: Antenna(
                name, self.location_m + telescope.positions_m[number], diameter_m or 0.0
            )
            for number, name in enumerate(names)
        }
        self.fields = {0: Field("", None if phase_centre_deg is None else (float(ra), float(dec)))}

    def rows(self, start: int, stop: int) -> Rows:
        time, baseline = np.divmod(np.arange(start, stop), len(self._pairs))
        mjd = after(self.start_mjd, (time + 0.5) * self.integration_s)
        return Rows(mjd, self._pairs[baseline, 0], self._pairs[baseline, 1], self.integration_s)

    def regular(self) -> tuple[Floats, Rows]:
        seconds = (np.arange(len(self.order)) + 0.5) * self.integration_s
        return after(self.start_mjd, seconds), self.rows(0, len(self._pairs))

    def values(self, rows: Ints) -> Values:
        time, baseline = np.divmod(rows, len(self._pairs))
        chosen = self.vis[self.order[time], baseline]
        with np.errstate(over="ignore"):
            vis = np.ascontiguousarray(np.ma.getdata(chosen), np.complex64)
        return Values(vis, np.ascontiguousarray(np.ma.getmaskarray(chosen)), np.arange(len(rows)))


def four_axes(vis: ArrayLike) -> Any:
    """A user's visibilities, with an axis of polarisations even if they have only one."""
    vis = np.asanyarray(vis)
    if vis.ndim not in (3, 4) or not np.iscomplexobj(vis):
        raise InputError(
            "vis must be complex with axes (time, baseline, channel[, polarisation]), "
            f"not {vis.dtype} of shape {vis.shape}"
        )
    return vis if vis.ndim == 4 else vis[..., None]


def _numbers(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    if hasattr(values, "unit"):
        raise InputError(f"{name} takes plain numbers in the unit of its name, not a Quantity")
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numeric: {error}") from error
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape} to go with vis, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def _pairs(baselines: ArrayLike | None, n_baselines: int) -> Ints:
    if baselines is None:
        pairs = all_baselines((1 + math.isqrt(1 + 8 * n_baselines)) // 2)
        if len(pairs) != n_baselines:
            raise InputError(f"no array has {n_baselines} baselines in all, so list the baselines")
        return pairs
    numbers = _numbers("baselines", baselines, (n_baselines, 2))
    if numbers.min() < 0 or numbers.max() >= 2**16 or np.any(numbers % 1):
        raise InputError("baselines must be pairs of antenna numbers from 0 to 65535")
    if len(np.unique(numbers, axis=0)) < n_baselines:
        raise InputError("baselines lists a pair twice")
    return numbers.astype(int)


def _band(freq_hz: Floats, polarisations: Sequence[str] | None, n_hands: int) -> Band:
    names = ("xx", "yy")[:n_hands] if polarisations is None else polarisations
    known = {name.lower(): code for name, code in ALL_POLARISATION_CODES.items()}
    codes = [known.get(name.lower()) for name in ([names] if isinstance(names, str) else names)]
    if None in codes or not len(codes) == len(set(codes)) == n_hands:
        raise InputError(
            f"polarisations must name {n_hands} of {', '.join(ALL_POLARISATION_CODES)}"
        )
    if freq_hz.max() < 1e6:
        raise InputError(f"freq_hz is in hertz, yet its highest value is {freq_hz.max():g}")
    steps_hz = np.diff(np.sort(freq_hz))
    if np.any(steps_hz == 0):
        raise InputError("freq_hz lists a frequency twice")
    width_hz = np.median(steps_hz) if len(steps_hz) else 1.0
    return Band(
        freq_hz, np.full(len(freq_hz), width_hz), np.zeros(len(freq_hz), int), np.array(codes)
    )
