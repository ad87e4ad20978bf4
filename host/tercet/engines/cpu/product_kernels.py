"""The tuned front end for plain arrays. ``reference.py`` says in numpy what it computes.

Work is cut into tiles of WIDE floats (WIDE / 2 products), and a block into passes of a few samples.
A tile's filter stays in registers for a pass, and its strip's tree stays in cache, so the input
is read from memory once, in a few long streams.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.core.data import Bools, Floats, Ints
from tercet.core.jit import inlined, kernel
from tercet.core.packed_kernels import packed
from tercet.core.simd import (
    LINE,
    WIDE,
    any_nan,
    item,
    load,
    load_some,
    prefetch,
    splat,
    store,
    store_some,
    where_nan,
)
from tercet.engines.cpu import program as p
from tercet.rfi.background_kernels import filter_step, open_cell, prefetch_tile

GROUP = 1536 // WIDE  # tiles in a job: reads long enough for memory, in trees that fit the cache


@inlined
def _column(steps: Ints, step: int, column: int) -> int:
    return item(steps, step * p.COLUMNS + column)


@inlined
def _swap_history(
    scratch: Floats, row: int, length: int, saved: Floats, kept: int, size: int
) -> None:
    """Put ``size`` floats of the past before a row, and keep its last ones for the next pass."""
    for at in range(0, size, WIDE):
        prefetch_tile(saved, kept + size + at)
        store(scratch, row - size + at, load(saved, kept + at, WIDE))
    for at in range(0, size, WIDE):
        store(saved, kept + at, load(scratch, row + length - size + at, WIDE))


@inlined
def _list_channels(
    times: tuple[int, int, int], pitches: tuple[int, int], steps: Ints, first: int, reads: Ints
) -> int:
    """Where a pass reads after its first channel, and where the next pass begins.

    ``times`` are its start and its stop, and the block's length. Returns how many places those are.
    """
    (start, stop, n_times), count, leaf = times, 0, 0
    while leaf < len(steps):
        leaf = steps[leaf, p.NEXT_LEAF]
        later = 0 if leaf < len(steps) else stop - start
        place = steps[leaf if leaf < len(steps) else 0, p.CHANNEL] * pitches[1] + first
        for t in range(start + later, min(stop + later, n_times)):
            reads[count] = t * pitches[0] + place
            count += 1
    return count


@inlined
def _add(rows: Floats, late: int, early: int, target: int, length: int) -> None:
    at = 0
    while at < length:
        for k in range(0, p.UNROLLED * WIDE, WIDE):
            value = load(rows, late + at + k, WIDE) + load(rows, early + at + k, WIDE)
            store(rows, target + at + k, value)
        at += p.UNROLLED * WIDE


@kernel
def front_end(
    samples: Floats,
    weights: Floats,
    coefficients: Floats,
    excise: Bools,
    steps: Ints,
    pass_samples: int,
    tiles: Ints,
    state: Floats,
    saved: Floats,
    scratch: Any,
    out: Floats,
    is_packed: bool,
) -> None:
    """Run one strip's steps for some tiles, each a number, a first product and a count.

    ``scratch`` has rows for each tile, and room for a place in each step and sample of a pass.
    The float arrays are flat, with these axes: ``samples`` (time, channel, part), or one time that
    stands for all; ``weights`` (channel, product); ``out`` (row, time, part or word); ``state``
    (tile, channel, 2, WIDE); ``saved`` (tile, step, sample, WIDE).
    """
    (n_times, n_channels), (rows, reads) = excise.shape, scratch
    n_products, saved_samples = (
        len(weights) // n_channels,
        2 * n_channels * len(saved) // len(state),
    )
    stride, span = 2 * len(weights) * (len(samples) > 2 * len(weights)), len(tiles) * WIDE
    for start in range(0, n_times, pass_samples):
        stop = min(start + pass_samples, n_times)
        length, leaf, read, fetched = (stop - start) * WIDE, 0, 0, 0
        times, pitches = (start, stop, n_times), (stride, 2 * n_products)
        n_reads = _list_channels(times, pitches, steps, 2 * tiles[0, 1], reads)
        while leaf < len(steps):
            channel, following = _column(steps, leaf, p.CHANNEL), _column(steps, leaf, p.NEXT_LEAF)
            for n in range(len(tiles)):
                tile, product = item(tiles, 3 * n), item(tiles, 3 * n + 1)
                base, count = n * rows.shape[1], item(tiles, 3 * n + 2)
                for step in range(leaf, following):
                    target = base + _column(steps, step, p.TARGET) * WIDE
                    late = base + _column(steps, step, p.LATE) * WIDE
                    if step == leaf:
                        cell = channel * n_products + product
                        at, first = (
                            (tile * n_channels + channel) * 2 * WIDE,
                            start * stride + 2 * cell,
                        )
                        level, slope, weight, limit = open_cell(
                            state, at, weights, 2 * cell, 2 * count
                        )
                        if start == 0:
                            prefetch_tile(state, at + 4 * WIDE)
                            prefetch_tile(state, at + 5 * WIDE)
                            prefetch_tile(weights, cell + 2 * n_products)
                        if any_nan(level):  # a new background starts from its first sample
                            for t in range(start, stop):
                                if not excise[t, channel]:
                                    sample = load_some(
                                        samples, first + (t - start) * stride, 2 * count, WIDE
                                    )
                                    level = where_nan(level, sample, level)
                        for t in range(start, stop):
                            # What comes next is fetched in address order, which is fastest.
                            if read < n_reads:
                                ahead = item(reads, read) + fetched
                                prefetch_tile(samples, ahead)
                                fetched += WIDE
                                if fetched >= span:
                                    prefetch(samples, ahead + WIDE)
                                    read, fetched = read + 1, 0
                            sample = load_some(samples, first, 2 * count, WIDE)
                            first += stride
                            if item(excise, t * n_channels + channel):
                                sample = splat(np.nan, WIDE)
                            residual, level, slope = filter_step(
                                sample, level, slope, limit, coefficients, t
                            )
                            value = residual * (weight * splat(item(coefficients, 3 * t + 2), WIDE))
                            if late >= base:
                                value += load(rows, late + (t - start) * WIDE, WIDE)
                            store(rows, target + (t - start) * WIDE, value)
                        store(state, at, level)
                        store(state, at + WIDE, slope)
                    else:
                        early = base + _column(steps, step, p.EARLY) * WIDE
                        _add(rows, late, early, target, length)

                    history = _column(steps, step, p.HISTORY) * WIDE
                    if history:
                        kept = (tile * saved_samples + _column(steps, step, p.SAVED)) * WIDE
                        _swap_history(rows, target, length, saved, kept, history)
                    output = _column(steps, step, p.OUTPUT)
                    if output >= 0:
                        row = (output * n_times + start) * n_products + product
                        for at in range(target, target + length, WIDE):
                            if is_packed:
                                for line in range(0, WIDE // 2 + 1, LINE):
                                    prefetch(out, row + pass_samples * n_products + line)
                                store_some(out, row, count, packed(load(rows, at, WIDE)))
                            else:
                                store_some(out, 2 * row, 2 * count, load(rows, at, WIDE))
                            row += n_products
            leaf = following
