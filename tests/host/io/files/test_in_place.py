"""A wrapped array gives the same values, and the same search, in place as when it is copied."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import tercet
from support.arrays import small_observation, small_plan
from tercet.core.data import Block, all_baselines
from tercet.core.packed import unpack
from tercet.core.strided import Strided
from tercet.engines.cpu.engine import CpuEngine
from tercet.engines.reference import ReferenceEngine
from tercet.io.files.in_place import strided_blocks
from tercet.pipeline.pipeline import Pipeline, search_recording
from tercet.run.selftest.vectors import blocks_for
from tercet_sim.sky import Impulse, Pulse, SimulatedRecording

OBSERVATION = small_observation(10, 37, ("xx", "yy"))
PAIRS, FREQ_HZ = all_baselines(10), OBSERVATION.freq_hz


@pytest.fixture(scope="module")
def vis():
    """Axes (time, baseline, channel, polarisation), with every kind of missing value."""
    sky = SimulatedRecording(OBSERVATION, 301, [Pulse(150, 80, 4, 2), Impulse(60, 5.0)])
    vis = sky.read(0, 301).reshape(301, 37, 2, -1).transpose(0, 3, 1, 2).copy()
    rng = np.random.default_rng(0)
    for value in (0, -0.0, np.nan, complex(1, np.nan), complex(np.inf, 1), complex(1, -3e37)):
        vis[rng.random(vis.shape) < 0.002] = value
    vis[200] = 0
    return vis


def shuffled(vis):
    """Baselines in any order and direction, with an autocorrelation among them."""
    order, turned = np.random.default_rng(1).permutation(45), np.arange(45) % 3 == 0
    pairs = np.where(turned[:, None], PAIRS[:, ::-1], PAIRS)[order]
    vis = np.where(turned[:, None, None], vis.conj(), vis)[:, order]
    vis = np.concatenate([np.ones_like(vis[:, :1]), vis], axis=1)
    return np.ascontiguousarray(vis), {"baselines": np.vstack([[4, 4], pairs])}


FORMS = {
    "plain": lambda vis: (vis, {}),
    "shuffled": shuffled,
    "descending": lambda vis: (vis[:, :, ::-1].copy(), {"freq_hz": FREQ_HZ[::-1]}),
    "four hands": lambda vis: (
        vis.take([1, 0, 0, 0], 3),
        {"polarisations": ["yy", "xy", "yx", "xx"]},
    ),
    "complex128": lambda vis: (vis.astype(complex), {}),
    "masked": lambda vis: (np.ma.masked_array(np.where(vis == 0, 7, vis), vis == 0), {}),
    "a view": lambda vis: (np.repeat(vis, 2, axis=1)[:, ::2], {}),
}


def approx(candidate):
    """Channels are added in another order, which moves a few values by their last bit."""
    near = partial(pytest.approx, rel=1e-3, abs=1e-3, nan_ok=True)
    return {k: near(v) if isinstance(v, float) else v for k, v in vars(candidate).items()}


def wrapped(vis, options):
    options = {"freq_hz": FREQ_HZ, "integration_s": 5e-3} | options
    return tercet.wrap(vis, **options)._recordings[0]


@pytest.mark.parametrize("form", FORMS)
def test_the_values_and_the_candidates_are_those_of_a_copy(vis, form, monkeypatch):
    monkeypatch.setenv("TERCET_THREADS", "2")
    monkeypatch.setattr("tercet.rfi.noise._VALUES_PER_BLOCK", 40_000)  # a third of the weights
    recording = wrapped(*FORMS[form](vis))
    strided, copy = strided_blocks(recording, 301)(0, 301), wrapped(vis, {}).read(0, 301)
    np.testing.assert_array_equal(strided[:, :, :], copy)
    np.testing.assert_array_equal(np.asarray(strided), copy)

    with Pipeline(small_plan(recording.observation, subbands=(1, 3))) as pipeline:
        found = list(pipeline.search(recording, range(301)))
        noise = pipeline.health().noise
        copied = pipeline.push(Block(0, copy)) + pipeline.finish()
        assert [vars(each) for each in found] == [approx(each) for each in copied]
        np.testing.assert_array_equal(noise, pipeline.health().noise)
    assert [each.verdict for each in found].count("trigger") == 1 < len(found)


@pytest.mark.parametrize("form", ["shuffled", "descending", "complex128", "masked", "a view"])
def test_the_same_channels_and_hands_give_the_very_same_candidates(vis, form):
    def search(recording):
        return list(search_recording(recording, small_plan(recording.observation, subbands=(1, 3))))

    assert search(wrapped(*FORMS[form](vis))) == search(wrapped(vis, {}))


@pytest.mark.parametrize(
    ("n_channels", "hands", "block_samples", "dm_max", "unit"),
    [
        (16, 1, 8, 0.0, 1.0),
        (37, 2, 24, 900.0, 1e-25),
        (75, 1, 40, 3000.0, 1e25),
        (9, 4, 16, 500.0, 1.0),
        (1100, 2, 16, 1000.0, 1.0),
    ],
)
@pytest.mark.parametrize("kind", ["noise", "bright", "flags", "weights"])
def test_the_rows_are_those_of_numpy(kind, n_channels, hands, block_samples, dm_max, unit):
    observation = small_observation(7, n_channels, ("xx", "yy")[:hands])
    share = small_plan(observation, block_samples=block_samples, dm_max=dm_max).share()
    engines = CpuEngine(share), ReferenceEngine(share)
    rows = np.zeros((2, share.n_rows, block_samples, share.n_products), np.uint32)
    n_hands, baselines = share.n_polarisations, np.arange(21)
    for vis, controls in blocks_for(share, kind, 4):
        vis *= np.float32(unit)
        vis[1, 2, 3] *= 1e6
        controls = replace(controls, weight=controls.weight / np.float32(unit))
        spectra = np.ones((block_samples, 21, n_channels, hands), np.complex64)
        spectra[..., :n_hands] = np.moveaxis(vis.reshape(*vis.shape[:2], n_hands, 21), 3, 1)
        size, columns = spectra[0, 0].size, np.arange(spectra[0, 0].size).reshape(-1, hands)
        places = 21 * size * np.arange(block_samples), size * baselines, baselines < 0
        strided = Strided(spectra.ravel(), *places, columns[:, :n_hands], size, hands)
        for engine, block, out in zip(engines, (strided, vis), rows, strict=True):
            engine.submit(block, controls)
            engine.collect_packed(out)
        np.testing.assert_allclose(unpack(rows[0]), unpack(rows[1]), rtol=0.012, atol=0.02)
    assert rows.any()


def test_a_stretch_takes_no_weights_from_the_one_before(vis):
    louder = vis.view(np.float32) * np.linspace(1, 9, 37, dtype=np.float32)[:, None]
    recording, loud = wrapped(vis, {}), wrapped(louder.view(np.complex64), {})
    with Pipeline(small_plan(recording.observation)) as pipeline:
        first, _, again = (
            list(pipeline.search(r, range(301))) for r in (recording, loud, recording)
        )
    assert first == again != []


def test_channels_in_no_order_are_left_to_be_sorted(vis):
    order = np.random.default_rng(0).permutation(37)
    assert strided_blocks(wrapped(vis[:, :, order], {"freq_hz": FREQ_HZ[order]}), 8) is None
