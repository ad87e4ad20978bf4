"""A wrapped array, described so that the ``cpu`` engine can read it where it lies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from tercet.core.data import FLAGGED, Complexes, Ints, Recording
from tercet.core.strided import MIN_COLUMNS, Strided
from tercet.io.files.array import ArrayTable
from tercet.io.files.recording import FileRecording

_MOST_SPREAD = 4  # channels that are neighbours in frequency must lie about as close as this


def strided_blocks(recording: Recording, length: int) -> Callable[[int, int], Any] | None:
    """Reads samples from a start to a stop, padded to ``length``, if they are of a wrapped array.

    An array that cannot be read where it lies is copied a block at a time, in its own layout. So
    its sums run in the same order whatever its type, and as they do in a stream.
    """
    if not isinstance(recording, FileRecording) or len(recording.parts) != 1:
        return None
    if not isinstance(table := recording.parts[0].piece.table, ArrayTable):
        return None
    if _is_plain(table.vis):
        whole = _describe(recording, table, np.ma.getdata(table.vis), table.order)
        return None if whole is None else lambda start, stop: whole[start:stop].padded(length)
    copy = np.empty((length, *table.vis.shape[1:]), np.complex64)
    if (block := _describe(recording, table, copy, np.arange(length))) is None:
        return None

    def read(start: int, stop: int) -> Strided:
        with np.errstate(over="ignore"):
            for row, time in zip(copy, table.order[start:stop], strict=False):
                row[:] = np.ma.filled(table.vis[time], FLAGGED)
        return block[: stop - start].padded(length)

    return read


def _is_plain(vis: Any) -> bool:
    if np.ma.is_masked(vis) or vis.dtype != np.complex64 or not vis[0, 0].flags.c_contiguous:
        return False
    return not any(stride < 0 or stride % vis.itemsize for stride in vis.strides[:2])


def _describe(
    recording: FileRecording, table: ArrayTable, vis: Complexes, times: Ints
) -> Strided | None:
    """The integrations ``vis[times]``, unless their spectra are too short or too disordered."""
    part, observation = recording.parts[0], recording.observation
    n_times, n_rows, n_channels, n_hands = vis.shape
    if vis[0, 0].size < MIN_COLUMNS or n_hands not in (1, 2, 4):
        return None
    columns = np.full(observation.n_channels * len(observation.polarisations), -1)
    columns[part.cells.target // observation.n_baselines] = part.cells.source
    columns = columns.reshape(observation.n_channels, -1)
    jumps = np.abs(np.diff(columns[:, 0])).sum()
    if columns.min() < 0 or jumps > _MOST_SPREAD * n_channels * n_hands:
        return None

    pairs = table.rows(0, n_rows)
    rows = np.flatnonzero(pairs.first != pairs.second)
    first, second = part.antenna_pairs(pairs.first[rows], pairs.second[rows])
    order = np.lexsort((np.maximum(first, second), np.minimum(first, second)))
    if len(rows) != observation.n_baselines or len(table.order) != recording.n_samples:
        return None
    time_step, row_step = (stride // vis.itemsize for stride in vis.strides[:2])
    size = (n_times - 1) * time_step + (n_rows - 1) * row_step + n_channels * n_hands
    return Strided(
        memory=as_strided(vis, (size,), (vis.itemsize,), writeable=False),
        times=time_step * times,
        baselines=row_step * rows[order],
        conjugate=(first > second)[order] ^ part.conjugate,
        columns=columns,
        n_columns=n_channels * n_hands,
        stored_hands=n_hands,
        below=part.valid.below,
    )
