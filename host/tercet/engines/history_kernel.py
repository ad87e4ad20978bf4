"""The tuned twin of ``Ring.plain_sums``."""

from __future__ import annotations

from tercet.core.data import Floats, Ints
from tercet.core.jit import kernel
from tercet.core.packed_kernels import unpacked
from tercet.core.simd import WIDE, load, load_some, store_some

_WORDS = WIDE // 2


@kernel
def sums(
    words: Ints,
    shape: tuple[int, int, int, int],
    held: tuple[int, int],
    rows: Ints,
    lasts: Ints,
    n_bins: int,
    out: Floats,
) -> None:
    n_slots, n_rows, run, n_products = shape
    n_parts = 2 * n_products
    out[:] = 0
    for n in range(len(rows)):
        for b in range(max(lasts[n] + 1 - n_bins, held[0]), min(lasts[n] + 1, held[1])):
            source = ((b // run % n_slots * n_rows + rows[n]) * run + b % run) * n_products
            for part in range(0, n_parts, WIDE):
                at, left = n * n_parts + part, n_parts - part
                value = unpacked(load(words, source + part // 2, _WORDS))
                store_some(out, at, left, value + load_some(out, at, left, WIDE))
