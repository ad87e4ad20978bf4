"""Dedispersed rows are kept as one uint32 for each visibility, which halves memory and traffic.

Each part is a bfloat16, the upper half of a float32, with the real part in the word's low half.
That keeps float32's range, so nothing is clipped, and adds a millionth to the noise's variance.
"""

from __future__ import annotations

import numpy as np

from tercet.core.buffers import flat
from tercet.core.data import Complexes, Ints
from tercet.core.jit import have_numba

ROUNDING = 0x8000


def pack(values: Complexes) -> Ints:
    """Finite values as words, with the same axes."""
    bits = np.ascontiguousarray(values, np.complex64).view(np.uint32)
    return ((bits + np.uint32(ROUNDING)) >> np.uint32(16)).astype(np.uint16).view(np.uint32)


def unpack(words: Ints) -> Complexes:
    bits = np.ascontiguousarray(words).view(np.uint16).astype(np.uint32)
    bits <<= 16
    return bits.view(np.complex64)


def pack_into(values: Complexes, out: Ints) -> None:
    """:func:`pack`, between contiguous arrays, in one pass where there is numba."""
    if have_numba():
        from tercet.core.packed_kernels import pack as tuned

        tuned(flat(values), out.reshape(-1))
    else:
        out[...] = pack(values)
