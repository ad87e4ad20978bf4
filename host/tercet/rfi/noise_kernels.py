"""Tuned twins of the host's measurements in ``noise.py`` and ``levels.py``."""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.core.data import Bools, Floats, Ints
from tercet.core.jit import allocating_kernel, inlined, kernel
from tercet.core.packed_kernels import imaginary_parts, real_parts
from tercet.core.simd import (
    LANES,
    LINE,
    WIDE,
    absolute,
    item,
    load,
    load_some,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    store_some,
    total,
    unzip,
    where_less,
)
from tercet.rfi import noise
from tercet.rfi.noise import CLIP, GROUP, ROUNDS

_STEP = WIDE // 2
_RUN = 528  # cells whose differences are held at once
_COLUMNS = 128  # the same, along a spectrum


@inlined
def _clipped_mean(sizes: Floats, at: int, pitch: int, n_steps: int) -> Any:
    zero, one, infinity = splat(0, _STEP), splat(1, _STEP), splat(np.inf, _STEP)
    mean, count, sums, valid = infinity, zero, zero, zero
    for t in range(n_steps):
        size = load(sizes, at + t * pitch, _STEP)
        valid += where_less(size, infinity, one, zero)
        size = where_less(size, infinity, size, zero)
        store(sizes, at + t * pitch, size)
        sums += size
        if t + 1 == n_steps or ((t + 1) % GROUP == 0 and t + GROUP < n_steps):
            group = sums / valid
            mean = where_less(zero, group, minimum(group, mean), mean)
            count, sums, valid = count + valid, zero, zero
    for _ in range(ROUNDS):
        sums, limit = zero, splat(CLIP, _STEP) * mean
        for t in range(n_steps):
            sums += minimum(load(sizes, at + t * pitch, _STEP), limit)
        mean = sums / maximum(count, one)
    return mean, count


@allocating_kernel
def mean_differences(
    samples: Floats, n_times: int, cells: tuple[int, int], means: Floats, counts: Floats
) -> None:
    """Measure a span of cells. All arrays are flat; ``samples`` has axes (time, cell, part)."""
    time_pitch, sizes = len(samples) // n_times, np.empty(n_times * _RUN, np.float32)
    for first in range(cells[0], cells[1], _RUN):
        stop = min(first + _RUN, cells[1])
        for t in range(n_times - 1):
            for n in range(first, stop, _STEP):
                at, left = t * time_pitch + 2 * n, 2 * (stop - n)
                for line in range(0, WIDE, LINE):
                    prefetch(samples, at + 2 * time_pitch + line)
                later = load_some(samples, at + time_pitch, left, WIDE)
                real, imaginary = unzip(absolute(later - load_some(samples, at, left, WIDE)))
                store(sizes, t * _RUN + n - first, real + imaginary)
        for n in range(first, stop, _STEP):
            mean, count = _clipped_mean(sizes, n - first, _RUN, n_times - 1)
            store_some(means, n, stop - n, mean)
            store_some(counts, n, stop - n, count)


