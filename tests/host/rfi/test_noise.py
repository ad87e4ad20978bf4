"""Whitening and the alpha-beta filter."""

import numpy as np
import pytest

from support.arrays import noise, small_observation, small_plan
from tercet.core.data import FLAGGED
from tercet.core.strided import Strided
from tercet.rfi import alpha_beta
from tercet.rfi.background import Background
from tercet.rfi.controls import Controls
from tercet.rfi.noise import NoiseEstimate, mean_differences

OBSERVATION = small_observation()


def estimate(vis):
    noise_estimate = NoiseEstimate(small_plan(OBSERVATION, block_samples=32).share())
    for block in np.split(vis, len(vis) // 32):
        noise_estimate.update(block)
    return noise_estimate.inverse


@pytest.mark.parametrize("unit", [1e-25, 1.0, 1e30])
def test_noise_is_found_in_any_units_under_a_bright_sky(unit):
    inverse = estimate((noise(OBSERVATION, 320) + 100) * np.float32(unit)) * unit
    assert np.mean(inverse**2) == pytest.approx(1, abs=0.01)
    assert inverse.std() < 0.05


def test_a_bright_pulse_barely_moves_the_estimate():
    vis = noise(OBSERVATION, 128)
    vis[[5, 70]] += 1e4
    assert estimate(vis).mean() == pytest.approx(1, abs=0.1)


def test_zeros_and_flags_give_no_weight_and_a_new_level_is_followed():
    vis = noise(OBSERVATION, 320)
    vis[:, 0], vis[:, 1] = 0, FLAGGED
    vis[100:, 2] *= 10
    inverse = estimate(vis)
    assert not inverse[:2].any()
    assert inverse[2].mean() == pytest.approx(0.1, rel=0.1)


def test_the_kernel_matches_numpy(monkeypatch):
    vis = noise(OBSERVATION, 288)
    vis[np.random.default_rng(0).random(vis.shape) < 0.2] = FLAGGED
    vis[7, 3], vis[:, 0], vis[:270, 1], vis[150:, 4] = 1e9, 0, FLAGGED, FLAGGED
    vis[100:, 2] *= 10
    vis[256:, 5] *= 10
    tuned = estimate(vis)
    monkeypatch.setenv("TERCET_NO_NUMBA", "1")
    np.testing.assert_allclose(tuned, estimate(vis), rtol=1e-4)


def subtract(vis):
    ones = np.ones(vis.shape[1:], np.float32)
    coefficients, excise = alpha_beta.coefficients(32, 0, len(vis)), np.zeros(vis.shape[:2], bool)
    return Background(*ones.shape).subtract(vis, Controls(ones, None, coefficients, excise))


def test_a_drifting_sky_cancels_from_the_first_sample():
    ramp = (100 + 0.5j * np.arange(300)).astype(np.complex64)[:, None, None]
    assert np.abs(subtract(ramp)).max() < 1e-2


def test_residuals_have_unit_noise_at_every_age():
    power = (np.abs(subtract(noise(OBSERVATION, 100))) ** 2).mean(axis=(1, 2)) / 2
    assert not power[:2].any()
    np.testing.assert_allclose(power[2:], 1, atol=0.15)


@pytest.mark.parametrize("age", [40, 128, 170, 500])
def test_boxcar_noise_follows_the_filters_age(age):
    impulses = np.eye(age + 8, dtype=np.complex64)[:, None]  # one on each product
    boxcar = subtract(impulses)[age:].sum(axis=0)
    assert np.linalg.norm(boxcar) == pytest.approx(alpha_beta.boxcar_noise(32, 8, age), rel=4e-3)


def test_a_flag_adds_nothing_and_leaves_the_background_alone():
    vis = np.full((50, 1, 1), 7 + 3j, np.complex64)
    vis[20:25] = FLAGGED
    assert not subtract(vis).any()
    vis[20] = 0  # an ordinary value
    assert abs(subtract(vis)[20, 0, 0]) > 5


def test_a_strided_block_is_measured_as_its_copy_is():
    """With a missing integration, zeros, NaNs, values past the limit and unused columns."""
    rng, (n_baselines, n_channels) = np.random.default_rng(0), (28, 75)
    spectra = rng.standard_normal((12, n_baselines, n_channels, 4), np.float32).view(np.complex64)
    for bad in (0, np.nan, complex(1, np.nan), 2e9j):
        spectra[rng.random(spectra.shape) < 0.02] = bad
    times = np.r_[0:5, -1, 6:12] * spectra[0].size
    rows, columns = 2 * n_channels * np.arange(n_baselines), 2 * np.arange(n_channels)[::-1, None]
    layout = rows, rows > 999, columns, 2 * n_channels, 2
    block = Strided(spectra.ravel(), times.clip(-1), *layout, below=1e9)
    estimate = NoiseEstimate(small_plan(small_observation(8, n_channels)).share())
    for vis in (block, np.ascontiguousarray(block[:, :, :])):
        estimate._seen[:] = 0
        estimate._measure(vis, slice(3, n_channels))
        measured = estimate._seen[3:], estimate._seen_count[3:]
        np.testing.assert_allclose(measured, mean_differences(block[:, 3:, :]), rtol=1e-5)
