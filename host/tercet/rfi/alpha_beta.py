"""The alpha-beta filter that follows each cell's steady sky, and what it does to noise and pulses.

A cell is one channel of one product. Alpha corrects its level, and beta its slope.

The filter starts as an exact straight-line fit to everything seen so far, so the first
samples of a stream can be searched, and hands over to fixed, critically damped coefficients.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from tercet.core.data import Floats, Ints


def steady_coefficients(background_samples: int) -> tuple[float, float]:
    level = 1 / background_samples
    return level, level**2 / 4


@lru_cache(maxsize=8)
def _schedule(background_samples: int) -> Floats:
    steady_level, steady_slope = steady_coefficients(background_samples)
    n = np.arange(1, 16 * background_samples + 1)
    level = np.maximum(2 * (2 * n - 1) / (n * (n + 1)), steady_level)
    slope = np.maximum(6 / (n * (n + 1)), steady_slope)
    slope[0] = 0
    # The output scale holds the residual's variance at 1 while the fit is still rough.
    # ``a``, ``b`` and ``c`` are the variance of the level, its covariance, and that of the slope.
    scale, (a, b, c) = np.zeros(len(n)), (1.0, 0.0, 0.0)
    for k, (u, v) in enumerate(zip((level + slope)[1:].tolist(), slope[1:].tolist(), strict=True)):
        scale[k + 1], kept = (1 + a) ** -0.5, 1 - u
        a, b, c = (
            kept * (kept * a + 2 * b) + c + u * u,
            (kept - v) * b - kept * v * a + c + u * v,
            v * (v * a - 2 * b) + c + v * v,
        )
    scale[1] = 0  # one sample gives no slope, so a drifting fringe would leak through
    return np.stack([level, slope, scale], axis=1).astype(np.float32)


def coefficients(background_samples: int, age: int, n_samples: int) -> Floats:
    """Alpha, beta and output scale from ``age`` samples after a restart; (time, 3)."""
    return coefficients_at(background_samples, np.arange(age, age + n_samples))


def coefficients_at(background_samples: int, ages: Ints) -> Floats:
    schedule = _schedule(background_samples)
    return schedule[np.minimum(ages, len(schedule) - 1)]


@lru_cache(maxsize=64)
def impulse_response(background_samples: int, age: int | None = None) -> Floats:
    """The output after a unit impulse: the pulse, a negative shadow, then a faint positive echo.

    ``age`` is the pulse's time since a restart; None is long after.
    """
    response, level, slope = np.zeros(32 * background_samples), 0.0, 0.0
    age = len(response) if age is None else age
    for t, row in enumerate(coefficients(background_samples, age, len(response)).tolist()):
        alpha, beta, scale = row
        residual = (t == 0) - level
        response[t] = residual * scale
        slope += beta * residual
        level += alpha * residual + slope
    return response


def boxcar_noise(background_samples: int, width: int, age: float = np.inf) -> float:
    """The standard deviation of a sum of ``width`` consecutive outputs, for unit input noise.

    The outputs of the exact fit are independent. Those of the fixed coefficients, which take over
    at an ``age`` of four background times, are slightly anticorrelated.
    """
    steady = _steady_noise(background_samples, width)
    young = math.exp(-max(age / background_samples - 4, 0) / 1.4)
    return steady + (math.sqrt(width) - steady) * young


@lru_cache(maxsize=64)
def _steady_noise(background_samples: int, width: int) -> float:
    return float(np.linalg.norm(np.convolve(impulse_response(background_samples), np.ones(width))))
