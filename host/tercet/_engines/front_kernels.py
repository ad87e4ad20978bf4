"""The tuned front end. ``reference.py`` says in numpy what it computes.

Work is cut into tiles of WIDE floats (WIDE / 2 products). A tile's tracker stays in registers
for a whole block, and its strip's tree stays in cache, so the input is read from memory once.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet._data import Bools, Floats, Ints
from tercet._engines import program as p
from tercet._engines.reference import CLIP_SIGMA
from tercet._engines.simd import (
    LINE,
    WIDE,
    load,
    load_some,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    store_some,
    total,
    twice,
    where_nan,
)
from tercet._jit import inlined, kernel

HALF = WIDE // 2
GROUP = 8  # tiles in a job: reads long enough for memory, and trees that still fit the cache
_LARGEST = float(np.finfo(np.float32).max)


@inlined
def _open_cell(state: Floats, at: int, weights: Floats, first: int, count: int) -> Any:
    """A tile's level, slope, weight and clipping limit."""
    weight = twice(load_some(weights, first // 2, count // 2, HALF))
    limit = minimum(splat(CLIP_SIGMA, WIDE) / weight, splat(_LARGEST, WIDE))
    return load(state, at, WIDE), load(state, at + WIDE, WIDE), weight, limit


@inlined
def _track(sample: Any, level: Any, slope: Any, limit: Any, gains: Floats, t: int) -> Any:
    """One step of the tracker: the residual, then the new level and slope."""
    zero = splat(0, WIDE)
    level = where_nan(level, sample, level)
    residual = sample - level
    residual = where_nan(residual, zero, minimum(maximum(residual, zero - limit), limit))
    slope += splat(gains[t, 1], WIDE) * residual
    return residual, level + (splat(gains[t, 0], WIDE) * residual + slope), slope


@inlined
def _prefetch_tile(array: Floats, at: int) -> None:
    for line in range(0, WIDE, LINE):
        prefetch(array, at + line)


@kernel
def front_end(
    vis: Floats,
    weights: Floats,
    gains: Floats,
    excise: Bools,
    steps: Ints,
    starts: Ints,
    strip: int,
    first_tile: int,
    stop_tile: int,
    state: Floats,
    saved: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Run one strip for up to GROUP tiles. Float arrays are flat; their axes are:

    ``vis`` (time, channel, part), ``weights`` (channel, product), ``out`` (row, time, part),
    ``state`` (channel, tile, 2, WIDE), ``saved`` (step, tile, sample, WIDE) and ``scratch``
    (tile, sample, WIDE).
    """
    n_times, n_channels = excise.shape
    n_parts = 2 * len(weights) // n_channels
    n_tiles = -(-n_parts // WIDE)
    stride = n_channels * n_parts
    tile_scratch = len(scratch) // GROUP
    span = (stop_tile - first_tile) * WIDE
    for step in range(starts[strip], starts[strip + 1]):
        channel, history = steps[step, p.CHANNEL], steps[step, p.HISTORY]
        ahead = steps[step, p.NEXT_CHANNEL] * n_parts + first_tile * WIDE
        fetch, fetched = ahead, 0
        for tile in range(first_tile, stop_tile):
            count = n_parts - tile * WIDE
            base = (tile - first_tile) * tile_scratch
            target, late = base + steps[step, p.TARGET] * WIDE, base + steps[step, p.LATE] * WIDE
            if channel >= 0:
                first = channel * n_parts + tile * WIDE
                at = (channel * n_tiles + tile) * 2 * WIDE
                level, slope, weight, limit = _open_cell(state, at, weights, first, count)
                following = (steps[step, p.NEXT_CHANNEL] * n_tiles + tile) * 2 * WIDE
                _prefetch_tile(state, following)
                _prefetch_tile(state, following + WIDE)
                _prefetch_tile(weights, (ahead + (tile - first_tile) * WIDE) // 2)
                for t in range(n_times):
                    # The next channel is fetched in address order, which memory serves fastest.
                    _prefetch_tile(vis, fetch + fetched)
                    fetched += WIDE
                    if fetched == span:
                        prefetch(vis, fetch + fetched)
                        fetch, fetched = fetch + stride, 0
                    sample = load_some(vis, t * stride + first, count, WIDE)
                    if excise[t, channel]:
                        sample = splat(np.nan, WIDE)
                    residual, level, slope = _track(sample, level, slope, limit, gains, t)
                    value = residual * weight * splat(gains[t, 2], WIDE)
                    if late >= base:
                        value += load(scratch, late + t * WIDE, WIDE)
                    store(scratch, target + t * WIDE, value)
                store(state, at, level)
                store(state, at + WIDE, slope)
            else:
                early = base + steps[step, p.EARLY] * WIDE
                for t in range(0, n_times * WIDE, WIDE):
                    value = load(scratch, late + t, WIDE) + load(scratch, early + t, WIDE)
                    store(scratch, target + t, value)

            past = target - history * WIDE
            kept = (steps[step, p.SAVED] * n_tiles + tile * history) * WIDE
            for t in range(0, history * WIDE, WIDE):
                store(scratch, past + t, load(saved, kept + t, WIDE))
            for t in range(0, history * WIDE, WIDE):
                store(saved, kept + t, load(scratch, past + n_times * WIDE + t, WIDE))

        if steps[step, p.OUTPUT] >= 0:
            for t in range(n_times):
                row = (steps[step, p.OUTPUT] * n_times + t) * n_parts
                source = (steps[step, p.TARGET] + t) * WIDE
                for part in range(first_tile * WIDE, stop_tile * WIDE, WIDE):
                    store_some(out, row + part, n_parts - part, load(scratch, source, WIDE))
                    source += tile_scratch


@kernel
def probe(
    vis: Floats,
    weights: Floats,
    gains: Floats,
    spans: Ints,
    first_channel: int,
    stop_channel: int,
    state: Floats,
    power: Floats,
) -> None:
    """Sum the squared whitened residuals of a few products into ``power``, axes (channel, time).

    ``spans`` holds each tile's first product and number of products.
    """
    n_channels, n_times = power.shape
    n_parts = 2 * len(weights) // n_channels
    stride = n_channels * n_parts
    for channel in range(first_channel, stop_channel):
        power[channel] = 0
        for tile in range(len(spans)):
            first, count = channel * n_parts + 2 * spans[tile, 0], 2 * spans[tile, 1]
            at = (channel * len(spans) + tile) * 2 * WIDE
            level, slope, weight, limit = _open_cell(state, at, weights, first, count)
            _prefetch_tile(weights, (first + n_parts) // 2)
            for t in range(n_times):
                _prefetch_tile(vis, t * stride + first + n_parts)
                prefetch(vis, t * stride + first + n_parts + WIDE)
                sample = load_some(vis, t * stride + first, count, WIDE)
                residual, level, slope = _track(sample, level, slope, limit, gains, t)
                value = residual * weight
                power[channel, t] += total(value * value) * gains[t, 2] ** 2
            store(state, at, level)
            store(state, at + WIDE, slope)
