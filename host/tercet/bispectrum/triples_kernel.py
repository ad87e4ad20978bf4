"""The compiled twin of ``triples.triple_moments``, which visits every closed triple."""

from __future__ import annotations

import numpy as np

from tercet.core.data import Complexes, Floats
from tercet.core.jit import allocating_kernel


@allocating_kernel
def triple_moments(upper: Complexes) -> tuple[Complexes, Floats, Floats, Floats]:
    n_looks, n = upper.shape[:2]
    sums = np.zeros(n_looks, np.complex128)
    powers, counts, by_antenna = np.zeros(n_looks), np.zeros(n_looks), np.zeros(n)
    for look in range(n_looks):
        for i in range(n):
            for j in range(i + 1, n):
                for k in range(j + 1, n):
                    b = upper[look, i, j] * upper[look, j, k] * upper[look, i, k].conjugate()
                    sums[look] += b
                    powers[look] += b.real**2 + b.imag**2
                    counts[look] += b != 0
                    by_antenna[i] += b.real
                    by_antenna[j] += b.real
                    by_antenna[k] += b.real
    return sums, powers, counts, by_antenna
