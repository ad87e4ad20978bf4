"""One pass over a table's metadata: which setups it holds, when, and roughly where."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from tercet.core.data import DAY_S, Bools, Floats, Ints
from tercet.core.errors import InputError
from tercet.core.times import to_steady
from tercet.io.files.restamp import coarse_step_s, restamp
from tercet.io.files.table import AVERAGED, Band, Field, Rows, Table, spread

PAGE_ROWS = 512
SWEEP_ROWS = 128 * PAGE_ROWS  # metadata read at once
_MJD_RANGE = (15_020.0, 124_593.0)  # the years 1900 to 2200
_AVERAGING_RATIO = 1.2


@dataclass(frozen=True, eq=False)
class Piece:
    """A table's cross-correlations in one band and field. Its times are in steady days."""

    table: Table
    key: tuple[int, int]  # band, field
    mjd: Floats  # (time,), each distinct one, ascending
    integration_s: Floats  # (time,), the longest label at that time
    pairs: Ints  # (pair, 2), the antenna keys of each kind of row
    revisit_s: float  # the least time between two rows of one pair; infinite if there is none
    pages_mjd: Floats  # (page, 2), the earliest and latest time in each page of the table

    @property
    def band(self) -> Band:
        return self.table.bands[self.key[0]]

    @property
    def field(self) -> Field:
        return self.table.fields[self.key[1]]

    def stamps(self, first_mjd: float, last_mjd: float) -> Floats:
        """Those of ``mjd`` in a span of time, both ends included."""
        start = np.searchsorted(self.mjd, first_mjd)
        return self.mjd[start : np.searchsorted(self.mjd, last_mjd, side="right")]

    def find(self, first_mjd: float, last_mjd: float) -> Iterator[tuple[Ints, Rows]]:
        """The numbers and metadata of the rows in a span of time, both ends included."""
        early, late = self.pages_mjd.T
        pages = np.flatnonzero((early <= last_mjd) & (late >= first_mjd))
        breaks = (np.diff(pages) > 1) | (pages[1:] % (SWEEP_ROWS // PAGE_ROWS) == 0)
        for run in np.split(pages, np.flatnonzero(breaks) + 1) if len(pages) else ():
            start, stop = int(run[0]) * PAGE_ROWS, (int(run[-1]) + 1) * PAGE_ROWS
            rows = _rows(self.table, start, stop)
            wanted = _in_setup(rows, self.key) & (rows.mjd >= first_mjd) & (rows.mjd <= last_mjd)
            if wanted.any():
                yield start + np.flatnonzero(wanted), rows.select(wanted)

    def sample(self, stamps: Floats, count: int) -> Iterator[tuple[float, Ints, Rows]]:
        """Some rows at each of a few of these times."""
        for mjd in spread(stamps, count).tolist():
            yield mjd, *next(self.find(mjd, mjd))


class _Tally:
    """What has been seen of one setup so far."""

    def __init__(self) -> None:
        self.n_rows = 0
        self.revisit_s = np.inf
        self.times: list[tuple[Floats, Floats]] = []
        self.labels: dict[int, tuple[float, float]] = {}  # each pair's shortest and longest
        self.counts: Counter[int] = Counter()  # each pair's rows

    def add(self, rows: Rows) -> None:
        self.n_rows += len(rows.mjd)
        labels = np.nan_to_num(rows.integration_s.astype(float), posinf=0).clip(min=0)
        mjd, _, longest = _extremes(rows.mjd, labels)
        self.times.append((mjd, longest))
        if len(self.times) > 64 and self.times[-2][0][-1] > mjd[0]:  # times are coming round again
            self.times = [self.distinct_times()]
        pairs = rows.first.astype(np.int64) << 32 | rows.second.astype(np.int64)
        distinct, counts = np.unique(pairs, return_counts=True)
        self.counts.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
        order = np.lexsort((rows.mjd, pairs))
        steps = np.diff(rows.mjd[order])[np.diff(pairs[order]) == 0]
        self.revisit_s = min(self.revisit_s, steps[steps > 0].min(initial=np.inf) * DAY_S)
        for pair, low, high in zip(
            *(part.tolist() for part in _extremes(pairs, labels)), strict=True
        ):
            known = self.labels.get(pair, (low, high))
            self.labels[pair] = min(known[0], low), max(known[1], high)

    def distinct_times(self) -> tuple[Floats, Floats]:
        mjd, _, longest = _extremes(*map(np.concatenate, zip(*self.times, strict=True)))
        return mjd, longest


def index_table(table: Table) -> list[Piece]:
    if regular := table.regular():
        return [_regular_piece(table, *regular)]
    tallies, pages_mjd = _tally(table)
    mjd, labels_s = max(
        (tally.distinct_times() for tally in tallies.values()), key=lambda t: len(t[0])
    )
    label_s = float(np.median(labels_s))
    if step_s := coarse_step_s(mjd, label_s):
        table.restamped, doubt, note = restamp(_rows(table, 0, table.n_rows), step_s, label_s)
        doubts = [f"{table.path}: {doubt}"] if doubt else []
        table.provenance = table.provenance.adding(doubts, [f"{table.path}: {note}"])
        tallies, pages_mjd = _tally(table)
    pieces = [_piece(table, key, tally, pages_mjd) for key, tally in tallies.items()]
    if any(_averaged_apart(*two) for two in pairwise(sorted(pieces, key=_place_in_band))):
        raise InputError(AVERAGED)
    return pieces


def _regular_piece(table: Table, mjd: Floats, cycle: Rows) -> Piece:
    pairs = np.unique(np.c_[cycle.first, cycle.second][cycle.first != cycle.second], axis=0)
    if not len(pairs):
        raise InputError("there are no cross-correlations")
    mjd, firsts = to_steady(mjd), np.arange(0, table.n_rows, PAGE_ROWS)
    _check_times(mjd)
    pages = np.c_[firsts, np.minimum(firsts + PAGE_ROWS, table.n_rows) - 1] // len(cycle.first)
    labels_s, revisit_s = np.full(len(mjd), cycle.integration_s), np.diff(mjd).min(initial=np.inf)
    return Piece(table, (0, 0), mjd, labels_s, pairs, revisit_s * DAY_S, mjd[pages])


def _check_times(mjd: Floats) -> None:
    if not (_MJD_RANGE[0] < mjd.min() and mjd.max() < _MJD_RANGE[1]):
        raise InputError("some rows have no valid time, as when a file was never finished")


def _place_in_band(piece: Piece) -> tuple[int, float]:
    return piece.key[1], float(piece.band.freq_hz.mean())


def _averaged_apart(first: Piece, second: Piece) -> bool:
    """Whether they hold the same sky and band on other baselines, with other sampling."""
    low, high = first.band, second.band
    apart_hz = abs(low.freq_hz.mean() - high.freq_hz.mean())
    if first.key[1] != second.key[1] or apart_hz > np.abs(low.width_hz).sum() / 4:
        return False
    together = first.mjd[0] <= second.mjd[-1] and second.mjd[0] <= first.mjd[-1]
    ratio = max(first.integration_s[0], 1e-9) / max(second.integration_s[0], 1e-9)
    alike = (
        len(low.freq_hz) == len(high.freq_hz) and 1 / _AVERAGING_RATIO < ratio < _AVERAGING_RATIO
    )
    ours, theirs = (set(map(tuple, piece.pairs.tolist())) for piece in (first, second))
    shared_antennas = np.intersect1d(first.pairs, second.pairs).size
    return bool(together and not alike and shared_antennas and not ours & theirs)


def _tally(table: Table) -> tuple[dict[tuple[int, int], _Tally], Floats]:
    tallies: defaultdict[tuple[int, int], _Tally] = defaultdict(_Tally)
    pages_mjd = np.empty((-(-table.n_rows // PAGE_ROWS), 2))
    for start in range(0, table.n_rows, SWEEP_ROWS):
        rows = _rows(table, start, start + SWEEP_ROWS)
        _check_times(rows.mjd)
        edges = np.arange(0, len(rows.mjd), PAGE_ROWS)
        pages_mjd[start // PAGE_ROWS + np.arange(len(edges))] = np.c_[
            np.minimum.reduceat(rows.mjd, edges), np.maximum.reduceat(rows.mjd, edges)
        ]
        left = rows.first != rows.second
        while left.any():
            row = left.argmax()
            key = int(rows.band[row]), int(rows.field[row])
            chosen = _in_setup(rows, key)
            tallies[key].add(rows.select(chosen))
            left &= ~chosen
    if not tallies:
        raise InputError("there are no cross-correlations")
    return tallies, pages_mjd


def _piece(table: Table, key: tuple[int, int], tally: _Tally, pages_mjd: Floats) -> Piece:
    pairs = np.array([divmod(pair, 1 << 32) for pair in sorted(tally.labels)])
    for kind, used, known in (
        ("antenna", np.unique(pairs).tolist(), table.antennas),
        ("spectral setup", key[:1], table.bands),
        ("field", key[1:], table.fields),
    ):
        if unknown := [number for number in used if number not in known]:
            raise InputError(f"the data refer to {kind} {unknown[0]}, which is not described")
    mjd, integration_s = tally.distinct_times()
    shortest, longest = np.array(list(tally.labels.values())).T
    counts = np.array([tally.counts[pair] for pair in tally.labels])
    slow, fast = shortest.argmax(), longest.argmin()
    # Labels alone may differ because they count unflagged time, or are of different scans.
    longer, fewer = shortest[slow] / max(longest[fast], 1e-9), counts[fast] / counts[slow]
    if min(longer, fewer) > _AVERAGING_RATIO and 0.5 < longer / fewer < 2:
        raise InputError(AVERAGED)
    if tally.n_rows > 1.5 * len(mjd) * len(pairs):
        raise InputError(
            "baselines appear several times with the same time stamp; either the rows are "
            "repeated, or they are of several beams or subarrays, which must be split apart"
        )
    return Piece(table, key, mjd, integration_s, pairs, tally.revisit_s, pages_mjd)


def _rows(table: Table, start: int, stop: int) -> Rows:
    rows = Rows(*np.broadcast_arrays(*table.rows(start, min(stop, table.n_rows))))
    mjd = to_steady(rows.mjd) if table.restamped is None else table.restamped[start:stop]
    return rows._replace(mjd=mjd)


def _in_setup(rows: Rows, key: tuple[int, int]) -> Bools:
    return (rows.band == key[0]) & (rows.field == key[1]) & (rows.first != rows.second)


def _extremes(keys: Floats | Ints, values: Floats) -> tuple[Any, Floats, Floats]:
    """Each distinct key, ascending, with the least and the greatest of its values."""
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    least, greatest = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    return keys[starts], least, greatest
