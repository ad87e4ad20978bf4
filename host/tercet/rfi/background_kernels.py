"""The tuned twin of ``background.py``, with products across the lanes."""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.core.data import Floats, Ints
from tercet.core.jit import inlined, kernel
from tercet.core.simd import (
    LINE,
    WIDE,
    item,
    load,
    load_some,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    total,
    twice,
    where_nan,
)
from tercet.rfi.background import CLIP_SIGMA

HALF = WIDE // 2
_PASS_SAMPLES = 16
_LARGEST = float(np.finfo(np.float32).max)


@inlined
def open_cell(state: Floats, at: int, weights: Floats, first: int, count: int) -> Any:
    """A tile's level, slope, weight and clipping limit."""
    weight = twice(load_some(weights, first // 2, count // 2, HALF))
    limit = minimum(splat(CLIP_SIGMA, WIDE) / weight, splat(_LARGEST, WIDE))
    return load(state, at, WIDE), load(state, at + WIDE, WIDE), weight, limit


@inlined
def filter_step(
    sample: Any, level: Any, slope: Any, limit: Any, coefficients: Floats, t: int
) -> Any:
    """One step of the alpha-beta filter: the residual, then the new level and slope.

    A level may be NaN only where the sample is. This order keeps the recurrence short.
    """
    zero, alpha, beta = splat(0, WIDE), item(coefficients, 3 * t), item(coefficients, 3 * t + 1)
    residual = where_nan(sample, zero, minimum(maximum(sample - level, zero - limit), limit))
    level = (level + slope) + splat(alpha + beta, WIDE) * residual
    return residual, level, slope + splat(beta, WIDE) * residual


@inlined
def prefetch_tile(array: Floats, at: int) -> None:
    for line in range(0, WIDE, LINE):
        prefetch(array, at + line)


@kernel
def probe(
    samples: Floats,
    channels: tuple[int, int],
    tiles: Ints,
    weights: Floats,
    coefficients: Floats,
    state: Floats,
    power: Floats,
) -> None:
    """Add the squared whitened residuals of some tiles to ``power``, axes (channel, time).

    A tile is a number, a first product and a count.
    """
    n_channels, n_times = power.shape
    n_products, stride = len(weights) // n_channels, 2 * len(weights)
    for start in range(0, n_times, _PASS_SAMPLES):
        for channel in range(channels[0], channels[1]):
            for n in range(len(tiles)):
                cell, count = channel * n_products + tiles[n, 1], 2 * tiles[n, 2]
                at, place = (
                    (tiles[n, 0] * n_channels + channel) * 2 * WIDE,
                    start * stride + 2 * cell,
                )
                level, slope, weight, limit = open_cell(state, at, weights, 2 * cell, count)
                prefetch_tile(weights, cell + 2 * n_products)
                for t in range(start, min(start + _PASS_SAMPLES, n_times)):
                    prefetch_tile(samples, place + 2 * n_products)
                    prefetch(samples, place + 2 * n_products + WIDE)
                    sample = load_some(samples, place, count, WIDE)
                    level = where_nan(level, sample, level)
                    residual, level, slope = filter_step(
                        sample, level, slope, limit, coefficients, t
                    )
                    value = residual * weight
                    power[channel, t] += total(value * value)
                    place += stride
                store(state, at, level)
                store(state, at + WIDE, slope)
