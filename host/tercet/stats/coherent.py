"""The coherent test: solve for antenna phases from the event itself, and sum its visibilities.

``coherent_noise`` tabulates what this solver makes of noise, so the two change together.
"""

from __future__ import annotations

import math

import numpy as np

from tercet.core.buffers import aligned_zeros
from tercet.core.data import Complexes, Floats, Ints
from tercet.core.jit import have_numba

SQUARINGS = 3
ITERATIONS = 12
# Both are added to the diagonal of a matrix whose noise eigenvalues lie within +-2.
SHIFT = np.float32(0.7)  # makes the highest eigenvalue the largest in size
INERTIA = np.float32(0.45)  # stops the phases from flipping between two states
TINY = np.float32(1e-20)


def solve_phases(vis: Complexes, baselines: Ints, n_antennas: int) -> Complexes:
    """Unit gains g for which ``g[i] * conj(g[j])`` best matches the phase of each baseline (i, j).

    ``vis`` has axes (..., baseline), with zeros for missing data. The result has axes
    (..., antenna); the phase common to all antennas is arbitrary.
    """
    size = np.abs(vis).astype(float)
    norm = np.sqrt(2 / n_antennas * (size**2).sum(axis=-1, keepdims=True))
    scaled = vis * (1 / np.maximum(norm, TINY**1.5)).astype(np.float32)
    first, second = baselines.T
    matrix = np.zeros((*vis.shape[:-1], n_antennas, n_antennas), np.complex64)
    matrix[..., first, second], matrix[..., second, first] = scaled, scaled.conj()

    # A high power of the matrix is nearly the projection onto its top eigenvector.
    _diagonal(matrix)[:] = SHIFT
    power = matrix
    for _ in range(SQUARINGS):
        power = power @ power
    strongest = _diagonal(power).real.argmax(axis=-1)[..., None, None]
    gains = _unit(power @ np.take_along_axis(power, strongest, axis=-1))

    _diagonal(matrix)[:] = INERTIA
    for _ in range(ITERATIONS):
        gains = _unit(matrix @ gains)
    return gains[..., 0]


def plain_sums(vis: Complexes, baselines: Ints, n_antennas: int) -> Floats:
    """The real part of the sum over the last axis, once its own phases have been taken out."""
    gains = solve_phases(vis, baselines, n_antennas)
    phased = vis * gains[..., baselines[:, 0]].conj() * gains[..., baselines[:, 1]]
    return phased.real.sum(axis=-1, dtype=float)


def coherent_snr(vis: Complexes, baselines: Ints, n_antennas: int) -> Floats:
    """The phased sum over its noise, for unit-noise ``vis`` with axes (event, look, baseline)."""
    if have_numba():
        from tercet.stats.coherent_kernel import LANES, phased_sums

        sums, shape = np.empty(vis.shape[:2]), (3, n_antennas, 2, n_antennas + -n_antennas % LANES)
        looks = np.ascontiguousarray(vis, np.complex64).reshape(-1, len(baselines))
        pairs, matrices = np.array(baselines, np.int64, order="C"), aligned_zeros(math.prod(shape))
        phased_sums(looks, pairs, matrices.reshape(shape), sums.reshape(-1))
    else:
        sums = plain_sums(vis, baselines, n_antennas)
    return sums.sum(axis=1) / np.sqrt(np.maximum(np.count_nonzero(vis, axis=(1, 2)), 1))


def _diagonal(matrix: Complexes) -> Complexes:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrix)


def _unit(values: Complexes) -> Complexes:
    """Zeros, from antennas without data, become ones."""
    values += TINY
    values *= 1 / np.abs(values)
    return values
