"""The residual power of a few products in every channel and integration.

Interference that matters reaches most antennas, so a sample of the products shows it at a small
fraction of the cost of a full pass, and before any engine has seen the block.
"""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from tercet.core.buffers import aligned_zeros, flat
from tercet.core.data import Complexes, Floats, Ints
from tercet.core.jit import have_numba, run_jobs, threads_for
from tercet.core.strided import Strided
from tercet.plan.plan import Share
from tercet.rfi.background import Background, FilterState, cut_tiles
from tercet.rfi.controls import Controls
from tercet.rfi.spectrum_state import SpectrumState

_PRODUCTS = 64  # at most: every hand of two runs of baselines
_PIECE_CHANNELS = 512  # in a job


class Probe:
    """For one stretch, whose blocks are all plain arrays or all ``Strided`` alike."""

    def __init__(self, share: Share) -> None:
        n_baselines, n_hands = len(share.baselines), share.n_polarisations
        # The first run holds antenna 0's baselines; the second does without that antenna.
        size = _PRODUCTS // (2 * n_hands)
        firsts = [0] if n_baselines <= size else [0, max(size, 3 * n_baselines // 4 - size)]
        self._runs = [
            range(hand + first, hand + min(first + size, n_baselines))
            for hand in range(0, share.n_products, n_baselines)
            for first in firsts
        ]
        self.products = np.concatenate(self._runs)
        self._unflagged = np.zeros((share.block_samples, share.n_channels), bool)
        self._pieces = [
            range(first, min(first + _PIECE_CHANNELS, share.n_channels))
            for first in range(0, share.n_channels, _PIECE_CHANNELS)
        ]
        self._n_threads = threads_for(share.n_channels * share.block_samples * len(self.products))
        self._way: Any = None

    def measure(self, vis: Complexes | Strided, controls: Controls) -> Floats:
        """Squared whitened residuals summed over the probed parts; axes (channel, time).

        Nothing is excised from them.
        """
        restart = None if controls.restart is None else controls.restart[:, self.products]
        controls = dataclasses.replace(controls, restart=restart, excise=self._unflagged)
        if not have_numba():
            return self._in_numpy(np.asarray(vis), controls)
        if self._way is None and isinstance(vis, Strided):
            self._way = _BySpectrum(vis, self.products, self._pieces, self._n_threads)
        self._way = self._way or _ByProduct(self._runs, self._pieces)
        power = np.zeros(self._unflagged.shape[::-1], np.float32)
        work = self._way.begin(vis, controls)
        run_jobs(partial(work, power), len(self._pieces), self._n_threads)
        power *= controls.coefficients[:, 2] ** 2
        return power

    def _in_numpy(self, vis: Complexes, controls: Controls) -> Floats:
        self._way = self._way or Background(len(controls.weight), len(self.products))
        controls = dataclasses.replace(controls, weight=controls.weight[:, self.products])
        residuals = self._way.subtract(np.take(vis, self.products, axis=2), controls)
        return (residuals.view(np.float32) ** 2).sum(axis=2).T


class _ByProduct:
    def __init__(self, runs: list[range], pieces: list[range]) -> None:
        from tercet.rfi.background_kernels import HALF, probe

        self._kernel, self._pieces = probe, pieces
        self._tiles = cut_tiles(runs, HALF)
        self._state = FilterState(pieces[-1].stop, self._tiles[:, 2], HALF)

    def begin(self, vis: Complexes, controls: Controls) -> Any:
        """Returns what measures a piece."""
        if controls.restart is not None:
            self._state.restart(controls.restart)
        samples = flat(vis)
        rest = self._tiles, flat(controls.weight), controls.coefficients, self._state.flat

        def work(power: Floats, _thread: int, job: int) -> None:
            self._kernel(samples, (self._pieces[job].start, self._pieces[job].stop), *rest, power)

        return work


class _BySpectrum:
    def __init__(self, vis: Strided, products: Ints, pieces: list[range], n_threads: int) -> None:
        from tercet.rfi.spectrum_kernels import LANES, probe

        self._kernel = probe
        self._baselines = products[products < len(vis.baselines)]
        self._state = SpectrumState(self._own(vis), pieces, products)
        size = int(np.diff(self._state.cover.edges).max()) * LANES * len(vis)
        self._scratch = [(*self._state.scratch(), aligned_zeros(size)) for _ in range(n_threads)]

    def begin(self, vis: Strided, controls: Controls) -> Any:
        block, edges = self._state.begin(self._own(vis), controls), self._state.cover.edges

        def work(power: Floats, thread: int, job: int) -> None:
            self._kernel(
                block,
                edges[job],
                edges[job + 1],
                self._scratch[thread],
                vis.columns.shape[1],
                power,
            )

        return work

    def _own(self, vis: Strided) -> Strided:
        return dataclasses.replace(vis, baselines=vis.baselines[self._baselines])
