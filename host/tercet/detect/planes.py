"""Recent planes of bispectra, and their sums along each DM trial."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tercet.core.buffers import aligned_zeros
from tercet.core.data import Floats, Ints
from tercet.core.jit import have_numba
from tercet.plan.plan import Plan

_ROWS_AT_ONCE = 16  # when they are moved up, so that the copy stays in the cache


class Planes:
    def __init__(self, plan: Plan) -> None:
        share = plan.share()
        # For each band, with axes (trial, width, subband).
        self._planes = [
            np.stack([each.splits[n].row for each in plan.boxcars], 1)
            + share.first_planes[numbers].T
            for n, numbers in enumerate(share.splits)
        ]
        self._shifts = [
            np.stack([each.splits[n].shift for each in plan.boxcars], 1)
            for n in range(len(plan.splits))
        ]
        for band in plan.bands[len(plan.splits) :]:
            for each in (self._planes, self._shifts):
                each.append(each[band.split][..., band.subbands.start : band.subbands.stop])
        self._steps = np.array([each.step for each in plan.boxcars])
        # A trial reaches one sweep back, and is itself read again until its event is vetted.
        self._kept = 2 * plan.history_samples + plan.sweep_samples
        shape = (share.plane_offsets[-1] + 1, 2 * self._kept)
        self._buffer = aligned_zeros(shape[0] * shape[1]).reshape(shape)  # DM-0 power comes last
        self._origin = -self._kept  # the time of the buffer's first column
        self.stop = 0  # one past the newest time

    def append(self, start: int, planes: Floats, power: Floats) -> None:
        """Add planes with axes (plane, time). Times skipped since the last are zero."""
        stop = start + planes.shape[1]
        if not self.stop <= start < stop <= self._origin + self._buffer.shape[1]:
            first = start - self._kept - self._origin
            for row in range(0, len(self._buffer), _ROWS_AT_ONCE):
                rows = self._buffer[row : row + _ROWS_AT_ONCE]
                kept = rows[:, max(first, 0) : self.stop - self._origin]
                rows[:, : kept.shape[1]], rows[:, kept.shape[1] :] = kept, 0
            self._origin = start - self._kept
        newest = self._buffer[:, start - self._origin : stop - self._origin]
        newest[:-1], newest[-1] = planes, power
        self.stop = stop

    def earliest(self, split: int, trial: int) -> int:
        """The first time at which a trial can still be summed."""
        return (
            self.stop - self._kept + int(self._shifts[split][trial].max() + self._steps.max() - 1)
        )

    def power(self, start: int, stop: int) -> Floats:
        return self._buffer[-1, start - self._origin : stop - self._origin]

    def total(self, split: int, trials: Ints | slice | int, start: int, stop: int) -> Floats:
        """Sums over subbands for boxcars that end from ``start`` on; axes (trial, width, time).

        Between the ends of its bins, a wide boxcar keeps its last value.
        """
        steps = self._steps[:, None, None]
        times = (np.arange(start, stop) + 1) // steps * steps - 1 - self._origin
        planes, shifts = self._planes[split][trials], self._shifts[split][trials]
        return self._buffer[planes[..., None], times - shifts[..., None]].sum(axis=-2)

    def paths(self, split: int, trials: Ints, widths: Ints) -> tuple[Ints, Ints]:
        """The planes and shifts of some trials, each with a width's index, for :meth:`above`."""
        return self._planes[split][trials, widths].T.copy(), self._shifts[split][
            trials, widths
        ].T.copy()

    def above(
        self, planes: Ints, shifts: Ints, start: int, least: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """The trials, times from ``start`` on, and sums that reach each trial's ``least``."""
        span = start - self._origin, self.stop - self._origin
        if not have_numba():
            return sums_above(self._buffer, planes, shifts, span, least)
        from tercet.detect.planes_kernel import sums_above as tuned

        return tuned(self._buffer, planes, shifts, span, least)


def sums_above(
    buffer: Floats, planes: Ints, shifts: Ints, span: tuple[int, int], least: Floats
) -> tuple[Ints, Ints, Floats]:
    """``planes`` and ``shifts`` have axes (subband, trial), and ``span`` bounds the columns."""
    # Windows on the whole buffer would be more than a 32-bit host can index.
    reach = int(shifts.max())
    windows = sliding_window_view(buffer[:, span[0] - reach : span[1]], span[1] - span[0], 1)
    sums = windows[planes, reach - shifts].sum(axis=0)
    trials, times = np.nonzero(sums >= least[:, None])
    return trials, times, sums[trials, times]
