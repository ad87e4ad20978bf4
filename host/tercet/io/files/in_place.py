"""A wrapped array, described so that the ``cpu`` engine can read it where it lies."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import as_strided

from tercet.core.data import Recording
from tercet.core.strided import MIN_COLUMNS, Strided
from tercet.io.files.array import ArrayTable
from tercet.io.files.recording import FileRecording

_MOST_SPREAD = 4  # channels that are neighbours in frequency must lie about as close as this


def in_place(recording: Recording) -> Strided | None:
    """All of a recording, if it is one plain complex64 array whose spectra are contiguous."""
    if not isinstance(recording, FileRecording) or len(recording.parts) != 1:
        return None
    part, observation = recording.parts[0], recording.observation
    if not isinstance(table := part.piece.table, ArrayTable) or np.ma.is_masked(table.vis):
        return None
    vis = np.ma.getdata(table.vis)
    n_times, n_rows, n_channels, n_hands = vis.shape
    if (
        vis.dtype != np.complex64
        or not vis[0, 0].flags.c_contiguous
        or vis[0, 0].size < MIN_COLUMNS
    ):
        return None
    if any(stride < 0 or stride % vis.itemsize for stride in vis.strides[:2]):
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
        times=time_step * table.order,
        baselines=row_step * rows[order],
        conjugate=(first > second)[order] ^ part.conjugate,
        columns=columns,
        n_columns=n_channels * n_hands,
        stored_hands=n_hands,
        below=part.valid.below,
    )
