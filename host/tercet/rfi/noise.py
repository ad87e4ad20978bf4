"""A robust noise estimate for every (channel, product), from differences between integrations.

Differences cancel the steady sky, and their absolute values neither overflow nor underflow in
whatever units the correlator uses.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.core.buffers import flat
from tercet.core.data import Bools, Complexes, Floats
from tercet.core.jit import have_numba, run_threads, threads_for
from tercet.core.strided import Strided
from tercet.plan.plan import Share

GROUP = 4  # differences averaged for the first guess
CLIP = 3.2  # times the mean, which noise passes once in two thousand
ROUNDS = 3
MEAN_PER_SIGMA = 4 / np.sqrt(np.pi)  # of |real| + |imaginary| of a difference
SHAPE_PER_DIFFERENCE = 2.42  # (mean / standard deviation)^2 of that, neighbours being correlated
MIN_DIFFERENCES = 3  # for a block to count
TRUSTED_DIFFERENCES = 12  # with fewer, some cells' estimates are wrong several times over
MEMORY_DIFFERENCES = 2048
CHANGE = 2.5  # a level that moves by this factor, and stays there, is measured afresh
_VALUES_PER_BLOCK = 1_500_000  # larger blocks are sampled, a different run of channels each time
_FULL_BLOCKS = 3  # after a start, while the estimates are still rough


def mean_differences(vis: Complexes) -> tuple[Floats, Floats]:
    """The clipped mean of |real| + |imaginary| of successive differences, and how many count.

    ``vis`` has axes (time, channel, product), and the results (channel, product).
    """
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        step = np.diff(vis, axis=0)
        size = np.abs(step.real) + np.abs(step.imag)
        valid = size < np.inf
        size[~valid] = 0
        count = valid.sum(axis=0, dtype=np.float32)
        starts = np.arange(0, max(len(size) - GROUP + 1, 1), GROUP)
        groups = np.add.reduceat(size, starts) / np.add.reduceat(valid, starts, dtype=np.float32)
        mean = np.where(groups > 0, groups, np.inf).min(axis=0)  # outliers cannot raise the least
        for _ in range(ROUNDS):
            mean = np.minimum(size, CLIP * mean).sum(axis=0) / np.maximum(count, 1)
    return mean, count


def take_in(block: Any, estimate: Any, most_strikes: int, fresh: Bools) -> None:
    """Update each cell's mean, count, strikes and 1 / sigma, and mark those that are ``fresh``.

    ``block`` is the results of :func:`mean_differences`, and where those may be used.
    """
    (seen, seen_count, usable), (mean, count, strikes, inverse) = block, estimate
    present = (seen_count >= MIN_DIFFERENCES) & (seen > 1e-37) & (seen < 1e37) & usable
    agrees = (seen < CHANGE * mean) & (CHANGE * seen > mean)
    agrees = present & (agrees | (count < TRUSTED_DIFFERENCES))
    strikes += 1
    strikes *= ~agrees & (count > 0)
    count *= strikes < most_strikes
    untried = count < TRUSTED_DIFFERENCES
    seen_count = seen_count * (agrees | (present & untried))
    np.copyto(mean, seen, where=present & (count == 0))
    count += seen_count
    mean += (np.where(seen_count == 0, mean, seen) - mean) * (seen_count / np.maximum(count, 1))
    np.minimum(count, MEMORY_DIFFERENCES, out=count)

    # An uncertain sigma makes 1 / sigma^2 too large on average; this factor undoes that.
    trusted = count >= TRUSTED_DIFFERENCES
    shape = np.maximum(SHAPE_PER_DIFFERENCE * count * trusted, 2)
    factor = np.sqrt((shape - 1) * (shape - 2)) / shape * np.float32(MEAN_PER_SIGMA)
    np.divide(factor, np.maximum(mean, 1e-37), out=inverse)
    fresh[:] = untried & trusted


class NoiseEstimate:
    """``inverse`` is 1 / sigma, or 0 for cells with no usable data; axes (channel, product)."""

    def __init__(self, share: Share) -> None:
        self._usable = ~share.mask
        self.inverse = np.zeros(share.mask.shape, np.float32)
        self._mean, self._count, self._seen, self._seen_count = (
            np.zeros_like(self.inverse) for _ in range(4)
        )
        self._strikes = np.zeros(share.mask.shape, np.int16)
        values = share.mask.size * share.block_samples
        n_turns = min(share.n_channels, -(-values // _VALUES_PER_BLOCK))
        self._edges = share.n_channels * np.arange(n_turns + 1) // n_turns
        self._turn = -_FULL_BLOCKS
        # Longer than any pulse lasts, so that a burst is never mistaken for a change of level.
        self._max_strikes = max(2, -(-share.background_samples // (n_turns * share.block_samples)))

    def forget(self) -> None:
        """Drop every estimate. What was gathered towards a first one is kept."""
        self.inverse[:] = self._strikes[:] = self._count[self._count >= TRUSTED_DIFFERENCES] = 0
        self._turn = -_FULL_BLOCKS

    def update(self, vis: Complexes | Strided) -> tuple[slice, Bools]:
        """Take in a block. Returns the channels measured, and their cells that are new."""
        turn = self._turn % (len(self._edges) - 1)
        channels = slice(
            *(self._edges[[0, -1]] if self._turn < 0 else self._edges[turn : turn + 2])
        )
        self._turn += 1
        self._measure(vis, channels)
        block, estimate = (
            tuple(each[channels].reshape(-1) for each in arrays)
            for arrays in (
                (self._seen, self._seen_count, self._usable),
                (self._mean, self._count, self._strikes, self.inverse),
            )
        )
        fresh, update = np.empty(len(block[0]), bool), take_in
        if have_numba():
            from tercet.rfi.noise_kernels import take_in as update
        update(block, estimate, self._max_strikes, fresh)
        return channels, fresh.reshape(-1, vis.shape[2])

    def _measure(self, vis: Complexes | Strided, channels: slice) -> None:
        if not have_numba():
            self._seen[channels], self._seen_count[channels] = mean_differences(vis[:, channels, :])
            return
        from tercet.rfi import noise_kernels as tuned

        results = self._seen.reshape(-1), self._seen_count.reshape(-1)
        first, stop = (int(edge) * vis.shape[2] for edge in (channels.start, channels.stop))
        n_threads = threads_for(len(vis) * (stop - first))
        if isinstance(vis, Strided):
            (column, count), n_baselines = vis.span(channels), len(vis.baselines)
            cells = np.full(count, -1)
            cells[vis.columns[channels].ravel() - column] = range(first, stop, n_baselines)
            first, stop = 0, n_baselines

        def work(thread: int) -> None:
            own = tuple(first + (stop - first) * n // n_threads for n in (thread, thread + 1))
            if isinstance(vis, Strided):
                tuned.strided_differences(vis.source(), own, column, cells, *results)
            else:
                tuned.mean_differences(flat(vis), len(vis), own, *results)

        run_threads(work, n_threads)