@allocating_kernel
def strided_differences(
    source: Any, run: tuple[int, int], first: int, cells: Ints, means: Floats, counts: Floats
) -> None:
    """The same for a span of a ``Strided`` block's baselines, along their spectra as they lie.

    The results are flat. ``cells`` are baseline 0's places there for each column from ``first``
    on, or -1.
    """
    memory, starts, baselines, _, below = source
    n_steps, zero, nan = len(starts) - 1, splat(0, _STEP), splat(np.nan, _STEP)
    sizes, results = np.empty(len(starts) * _COLUMNS, np.float32), np.empty((2, _STEP), np.float32)
    last = np.zeros(2 * _COLUMNS, np.float32)
    for start in range(0, len(cells), _COLUMNS):
        width = min(_COLUMNS, len(cells) - start)
        for baseline in range(run[0], run[1]):
            ahead = 2 * (baselines[min(baseline + 1, run[1] - 1)] - baselines[baseline])
            for t in range(len(starts)):
                spectrum = 2 * (max(starts[t], 0) + baselines[baseline] + first + start)
                prefetch(memory, spectrum + 2 * width + ahead - 1)
                limit = splat(below if starts[t] >= 0 else 0, _STEP)
                for n in range(0, width, _STEP):
                    for line in range(0, WIDE, LINE):
                        prefetch(memory, spectrum + 2 * n + ahead + line)
                    real, imaginary = unzip(
                        load_some(memory, spectrum + 2 * n, 2 * (width - n), WIDE)
                    )
                    size = maximum(absolute(real), absolute(imaginary))
                    real = where_less(size, limit, where_less(zero, size, real, nan), nan)
                    step = absolute(real - load(last, 2 * n, _STEP))
                    step += absolute(imaginary - load(last, 2 * n + _STEP, _STEP))
                    store(sizes, t * _COLUMNS + n, step)
                    store(last, 2 * n, real)
                    store(last, 2 * n + _STEP, imaginary)
            for n in range(0, width, _STEP):
                mean, count = _clipped_mean(sizes, _COLUMNS + n, _COLUMNS, n_steps)
                store(results, 0, mean)
                store(results, _STEP, count)
                for lane in range(min(_STEP, width - n)):
                    cell = item(cells, start + n + lane)
                    if cell >= 0:
                        means[cell + baseline] = results[0, lane]
                        counts[cell + baseline] = results[1, lane]


@kernel
def take_in(block: Any, estimate: Any, most_strikes: int, fresh: Bools) -> None:
    (sizes, numbers, usable), (means, counts, strikes, inverse), real = block, estimate, np.float32
    zero, one, two, change, least = real(0), real(1), real(2), real(noise.CHANGE), real(1e-37)
    for n in range(len(fresh)):
        seen, number, mean, count = sizes[n], numbers[n], means[n], counts[n]
        present = (number >= noise.MIN_DIFFERENCES) & (seen > least) & (seen < 1e37) & usable[n]
        agrees = (seen < change * mean) & (change * seen > mean)
        agrees = present & (agrees | (count < noise.TRUSTED_DIFFERENCES))
        strikes[n] = struck = (strikes[n] + 1) * (~agrees & (count > 0))
        count = count if struck < most_strikes else zero
        untried = count < noise.TRUSTED_DIFFERENCES
        number = number if agrees | (present & untried) else zero
        mean = seen if present & (count == 0) else mean
        count += number
        means[n] = mean = mean + ((seen if number else mean) - mean) * (number / max(count, one))
        counts[n] = count = min(count, real(noise.MEMORY_DIFFERENCES))
        trusted = count >= noise.TRUSTED_DIFFERENCES
        shape = real(noise.SHAPE_PER_DIFFERENCE) * count if trusted else two
        factor = np.sqrt((shape - one) * (shape - two)) / shape * real(noise.MEAN_PER_SIGMA)
        inverse[n], fresh[n] = factor / max(mean, least), untried & trusted


@kernel
def row_power(
    words: Ints, rows: Ints, inverse: Floats, limit: Floats, by_time: Floats, by_product: Floats
) -> None:
    """``words`` is flat, with axes (row, time, product); see ``levels.row_power``."""
    n_hands, n_baselines = inverse.shape[1:]
    n_times = by_time.shape[2]
    by_product[:] = 0
    scales, limits, sums = inverse.reshape(-1), limit.reshape(-1), by_product.reshape(-1)
    for strip in range(len(rows)):
        for t in range(n_times):
            for hand in range(n_hands):
                source = ((rows[strip] * n_times + t) * n_hands + hand) * n_baselines
                first, result = (strip * n_hands + hand) * n_baselines, splat(0, LANES)
                for n in range(0, n_baselines, LANES):
                    left = n_baselines - n
                    prefetch(words, source + n + 2 * n_hands * n_baselines)
                    values = load_some(words, source + n, left, LANES)
                    real, imaginary = real_parts(values), imaginary_parts(values)
                    power = real * real + imaginary * imaginary
                    power = power * load_some(scales, first + n, left, LANES)
                    clipped = minimum(power, load_some(limits, first + n, left, LANES))
                    store_some(
                        sums, first + n, left, load_some(sums, first + n, left, LANES) + clipped
                    )
                    result += power
                by_time[strip, hand, t] = total(result)
