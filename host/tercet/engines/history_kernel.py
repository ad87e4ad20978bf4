"""The tuned twin of ``Ring.plain_sums``."""

from __future__ import annotations

from tercet.core.data import Floats, Ints
from tercet.core.jit import inlined, kernel
from tercet.core.packed_kernels import unpacked
from tercet.core.simd import LINE, WIDE, load, load_some, prefetch, store_some

_WORDS = WIDE // 2


@inlined
def _place(shape: tuple[int, int, int, int], row: int, number: int) -> int:
    n_slots, n_rows, run, n_products = shape
    return ((number // run % n_slots * n_rows + row) * run + number % run) * n_products


@kernel
def sums(
    words: Ints,
    shape: tuple[int, int, int, int],
    held: tuple[int, int],
    rows: Ints,
    lasts: Ints,
    n_bins: int,
    targets: Ints,
    out: Floats,
) -> None:
    """Each row's sum is added to the one of ``out`` that ``targets`` names."""
    n_parts = 2 * shape[3]
    out[:] = 0
    for n in range(len(rows)):
        later = min(n + 1, len(rows) - 1)
        for b in range(max(lasts[n] + 1 - n_bins, held[0]), min(lasts[n] + 1, held[1])):
            source = _place(shape, rows[n], b)
            ahead = _place(shape, rows[later], b + lasts[later] - lasts[n])
            for part in range(0, n_parts, WIDE):
                for line in range(0, _WORDS, LINE):
                    prefetch(words, ahead + part // 2 + line)
                at, left = targets[n] * n_parts + part, n_parts - part
                value = unpacked(load(words, source + part // 2, _WORDS))
                store_some(out, at, left, value + load_some(out, at, left, WIDE))
