"""The tuned twin of ``planes.sums_above``."""

from __future__ import annotations

import numpy as np

from tercet.core.data import Floats, Ints
from tercet.core.jit import allocating_kernel
from tercet.core.simd import any_reaches, item, load_some, splat, store

_TIMES = 16


@allocating_kernel
def sums_above(
    buffer: Floats, planes: Ints, shifts: Ints, span: tuple[int, int], least: Floats
) -> tuple[Ints, Ints, Floats]:
    (n_subbands, n_trials), length = planes.shape, span[1] - span[0]
    trials, times = np.empty(n_trials * length, np.int64), np.empty(n_trials * length, np.int64)
    sums, some, count = np.empty(len(times), np.float32), np.empty(_TIMES, np.float32), 0
    for trial in range(n_trials):
        for first in range(0, length, _TIMES):
            total, left = splat(0, _TIMES), min(length - first, _TIMES)
            for n in range(trial, n_subbands * n_trials, n_trials):
                at = item(planes, n) * buffer.shape[1] + span[0] + first - item(shifts, n)
                total += load_some(buffer, at, left, _TIMES)
            if any_reaches(total, splat(item(least, trial), _TIMES)):
                store(some, 0, total)
                for t in range(left):
                    if some[t] >= least[trial]:
                        trials[count], times[count], sums[count] = trial, first + t, some[t]
                        count += 1
    return trials[:count], times[:count], sums[:count]
