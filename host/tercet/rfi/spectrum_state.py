"""The backgrounds of spectra that are filtered where they lie."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from tercet.core.buffers import aligned_zeros, flat
from tercet.core.cover import cover
from tercet.core.data import Bools, Floats, Ints
from tercet.core.strided import MISSING, PASS_SAMPLES, Strided
from tercet.rfi.controls import Controls


class SpectrumState:
    """A level and a slope for each baseline, in *spans* that cover some runs of channels."""

    def __init__(self, vis: Strided, runs: Iterable[range], products: Ints) -> None:
        """``products`` are where those of ``vis`` lie among the weights."""
        from tercet.rfi.spectrum_kernels import SPAN

        shape = vis.n_columns // vis.stored_hands, vis.stored_hands
        self.cover = spans = cover(vis.columns, shape, runs, SPAN // 2, in_memory_order=True)
        n_baselines, n_spans, n_passes = (
            len(vis.baselines),
            len(spans.cells),
            len(vis) // PASS_SAMPLES,
        )
        self._state = aligned_zeros(n_baselines * n_spans * 2 * SPAN).reshape(-1, n_spans, 2, SPAN)
        self._state[:, :, 0] = np.nan
        self._gains = aligned_zeros(len(vis) * SPAN).reshape(n_passes, PASS_SAMPLES, 2, -1)
        self._missing = aligned_zeros(n_passes * n_spans * SPAN).view(np.int32)
        self._channels = np.maximum(spans.cells.repeat(2), 0) // vis.columns.shape[1]
        self._weights = aligned_zeros(n_baselines * spans.cells.size).reshape(n_baselines, -1)
        self._products, self._is_new = products.reshape(-1, n_baselines), True

    def begin(self, vis: Strided, controls: Controls) -> tuple[Any, ...]:
        """Returns the ``block`` of ``spectrum_kernels``. ``restart`` is for ``vis`` alone."""
        from tercet.rfi.spectrum_kernels import forget, reweigh

        state, gains, restart, weight = self._state, self._gains, controls.restart, controls.weight
        changed = controls.reweighed
        if changed is None or self._is_new:
            changed, self._is_new = range(len(weight)), False
        places = self.cover.columns[changed.start : changed.stop]
        reweigh(flat(weight), self._products, weight.shape[1], changed.start, places, self._weights)
        if restart is not None and restart.all():
            state[:, :, 0], state[:, :, 1] = np.nan, 0
        elif restart is not None:
            forget(self.cover.cells, restart.reshape(-1, len(state)), state)
        gains[:] = controls.coefficients[:, :2].reshape(len(gains), PASS_SAMPLES, 2, 1)
        gains[:, :, 0] += gains[:, :, 1]
        tables = self.cover.starts, self.cover.cells, self._mark(vis, controls.excise)
        return vis.source(), tables, self._weights, gains, state

    def scratch(self) -> tuple[Floats, Floats]:
        """One thread's room for the weights, and for the residuals of a run."""
        span, most = self._state.shape[3], int(np.diff(self.cover.edges).max())
        weights = aligned_zeros(2 * len(self.cover.cells) * span).reshape(2, -1)
        # A vector may begin or end beyond the run, so there is a row of zeros on each side.
        rows = aligned_zeros((PASS_SAMPLES + 2) * (most | 1) * span).reshape(PASS_SAMPLES + 2, -1)
        return weights, rows[1:-1]

    def _mark(self, vis: Strided, excised: Bools) -> Ints:
        """A bit for each sample of a pass that is left out; axes (pass, span, part)."""
        absent = (vis.times == MISSING)[:, None]
        missing = self._missing.reshape(len(self._gains), -1)
        by_channel = excised.any()
        absent = absent | excised if by_channel else absent
        bits = np.packbits(absent.reshape(len(missing), PASS_SAMPLES, -1), 1, "little")[:, 0]
        missing[:] = bits.take(self._channels, axis=1) if by_channel else bits
        return missing
