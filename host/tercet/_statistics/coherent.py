"""The coherent test: solve for antenna phases from the event itself, and sum its visibilities."""

from __future__ import annotations

import numpy as np

from tercet._data import Complexes, Floats, Ints

_SQUARINGS = 4
_ITERATIONS = 8


def solve_phases(vis: Complexes, baselines: Ints, n_antennas: int) -> Complexes:
    """Unit gains g for which ``g[i] * conj(g[j])`` best matches the phase of each baseline (i, j).

    ``vis`` has axes (..., baseline), with zeros for missing data. The result has axes
    (..., antenna); the phase common to all antennas is arbitrary.
    """
    matrix = np.zeros((*vis.shape[:-1], n_antennas, n_antennas), np.complex64)
    size = np.abs(vis).max(axis=-1, keepdims=True)
    matrix[..., baselines[:, 0], baselines[:, 1]] = vis / np.where(size > 0, size, 1)
    matrix += matrix.conj().swapaxes(-1, -2)
    norm = np.linalg.norm(matrix, axis=(-2, -1), keepdims=True)
    power = matrix / np.maximum(norm, 1) + np.eye(n_antennas, dtype=np.float32) / n_antennas**0.5
    for _ in range(_SQUARINGS):
        power = power @ power
        power /= np.linalg.norm(power, axis=(-2, -1), keepdims=True)
    column = np.einsum("...ii->...i", power).real.argmax(axis=-1)
    gains = _unit(np.take_along_axis(power, column[..., None, None], axis=-1))
    for _ in range(_ITERATIONS):
        gains = _unit(matrix @ gains + 0.5 * gains)
    return gains[..., 0]


def coherent_snr(vis: Complexes, baselines: Ints, n_antennas: int) -> Floats:
    """The phased sum over its noise, for unit-noise ``vis`` with axes (event, cell, baseline)."""
    gains = solve_phases(vis, baselines, n_antennas)
    phased = vis * gains[..., baselines[:, 0]].conj() * gains[..., baselines[:, 1]]
    counts = np.count_nonzero(vis, axis=(1, 2))
    return phased.real.sum(axis=(1, 2), dtype=float) / np.sqrt(np.maximum(counts, 1))


def _unit(values: Complexes) -> Complexes:
    size = np.abs(values)
    return np.divide(values, size, out=np.ones_like(values), where=size > 1e-30)
