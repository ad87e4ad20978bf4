"""The ``cpu`` engine's way with plain arrays, whose products lie side by side."""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.core.buffers import aligned_zeros, flat
from tercet.core.data import FLAGGED, Complexes
from tercet.core.jit import Jobs, threads_for
from tercet.engines.cpu.program import compile_program
from tercet.plan.plan import Share
from tercet.rfi.background import FilterState, cut_tiles
from tercet.rfi.controls import Controls


class ByProduct:
    def __init__(self, share: Share) -> None:
        from tercet.engines.cpu.product_kernels import GROUP, WIDE, front_end

        self._kernel, self._program = front_end, (program := compile_program(share))
        tiles = cut_tiles([range(share.n_products)], WIDE // 2)
        self._state = FilterState(share.n_channels, tiles[:, 2], WIDE // 2)
        self._saved = aligned_zeros(len(tiles) * program.saved_samples * WIDE)
        n_threads = threads_for(share.n_channels * share.n_products * share.block_samples)
        n_groups = max(-(-len(tiles) // GROUP), -(-n_threads // len(share.trees)))
        groups = np.array_split(tiles, min(len(tiles), n_groups))
        self._jobs = [(steps, group) for steps in program.strips for group in groups]
        most, size = len(groups[0]), program.scratch_samples * WIDE
        n_reads = program.pass_samples * max(map(len, program.strips))
        self._scratch = [
            (aligned_zeros(most * size).reshape(most, size), np.zeros(n_reads, np.int64))
            for _ in range(n_threads)
        ]

    def begin(self, vis: Complexes | None, controls: Controls, out: Any) -> Jobs:
        """``None`` is a block without data. ``out`` holds words, or complex values."""
        if controls.restart is not None:
            self._state.restart(controls.restart)
        samples = flat(np.full(controls.weight.shape, FLAGGED) if vis is None else vis)
        block = samples, flat(controls.weight), controls.coefficients, controls.excise
        rows = out.reshape(-1).view(np.float32), not np.iscomplexobj(out)

        def work(thread: int, job: int) -> None:
            steps, tiles = self._jobs[job]
            buffers = self._state.flat, self._saved, self._scratch[thread]
            self._kernel(*block, steps, self._program.pass_samples, tiles, *buffers, *rows)

        return Jobs(work, len(self._jobs), len(self._scratch))
