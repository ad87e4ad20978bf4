"""Sums of the bispectrum over all closed triples, for every row, width and time."""

from __future__ import annotations

import numpy as np

from tercet._data import Complexes, Floats, Ints
from tercet._engines.history import History
from tercet._plan.plan import Share


def triple_sum(vis: Complexes, baselines: Ints, n_antennas: int) -> Floats:
    """The sum of ``Re(V_ij V_jk conj(V_ik))`` over i < j < k; the last axis is (baseline,)."""
    first, second = baselines.T
    upper = np.zeros((*vis.shape[:-1], n_antennas, n_antennas), vis.dtype)
    upper[..., first, second] = vis
    return ((upper @ upper)[..., first, second] * vis.conj()).real.sum(axis=-1)


def reference_planes(share: Share, history: History, scale: Floats, out: Floats) -> None:
    """Fill ``out``, axes (plane, width, time), for the newest block of ``history``.

    Each value is :func:`triple_sum` of a plain boxcar sum that *ends* at that time, added over
    polarisations. ``scale``, axes (subband, product), multiplies the visibilities first.
    """
    widest, block = share.widths[-1], share.block_samples
    times = np.arange(history.start - widest + 1, history.start + block)
    for number, subband in enumerate(share.subbands):
        rows = subband.row + share.row_offsets[subband.strips]
        vis = history.read(rows[..., None], times - subband.shift[..., None]).sum(axis=1)
        vis = (vis * scale[number]).reshape(len(rows), len(times), share.n_polarisations, -1)
        if share.sum_polarisations:
            vis = vis.sum(axis=2, keepdims=True)
        planes = out[share.plane_offsets[number] : share.plane_offsets[number + 1]]
        for k, width in enumerate(share.widths):
            boxcar = sum(vis[:, widest - 1 - back :][:, :block] for back in range(width))
            planes[:, k] = triple_sum(boxcar, share.baselines, share.n_antennas).sum(axis=-1)


class HostBispectra:
    def __init__(self, share: Share) -> None:
        self._share = share

    def compute(self, history: History, scale: Floats, out: Floats) -> None:
        reference_planes(self._share, history, scale, out)
