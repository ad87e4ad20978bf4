"""The tuned twin of ``coherent.plain_sums``, with antennas across the lanes.

It works on the conjugates of the gains, so that every step is a row times a matrix.
"""

from __future__ import annotations

import numpy as np

from tercet.core.data import Complexes, Floats, Ints
from tercet.core.jit import kernel
from tercet.core.simd import LANES, item, load, splat, store
from tercet.stats.coherent import INERTIA, ITERATIONS, SHIFT, SQUARINGS, TINY


@kernel
def _times(rows: Floats, row: int, matrix: Floats, out: Floats, to: int) -> None:
    """One of the ``rows`` times the ``matrix``. All have axes (row, part, column)."""
    n, _, size = matrix.shape
    for first in range(0, size, LANES):
        real = less = imaginary = more = splat(0, LANES)
        for j in range(n):
            at, own = 2 * j * size + first, 2 * row * size + j
            a, b = splat(item(rows, own), LANES), splat(item(rows, own + size), LANES)
            c, d = load(matrix, at, LANES), load(matrix, at + size, LANES)
            real, less, imaginary, more = (
                real + a * c,
                less + b * d,
                imaginary + a * d,
                more + b * c,
            )
        store(out, 2 * to * size + first, real - less)
        store(out, (2 * to + 1) * size + first, imaginary + more)


@kernel
def phased_sums(vis: Complexes, baselines: Ints, matrices: Floats, out: Floats) -> None:
    """``vis`` has axes (look, baseline). ``matrices`` is zero, with axes (3, row, part, column)."""
    matrix, n = matrices[0], matrices.shape[1]
    for look in range(len(vis)):
        energy = np.float64(0)
        for value in vis[look]:
            energy += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
        norm = max(np.sqrt(2 / n * energy), TINY**1.5)
        for k in range(len(baselines)):
            i, j, value = baselines[k, 0], baselines[k, 1], vis[look, k] * np.float32(1 / norm)
            matrix[i, 0, j] = matrix[j, 0, i] = value.real
            matrix[i, 1, j], matrix[j, 1, i] = value.imag, -value.imag
        power, strongest = matrix, 0
        for i in range(n):
            matrix[i, 0, i] = SHIFT
        for step in range(SQUARINGS):
            for i in range(n):
                _times(power, i, power, matrices[1 + step % 2], i)
            power = matrices[1 + step % 2]
        for i in range(n):
            matrix[i, 0, i] = INERTIA
            strongest = i if power[i, 0, i] > power[strongest, 0, strongest] else strongest
        gains = matrices[1 + SQUARINGS % 2]  # the first row, and the second for their product
        _times(power, strongest, power, gains, 1)
        for _ in range(ITERATIONS + 1):
            for i in range(gains.shape[2]):
                real, imaginary = gains[1, 0, i] + TINY, gains[1, 1, i]
                size = np.sqrt(np.float64(real) ** 2 + np.float64(imaginary) ** 2)
                gains[0, 0, i], gains[0, 1, i] = real / size, imaginary / size
            _times(gains, 0, matrix, gains, 1)
        total = -INERTIA * n  # the rest of this form holds each baseline twice
        for i in range(n):
            total += gains[0, 0, i] * gains[1, 0, i] + gains[0, 1, i] * gains[1, 1, i]
        out[look] = total * norm / 2
