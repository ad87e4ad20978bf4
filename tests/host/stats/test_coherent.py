import numpy as np
import pytest

from support.trials import unit_noise
from tercet.core.data import all_baselines
from tercet.stats.coherent import coherent_snr, solve_phases

BASELINES = all_baselines(10)


def source(*shape):
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random((*shape, 10)))
    return (gains[..., BASELINES[:, 0]] * gains[..., BASELINES[:, 1]].conj()).astype(np.complex64)


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25])
def test_phases_are_recovered_in_any_units(scale):
    vis = source(4, 3)
    gains = solve_phases(vis * np.float32(scale), BASELINES, 10)
    model = gains[..., BASELINES[:, 0]] * gains[..., BASELINES[:, 1]].conj()
    np.testing.assert_allclose(model, vis, atol=1e-4)


def test_an_uncalibrated_source_gives_the_beamformers_snr():
    snr = coherent_snr(3 * source(500, 2) + unit_noise(500, 2, 45), BASELINES, 10)
    beamformed = 3 * np.sqrt(90)
    assert snr.mean() == pytest.approx(np.sqrt(beamformed**2 + 2 * 9), abs=0.15)  # 18 free phases
    assert snr.std() == pytest.approx(1, abs=0.1)


def test_missing_data_add_neither_signal_nor_noise():
    vis = 2 * source(1, 2) * (BASELINES[:, 0] > 0)
    vis[:, 1] = 0
    assert coherent_snr(vis, BASELINES, 10) == pytest.approx([2 * np.sqrt(36)])


@pytest.mark.filterwarnings("error")
def test_no_data_and_no_events():
    assert coherent_snr(np.zeros((2, 1, 45), np.complex64), BASELINES, 10).tolist() == [0, 0]
    assert coherent_snr(np.zeros((0, 1, 45), np.complex64), BASELINES, 10).shape == (0,)


@pytest.mark.parametrize("n_antennas", [3, 8, 17, 40])
def test_the_kernel_matches_numpy(n_antennas, monkeypatch):
    """In any units, with missing baselines, a dead antenna, an empty look and a signal."""
    rng, baselines = np.random.default_rng(0), all_baselines(n_antennas)
    vis = rng.standard_normal((40, 3, 2 * len(baselines)), np.float32).view(np.complex64)
    vis[:10] += 2j
    vis[rng.random(vis.shape) < 0.1] = vis[5, 1] = vis[6, :, : n_antennas - 1] = 0
    vis[7] *= np.float32(1e25)
    tuned = coherent_snr(vis, baselines, n_antennas)
    monkeypatch.setenv("TERCET_NO_NUMBA", "1")
    np.testing.assert_allclose(tuned, coherent_snr(vis, baselines, n_antennas), rtol=1e-3)
