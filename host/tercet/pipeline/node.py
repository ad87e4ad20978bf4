"""Everything that touches visibilities, for one share of the band.

A node turns blocks into small planes of bispectra, and keeps its dedispersed rows for a while
so that the detector can ask for the visibilities of the few events that deserve a closer look.

When blocks are waiting, the kernels' threads never idle for Python. They form one block's bispectra
while the next is flagged, and dedisperse that one while the detector looks at the first.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from tercet.bispectrum.frames import Excised, Frame, Query, Rows
from tercet.bispectrum.planes import bispectra_for
from tercet.core.data import Block, Bools, Complexes, Ints
from tercet.core.jit import Jobs
from tercet.core.stopwatch import Stopwatch
from tercet.engines.base import EngineFactory
from tercet.engines.history import History
from tercet.io.reblock import Reblocker
from tercet.pipeline.bandpass import BandpassRows
from tercet.plan.plan import Share
from tercet.rfi import alpha_beta
from tercet.rfi.conditioner import Health
from tercet.rfi.excision import Impulse
from tercet.rfi.levels import Levels

_NEVER = -(2**40)  # a time at which no rows are held
_VALUES_PER_BATCH = 100_000  # stay in the cache


class Node:
    def __init__(
        self, share: Share, engine_factory: EngineFactory, stopwatch: Stopwatch | None = None
    ) -> None:
        self.share = share
        self._stopwatch = stopwatch or Stopwatch()
        self._levels = Levels(share)
        self._history = History(share)
        n_scales = len(share.subbands) + len(share.trees)
        n_blocks = -(-share.history_samples // share.block_samples) + 1
        self._scales = np.zeros((n_blocks, n_scales, share.n_products), np.float32)
        # For each split, and for None: the first strip of each sum, and its row among the scales.
        self._sums: dict[int | None, tuple[Ints, Ints]] = {
            split: (np.array([share.subbands[n].strips.start for n in numbers]), np.array(numbers))
            for split, numbers in enumerate(share.splits)
        }
        self._sums[None] = np.arange(len(share.trees)), np.arange(len(share.subbands), n_scales)
        self._plane_widths = np.resize(
            np.arange(len(share.widths)), share.plane_counts.size
        ).repeat(share.plane_counts.ravel())
        self._age = 0  # of the backgrounds, midway along the newest frame's longest sweep
        self._in_flight: deque[int] = deque()  # the blocks' starts
        self._lost_blocks = self._restarted = 0
        self.start = 0  # of the block that is being conditioned
        self.engine = engine_factory(share)
        self._reblocker = Reblocker(share, self.engine.in_place)
        self._live_channels: Any = None
        self._front_end = self.engine.front_end(self._stopwatch)
        self._bispectra = bispectra_for(self.engine)
        self._unfinished: tuple[Frame, Jobs | None] | None = None
        self._bandpass = None if share.bandpass is None else BandpassRows(share, self._stopwatch)

    def push(self, block: Block, more: bool = False) -> Iterator[Frame]:
        """Take a block of any length, which may start later than the last one ended.

        Use each frame before asking for the next, since that drops the oldest rows. If ``more`` is
        about to be pushed, the last frame comes with that.
        """
        return self._frames(self._reblocker.push(block), more)

    def finish(self) -> Iterator[Frame]:
        """The remaining frames, until every sweep that began in the data has ended."""
        share, history = self.share, self._history
        in_trees = max(tree.reach for tree in share.trees)
        yield from self._frames(self._reblocker.finish(in_trees), more=True)
        while self._in_flight:
            yield from self._collect()
        yield from self._finished()
        if self._live_channels is None:
            return
        history.quiet_from = history.stop  # the engine has nothing more to give
        for start in range(
            history.stop,
            self._reblocker.end + share.sweep_samples + share.widths[-1],
            history.block,
        ):
            history.advance(start)[:] = 0
            self._begin_frame()
            yield from self._finished()

    def _frames(self, blocks: Iterator[Block], more: bool) -> Iterator[Frame]:
        for block in blocks:
            self.start = block.start
            self._front_end.push(block.vis)
            if self._bandpass:
                self._bandpass.push(block.vis)
            self._in_flight.append(block.start)
            if len(self._in_flight) >= self.engine.depth:
                yield from self._collect()
            if not more:
                yield from self._finished()
        if not more:
            yield from self._finished()

    def _collect(self) -> Iterator[Frame]:
        start = self._in_flight.popleft()
        if self._unfinished is not None:
            follows = start == self._history.stop
            yield from self._finished(self.engine.begin(self._history.coming) if follows else None)
        done = self._front_end.pull(self._history.advance(start))
        self._lost_blocks += done.lost
        if done.restarted_at is not None:
            self._restarted = start + done.restarted_at
        self._live_channels = done.live_channels
        self._begin_frame(done.impulse, done.narrowband)

    def _finished(self, later: Jobs | None = None) -> Iterator[Frame]:
        """The frame that was begun, if there is one."""
        if self._unfinished is not None:
            (frame, jobs), self._unfinished = self._unfinished, None
            with self._stopwatch("bispectra"):
                if jobs:
                    jobs.wait(later)
                factors = np.array([self._noise(w) ** -3 for w in self.share.widths], np.float32)
                np.multiply(frame.planes, factors[self._plane_widths, None], out=frame.planes)
            yield frame

    def _begin_frame(self, impulse: Impulse | None = None, narrowband: Bools | None = None) -> None:
        history, share = self._history, self.share
        start, restarted = history.start, self._restarted
        with self._stopwatch("noise and flags"):
            scale, live, power = self._levels.update(history.newest, self._live_channels)
            self._scales[self._slot(start)] = scale
        with self._stopwatch("bispectra"):
            history.bin()
            planes = np.empty((share.plane_offsets[-1], share.block_samples), np.float32)
            jobs = self._bispectra(history, scale[: len(share.subbands)], planes)
        self._age = start - restarted - share.sweep_samples // 2
        excised = None
        if impulse is not None:
            firsts, numbers = self._sums[len(share.splits) - 1]
            vis = scale[numbers] * np.add.reduceat(impulse.strips, firsts)
            vis = self._by_hand(vis.astype(np.complex64)[None])
            excised = Excised(start + impulse.offset, impulse.width, vis[0])
        rows = self._bandpass.pull() if self._bandpass else None
        if share.imaged and rows is None:
            rows = Rows(history.newest, scale[len(share.subbands) :])
        frame = Frame(start, planes, live, power, restarted, excised, rows, narrowband)
        self._unfinished = frame, jobs

    def visibilities(self, query: Query) -> Complexes:
        """Unit-noise visibilities with axes (event, subband, polarisation, baseline).

        Samples that the history no longer holds count as zero.
        """
        if query.template is None:
            return self._visibilities(query, slice(None))
        batch = max(1, _VALUES_PER_BATCH // query.template.size)
        return np.concatenate(
            [
                _power_and_beam(
                    self._visibilities(query, slice(first, first + batch)), query.template
                )
                for first in range(0, len(query.rows), batch)
            ]
        )

    def _visibilities(self, query: Query, some: slice) -> Complexes:
        history, share = self._history, self.share
        rows, ends, widths = (
            query.rows[some] + share.row_offsets[:-1],
            query.ends[some],
            query.widths[some],
        )
        # Each subband takes the scale that its bispectra had: that of the block where it ended.
        firsts, numbers = self._sums[query.split]
        scale = self._scales[self._slot(ends[:, firsts]), numbers]
        ends, vis = np.where(query.strips, ends, _NEVER), np.empty(scale.shape, np.complex64)
        for width in set(widths.tolist()):
            events = widths == width
            own = slice(None) if events.all() else events
            scale[own] *= np.float32(1 / self._noise(width))
            vis[own] = history.boxcars(rows[own], ends[own], width, firsts)
        return self._by_hand(np.multiply(vis, scale, out=vis))

    def _slot(self, times: Any) -> Any:
        return times // self.share.block_samples % len(self._scales)

    def _noise(self, width: int) -> float:
        return alpha_beta.boxcar_noise(self.share.background_samples, width, self._age)

    def _by_hand(self, vis: Complexes) -> Complexes:
        share = self.share
        vis = vis.reshape(*vis.shape[:2], share.n_polarisations, -1)
        return vis.sum(axis=2, keepdims=True) if share.sum_polarisations else vis

    def counters(self) -> dict[str, int]:
        own = self._reblocker.counters | {"lost_blocks": self._lost_blocks}
        return self._front_end.counters() | own | self.engine.counters()

    def health(self) -> Health:
        return self._front_end.health()


def _power_and_beam(vis: Complexes, template: Complexes) -> Complexes:
    """See ``Query.template``. Both are 0 where there are no data."""
    vis = vis.reshape(*vis.shape[:2], 1, -1)
    parts = vis.view(np.float32)
    counts = np.count_nonzero(parts[..., ::2], axis=3, keepdims=True)
    power = parts @ parts.swapaxes(2, 3)
    beam = (vis @ template.reshape(len(template), -1, 1)).real
    return ((power / 2 - counts + 1j * beam) / np.sqrt(np.maximum(counts, 1))).astype(np.complex64)
