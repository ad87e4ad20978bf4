"""The corner turn in one pass over memory. A row stays in the cache from picking to flagging."""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.core.data import Floats, Ints
from tercet.core.jit import allocating_kernel, inlined
from tercet.core.simd import prefetch
from tercet.io.streams.corner_turn import FULL_SCALE, LARGEST_FLOAT, MISSING

_PICKS = 8  # a cache line of them


@allocating_kernel
def turn(
    words: Ints, rows: Ints, index: Ints, signs: Floats, swapped: bool, floats: bool, out: Floats
) -> tuple[int, int]:
    picked = np.empty(len(index), np.uint64)
    bits, integers, reals = picked.view(np.uint32), picked.view(np.int32), picked.view(np.float32)
    n_missing = n_saturated = 0
    lines = -(-words.shape[1] // len(index))  # of the source, for each line of picks
    for row in range(len(rows)):
        if rows[row] < 0:
            continue
        source, target = words[row], out[rows[row]]
        # The picks jump about, which memory cannot foresee. The next row is fetched among them.
        ahead, following = (row + 1) * len(source), (rows[row] + 1) * len(target)
        for first in range(0, len(index), _PICKS):
            for _ in range(lines):
                prefetch(words, ahead)
                ahead += _PICKS
            prefetch(out, following + 2 * first)
            for product in range(np.uint64(first), np.uint64(min(first + _PICKS, len(index)))):
                picked[product] = source[index[product]]
        if swapped:
            for part in range(len(bits)):
                word = bits[part]
                bits[part] = word << 24 | (word & 0xFF00) << 8 | word >> 8 & 0xFF00 | word >> 24
        # Doubtful values are rare, so the loops that convert only look out for them.
        doubtful: Any = False
        if floats:
            for part in range(len(reals)):
                target[part] = reals[part] * signs[part]
                doubtful |= not (0 < abs(reals[part]) < LARGEST_FLOAT)
        else:
            for part in range(len(integers)):
                value = np.float32(integers[part])
                target[part] = value * signs[part]
                doubtful |= abs(value) >= np.float32(FULL_SCALE)
        for part in range(0, len(bits) if doubtful else 0, 2):
            missing, extreme = _judge(integers, reals, part, floats)
            if missing or extreme:
                target[part] = target[part + 1] = np.nan
                n_missing += missing
                n_saturated += not missing
    return n_missing, n_saturated


@inlined
def _judge(integers: Ints, reals: Floats, part: int, floats: bool) -> tuple[Any, Any]:
    """Whether a pair is marked as missing, and whether either part is too large."""
    if floats:
        x, y = abs(reals[part]), abs(reals[part + 1])
        return (x == 0 and y == 0) or x != x or y != y, max(x, y) >= LARGEST_FLOAT
    i, j = np.int64(integers[part]), np.int64(integers[part + 1])
    return i == MISSING[0] and j == MISSING[1], max(abs(i), abs(j)) >= FULL_SCALE
