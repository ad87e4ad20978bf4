"""What every file format comes down to: rows, each one baseline's spectrum at one time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tercet.core.data import Bools, Complexes, Floats, Ints
from tercet.core.errors import InputError
from tercet.core.provenance import Provenance

# AIPS's numbers, which pyuvdata shares. Only parallel hands and Stokes I close a triangle.
POLARISATION_CODES = {"pI": 1, "rr": -1, "ll": -2, "xx": -5, "yy": -6}
_OTHER_CODES = {"pQ": 2, "pU": 3, "pV": 4, "rl": -3, "lr": -4, "xy": -7, "yx": -8}
ALL_POLARISATION_CODES = POLARISATION_CODES | _OTHER_CODES
# The frames that are fixed on the sky, with astropy's name for each.
FRAMES = {name: name for name in ("icrs", "fk5", "fk4", "fk4noeterms", "galactic")}
FRAMES |= {"j2000": "fk5", "b1950": "fk4", "fk4-no-e": "fk4noeterms"}
AVERAGED = "the data have baseline-dependent averaging; resample all baselines to one grid"


class Antenna(NamedTuple):
    name: str
    position_m: Floats  # (3,), earth-centred
    diameter_m: float = 0.0  # 0 if unknown


class Field(NamedTuple):
    name: str
    centre_deg: tuple[float, float] | None  # ICRS; None where the phase centre is not fixed on it
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class Band:
    """The layout of a row's values, which have axes (channel, polarisation)."""

    freq_hz: Floats  # (channel,), in any order
    width_hz: Floats  # (channel,)
    window: Ints  # (channel,)
    polarisations: Ints  # codes, broadcast against (channel, polarisation)

    def __post_init__(self) -> None:
        if not np.all(np.isfinite(self.freq_hz) & (self.freq_hz > 0)):
            raise InputError("channel frequencies must be positive")

    @cached_property
    def signature(self) -> tuple[bytes, ...]:
        """Equal for bands that are laid out alike."""
        arrays = (np.rint(self.freq_hz), self.window, self.polarisations)
        return tuple(np.asarray(array, np.int64).tobytes() for array in arrays)

    @cached_property
    def coverage(self) -> bytes:
        """Equal for bands with the same channels and parallel hands, in whatever order."""
        cells = np.stack(
            np.broadcast_arrays(np.rint(self.freq_hz)[:, None], self.polarisations), -1
        )
        return np.unique(cells[self.usable()], axis=0).tobytes()

    def by_hand(self) -> Band:
        """For values with axes (polarisation, channel), each counted as a channel of one hand."""
        codes = np.broadcast_to(self.polarisations, self.usable().shape).T
        again = np.tile(np.arange(len(self.freq_hz)), len(codes))
        return Band(
            self.freq_hz[again], self.width_hz[again], self.window[again], codes.reshape(-1, 1)
        )

    @property
    def row_bytes(self) -> int:
        return 8 * len(self.freq_hz) * self.polarisations.shape[-1]

    def usable(self) -> Bools:
        """The parallel hands; axes (channel, polarisation)."""
        usable = np.isin(self.polarisations, list(POLARISATION_CODES.values()))
        return np.broadcast_to(usable, (len(self.freq_hz), usable.shape[-1]))


class Rows(NamedTuple):
    """The metadata of consecutive rows. A number stands for the same value in each."""

    mjd: Floats  # UTC at the middle of the integration
    first: Ints  # keys of the table's antennas
    second: Ints
    integration_s: Any  # as labelled, which may not be the spacing; 0 if unknown
    field: Any = 0
    band: Any = 0

    def select(self, chosen: Bools) -> Rows:
        return Rows._make(column[chosen] for column in self)


class Values(NamedTuple):
    """Data for some rows, valid until the table's next read. It may hold other rows too."""

    vis: Complexes  # (row, ...), laid out as the band says; complex64 and C-contiguous
    flags: Bools  # likewise
    places: Ints  # where each of the rows that were asked for lies along the first axis


