"""The ``cpu`` engine's way with ``Strided`` blocks, which it reads where they lie."""

from __future__ import annotations

import dataclasses
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tercet.core.buffers import aligned_zeros
from tercet.core.cover import Cover, cover
from tercet.core.data import Floats, Ints
from tercet.core.jit import Jobs, threads_for
from tercet.core.strided import Strided
from tercet.engines.cpu.sums import Sums, compile_sums
from tercet.plan.plan import Share
from tercet.rfi.controls import Controls
from tercet.rfi.spectrum_state import SpectrumState

_COLUMNS = 2048  # in a section: long runs for memory, in rows that fit the cache
_JOBS_PER_THREAD = 8


class Section(NamedTuple):
    """Neighbouring strips, which a baseline goes through together."""

    spans: Ints  # (strip + 1,), each one's first span
    hands: tuple[int, ...]  # where each stored hand's rows begin, or -1 for a cross hand
    #: Each strip's first leaf; each leaf's first vector, and its place among the rows; each
    #: vector's start in its strip's spans, and 1 for the lanes that it serves.
    leaves: tuple[Ints, Ints, Ints, Ints, Floats]
    sums: tuple[Ints, Ints, Ints]  # the terms, steps and past of ``Sums``
    saved: Floats  # (baseline, hand, part), the rows' past


class BySpectrum:
    """For blocks that are laid out as ``first`` is."""

    def __init__(self, share: Share, first: Strided) -> None:
        from tercet.engines.cpu.spectrum_kernels import LANES, RUN, TILE, WIDE, front_end

        self._kernel, n_baselines = front_end, len(share.baselines)
        self._nothing = dataclasses.replace(
            first[:0].padded(len(first)),
            memory=np.zeros(first.n_columns, np.complex64),
            baselines=np.zeros_like(first.baselines),
        )
        channels = range(share.n_channels)
        runs = [channels[tree.channels] for tree in share.trees]
        self._state = SpectrumState(first, runs, np.arange(share.n_products))
        numbers = [tree.first_channel * first.stored_hands // _COLUMNS for tree in share.trees]
        strips = list(pairwise([*np.unique(numbers, return_index=True)[1], len(numbers)]))
        room = 2 * share.block_samples + -2 * share.block_samples % WIDE
        sums = [compile_sums(share.trees[a:b], room, LANES) for a, b in strips]
        self._sections = _sections(first, self._state.cover, sums, LANES)
        self._rows = [slice(*share.row_offsets[[a, b]]) for a, b in strips]

        n_threads = threads_for(share.n_channels * share.n_products * share.block_samples)
        n_runs = -(-_JOBS_PER_THREAD * n_threads // len(strips)) if n_threads > 1 else 1
        run = TILE * -(-n_baselines // (TILE * n_runs))
        self._jobs = [
            (section, (start, min(start + run, n_baselines)))
            for section in range(len(strips))
            for start in range(0, n_baselines, run)
        ]
        n_rows = max(each.n_outputs for each in sums)
        words = share.n_polarisations, n_rows, room // WIDE, TILE, RUN
        self._scratch = [
            (
                *self._state.scratch(),
                aligned_zeros(max(each.size for each in sums) * share.n_polarisations),
                aligned_zeros(int(np.prod(words))).reshape(words),
            )
            for _ in range(n_threads)
        ]

    def begin(self, vis: Strided | None, controls: Controls, out: Ints) -> Jobs:
        """``None`` is a block without data."""
        block = self._state.begin(self._nothing if vis is None else vis, controls)
        scales, rows = controls.coefficients[:, 2].repeat(2), out.view(np.float32)

        def work(thread: int, job: int) -> None:
            n, run = self._jobs[job]
            section, own = tuple(self._sections[n]), rows[self._rows[n]]
            self._kernel(block, scales, section, run, self._scratch[thread], own)

        return Jobs(work, len(self._jobs), len(self._scratch))


def _sections(vis: Strided, spans: Cover, sums: list[Sums], lanes: int) -> list[Section]:
    stored, size = (vis.columns[0] % vis.stored_hands).tolist(), max(each.size for each in sums)
    hands = tuple(size * stored.index(n) if n in stored else -1 for n in range(vis.stored_hands))
    shape = spans.cells.size // vis.stored_hands, vis.stored_hands
    vectors = cover(spans.columns, shape, [own for s in sums for own in s.channels], lanes // 2)
    masks = (vectors.cells >= 0).repeat(2).astype(np.float32)
    sections, strip, leaf = [], 0, 0
    for each in sums:
        own = spans.edges[strip : strip + len(each.firsts)]
        edges = vectors.edges[leaf : leaf + len(each.leaves) + 1]
        for first, (a, b) in zip(own, pairwise(edges[each.firsts]), strict=False):
            vectors.starts[a:b] = vectors.starts[a:b] - 2 * spans.cells.shape[1] * first
        rows = len(vis.baselines), len(stored), int(each.past[:, 1].max(initial=0)) + lanes
        leaves = each.firsts, edges, each.leaves, vectors.starts, masks
        saved = aligned_zeros(int(np.prod(rows))).reshape(rows)
        sections.append(Section(own, hands, leaves, (each.terms, each.steps, each.past), saved))
        strip, leaf = strip + len(own) - 1, leaf + len(each.leaves)
    return sections
