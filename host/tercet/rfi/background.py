"""Each cell's steady sky: its subtraction in plain numpy, and its state for the tuned kernels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tercet.core.buffers import aligned_zeros
from tercet.core.data import Bools, Complexes, Ints
from tercet.rfi.controls import Controls

#: Residuals are clipped at this many sigma, so that one wild value cannot ruin a background.
CLIP_SIGMA = 16_384.0


class Background:
    """Flags, subtracts and then whitens, so that a new weight makes no step in a bright sky."""

    def __init__(self, n_channels: int, n_products: int) -> None:
        # Real and imaginary parts are tracked alike. A level of NaN has seen no sample yet.
        self._level = np.full((n_channels, 2 * n_products), np.nan, np.float32)
        self._slope = np.zeros_like(self._level)

    def subtract(self, vis: Complexes, controls: Controls) -> Complexes:
        parts = vis.view(np.float32)
        level, slope = self._level, self._slope
        if controls.restart is not None:
            restart = controls.restart.repeat(2, axis=1)
            level[restart], slope[restart] = np.nan, 0
        weight = controls.weight.repeat(2, axis=1)
        out = np.empty_like(parts)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            limit = np.minimum(np.float32(CLIP_SIGMA) / weight, np.finfo(np.float32).max)
            for t, (alpha, beta, scale) in enumerate(controls.coefficients):
                sample = np.where(controls.excise[t, :, None], np.float32(np.nan), parts[t])
                np.copyto(level, sample, where=np.isnan(level))
                residual = np.clip(sample - level, -limit, limit)
                residual[np.isnan(residual)] = 0  # flagged: add nothing, and let the level coast
                out[t] = residual * weight * scale
                slope += beta * residual
                level += alpha * residual + slope
        return out.view(np.complex64)


def cut_tiles(runs: Sequence[range], size: int) -> Ints:
    """Tiles of at most ``size`` products from some runs, each a number, a first and a count."""
    tiles = [(first, min(size, run.stop - first)) for run in runs for first in run[::size]]
    return np.column_stack([np.arange(len(tiles)), tiles])


class FilterState:
    """Level and slope of every cell; ``flat`` has axes (tile, channel, 2, part)."""

    def __init__(self, n_channels: int, counts: Ints, size: int) -> None:
        """``counts`` are the numbers of products in the tiles, which have room for ``size``."""
        self.flat = aligned_zeros(len(counts) * n_channels * 4 * size)
        self._cells = self.flat.reshape(len(counts), n_channels, 2, size, 2)
        self._cells[:, :, 0] = np.nan
        self._tile, self._lane = np.nonzero(np.arange(size) < counts[:, None])

    def restart(self, cells: Bools) -> None:
        """Forget the cells marked in an array with axes (channel, product)."""
        if cells.all():
            self._cells[:, :, 0], self._cells[:, :, 1] = np.nan, 0
            return
        channel, product = np.nonzero(cells)
        tile, lane = self._tile[product], self._lane[product]
        self._cells[tile, channel, 0, lane] = np.nan
        self._cells[tile, channel, 1, lane] = 0