class Table:
    """One file's rows. A subclass sets the attributes when it is made.

    Whatever it holds open goes in cached properties named in ``_HANDLES``, so that a table can be
    closed, or sent to another process, and still be read.
    """

    _HANDLES: tuple[str, ...] = ()

    path: Path
    n_rows: int
    telescope_name: str
    location_m: Floats  # (3,), earth-centred
    antennas: Mapping[int, Antenna]
    fields: Mapping[int, Field]
    bands: Mapping[int, Band]
    #: Whether the format's phases have the opposite sign to ours, for when its uvw cannot tell.
    conjugate = False
    #: Noise never gives exactly 0 + 0j in floating point, but correlators do when they lose data.
    zero_is_valid = False
    keywords: Mapping[str, Any] = {}
    provenance = Provenance()
    #: Each row's time in steady days, where indexing found better ones than ``rows`` gives.
    restamped: Floats | None = None

    def rows(self, start: int, stop: int) -> Rows:
        raise NotImplementedError

    def survey(self, samples: Iterable[Ints]) -> Provenance:
        """Called before a field's values in a band are read, with its rows at a few times."""
        return self.provenance

    def values(self, rows: Ints) -> Values:
        """For ascending rows of one band that lie close together."""
        raise NotImplementedError

    def uvw_m(self, start: int, stop: int) -> Floats | None:
        """The coordinates for which the values are exp(+2 pi i (ul + vm)); axes (row, 3)."""
        return None

    def regular(self) -> tuple[Floats, Rows] | None:
        """Its times and the rows of the first, if they are known to ascend with the same rows."""
        return None

    def close(self) -> None:
        for name in self._HANDLES:
            handle = self.__dict__.pop(name, None)
            if hasattr(handle, "close"):
                handle.close()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._HANDLES}


def spread(items: Any, count: int) -> Any:
    """At most this many of an array's items, evenly spaced, with the first and the last."""
    return items[np.unique(np.linspace(0, len(items) - 1, count).astype(int))]


def x_feed(feeds: Any, angles_rad: Any) -> str:
    """Which way the x feeds point, from pyuvdata's description of them; empty if neither way."""
    if feeds is None or angles_rad is None:
        return ""
    angles_rad = np.asarray(angles_rad)[np.char.lower(np.asarray(feeds, str)) == "x"]
    for name, cosine in (("north", 1), ("east", -1)):
        if angles_rad.size and np.allclose(np.cos(2 * angles_rad), cosine, atol=1e-3):
            return name
    return ""


def flexible_codes(codes: Ints, by_window: Ints | None, windows: Ints, window: Ints) -> Ints:
    """A band's polarisations. pyuvdata lets each of ``windows`` have a single one of its own."""
    if by_window is None:
        return np.asarray(codes)
    return np.asarray(by_window)[(window[:, None] == windows).argmax(axis=1), None]


def catalogue_field(entry: Mapping[str, Any]) -> Field:
    """From an entry of pyuvdata's catalogue of phase centres."""
    name = str(entry.get("cat_name") or "")
    if entry["cat_type"] == "sidereal":
        if entry["cat_frame"].lower() not in FRAMES:
            return moving_field(name, f"is given in the frame {entry['cat_frame']}")
        place = entry["cat_lon"], entry["cat_lat"], entry["cat_frame"], entry.get("cat_epoch")
        moves = entry.get("cat_pm_ra") or entry.get("cat_pm_dec")
        doubt = f"the phase centre {name!r} has a proper motion, which is not applied"
        return Field(name, icrs_deg(*place), doubt if moves else None)
    return Field(name, None) if entry["cat_type"] == "unprojected" else moving_field(name)


def moving_field(name: str, how: str = "moves") -> Field:
    return Field(name, None, f"the phase centre {name!r} {how}, so images of it are wrong")


def icrs_deg(
    longitude_rad: float, latitude_rad: float, frame: str, epoch: float | None = None
) -> tuple[float, float]:
    """A position given in one of ``FRAMES``."""
    frame = FRAMES[frame.lower()]
    if frame != "icrs":
        from astropy.coordinates import SkyCoord

        dated = epoch and frame.startswith("fk")
        equinox = {"equinox": f"{'J' if frame == 'fk5' else 'B'}{epoch}"} if dated else {}
        icrs = SkyCoord(longitude_rad, latitude_rad, unit="rad", frame=frame, **equinox).icrs
        longitude_rad, latitude_rad = icrs.ra.rad, icrs.dec.rad
    return float(np.degrees(longitude_rad) % 360), float(np.degrees(latitude_rad))
