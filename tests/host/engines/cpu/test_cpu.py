"""Each tuned kernel against the few lines of numpy that define it."""

import dataclasses
import itertools

import numpy as np
import pytest

from support.arrays import noise, small_observation, small_plan
from tercet.bispectrum.planes import HostBispectra, reference_planes, triple_sum
from tercet.core.data import FLAGGED
from tercet.core.packed import pack, unpack
from tercet.engines.cpu.engine import CpuEngine
from tercet.engines.cpu.program import compile_program
from tercet.engines.history import History
from tercet.engines.reference import ReferenceEngine
from tercet.rfi import alpha_beta
from tercet.rfi.background import Background
from tercet.rfi.controls import Controls


def sparse(observation):
    return dataclasses.replace(observation, baselines=np.delete(observation.baselines, [1, 7], 0))


PLANS = {
    "three antennas, one channel": lambda: small_plan(small_observation(3, 1)),
    "odd sizes": lambda: small_plan(small_observation(7, 37), subbands=(1, 3), block_samples=13),
    "missing baselines": lambda: small_plan(sparse(small_observation(6)), widths=(1, 3, 20)),
    "summed hands": lambda: small_plan(
        small_observation(5, 24, ("rr", "ll")), polarisations="summed", subbands=(2,)
    ),
    "boxcars made of bins": lambda: small_plan(
        small_observation(4, 16), widths=(2, 32, 96, 256), subbands=(1, 4), block_samples=12
    ),
    "many tiles": lambda: small_plan(small_observation(20, 48, ("rr", "ll")), dm_max=40.0),
    "uneven passes and two groups of tiles": lambda: small_plan(
        small_observation(30, 24, ("rr", "ll")), dm_max=10.0, block_samples=29
    ),
}


@pytest.fixture(params=PLANS)
def plan(request, monkeypatch):
    monkeypatch.setenv("TERCET_THREADS", "2")
    return PLANS[request.param]()


def stream(plan, n_blocks):
    """Blocks and controls with flags, excisions, new weights, restarts and a wild value."""
    rng, block = np.random.default_rng(1), plan.block_samples
    for number in range(n_blocks):
        vis = noise(plan.observation, block, number) + np.complex64(30 - 10j)
        vis[rng.random(vis.shape) < 0.03] = FLAGGED
        if number == 2:
            vis[3, 0, 1] = 1e30
        weight = rng.uniform(0.5, 2, plan.mask.shape).astype(np.float32)
        weight[rng.random(weight.shape) < 0.05] = 0
        weight[0, 1] = 1
        restart = rng.random(weight.shape) < 0.2 if number == 3 else None
        coefficients = alpha_beta.coefficients(plan.background_samples, number * block, block)
        yield vis, Controls(weight, restart, coefficients, rng.random(vis.shape[:2]) < 0.02)


def run(engine_type, plan, n_blocks):
    engine, share, blocks = engine_type(plan.share()), plan.share(), []
    for vis, controls in stream(plan, n_blocks):
        blocks.append(np.zeros((share.n_rows, len(vis), share.n_products), np.complex64))
        engine.submit(vis, controls)
        assert engine.collect(blocks[-1])
    return np.concatenate(blocks, axis=1)


def test_front_end_matches_the_reference(plan):
    tuned, plain = run(CpuEngine, plan, 5), run(ReferenceEngine, plan, 5)
    assert np.isfinite(tuned).all() and tuned.std() > 0.5
    np.testing.assert_allclose(tuned, plain, rtol=1e-3, atol=2e-2)


def test_wide_arrays_take_a_block_in_several_passes():
    share = PLANS["uneven passes and two groups of tiles"]().share()
    assert compile_program(share).pass_samples == 10


def test_reference_is_the_direct_sum_over_channels(plan):
    share = plan.share()
    background = Background(share.n_channels, share.n_products)
    residuals = np.concatenate([background.subtract(*block) for block in stream(plan, 5)])
    direct = np.zeros((share.n_rows, len(residuals), share.n_products), complex)
    for tree, first in zip(share.trees, share.row_offsets, strict=False):
        for (row, channel), delay in np.ndenumerate(tree.delays()):
            direct[first + row, delay:] += residuals[
                : len(residuals) - delay, tree.first_channel + channel
            ]
    np.testing.assert_allclose(run(ReferenceEngine, plan, 5), direct, rtol=1e-5, atol=1e-3)


def test_bispectra_match_the_reference(plan):
    share, rng = plan.share(), np.random.default_rng(2)
    history = History(share)
    typical = np.array(
        [(share.n_antennas * max(w / 4, 1)) ** 1.5 for _, w, _ in share.plane_terms()]
    )
    scale = rng.uniform(
        0.2, 0.4, (len(share.subbands), share.n_polarisations, len(share.baselines))
    )
    if share.sum_polarisations:
        scale[:] = scale[:, :1]
    scale = scale.reshape(len(scale), -1).astype(np.float32)
    tuned, plain = np.empty((2, share.plane_offsets[-1], share.block_samples), np.float32)
    bispectra, n_blocks = HostBispectra(share), share.history_samples // share.block_samples + 3
    for number in range(n_blocks + 2):
        slot = history.advance()
        slot[:] = pack(rng.standard_normal((*slot.shape, 2), np.float32).view(np.complex64)[..., 0])
        if number == n_blocks:  # too bright for integers
            slot[::3, 1] = pack(3e4 * unpack(slot[::3, 1]))
        if number == n_blocks + 1:
            slot[:], history.quiet_from = 0, history.start
        history.bin()
        if number >= n_blocks - 1:
            bispectra.begin(history, scale, tuned).wait()
            reference_planes(share, history, scale, plain)
            assert plain.any() or number > n_blocks
            errors, sizes = (np.abs(each).max(axis=1) for each in (tuned - plain, plain))
            assert np.all(errors <= 0.02 * (sizes + typical))  # rounding to 16 bits
            assert np.linalg.norm(tuned - plain) <= 0.03 * np.linalg.norm(plain)


def test_a_wide_boxcar_is_the_sum_of_its_samples_across_a_gap():
    share = PLANS["boxcars made of bins"]().share()
    history, rng, block = History(share), np.random.default_rng(3), share.block_samples
    rows = np.zeros((share.n_rows, 400 * block, share.n_products), np.complex64)
    for start in [*range(0, 380 * block, block), *range(383 * block, 400 * block, block)]:
        values = rng.standard_normal((*history.newest.shape, 2), np.float32).view(np.complex64)
        rows[:, start : start + block] = values[..., 0]
        history.advance(start)[:] = pack(values[..., 0])
        history.bin()
    for width in share.widths:
        ring = history.ring_for(width)
        end = ring.stop * ring.step - 1
        sums = history.boxcars(ring.rows, np.full(len(ring.rows), end), width)
        expected = rows[ring.rows, end + 1 - width : end + 1].sum(axis=1)
        np.testing.assert_allclose(sums, expected, atol=0.02 * width**0.5)
        lasts = np.resize([ring.held.start + 1, ring.stop + 1], len(ring.rows))
        plain = ring.plain_sums(ring.rows, lasts, 5)
        np.testing.assert_allclose(ring.sums(ring.rows, lasts, 5), plain, atol=1e-4)
        joined = ring.sums(ring.rows, lasts, 5, np.array([0, 3]))
        np.testing.assert_allclose(joined, [plain[:3].sum(0), plain[3:].sum(0)], atol=1e-3)


def test_triple_sum_visits_each_closed_triple_once():
    observation = sparse(small_observation(6, 1))
    vis = noise(observation, 1)[0, 0]
    v = dict(zip(map(tuple, observation.baselines.tolist()), vis, strict=True))
    expected = sum(
        (v.get((i, j), 0) * v.get((j, k), 0) * np.conj(v.get((i, k), 0))).real
        for i, j, k in itertools.combinations(range(6), 3)
    )
    assert triple_sum(vis, observation.baselines, 6) == pytest.approx(expected, rel=1e-5)


@pytest.mark.usefixtures("traceable_buffers")
def test_the_front_end_allocates_nothing_per_block():
    import tracemalloc

    plan = PLANS["many tiles"]()
    engine, share = CpuEngine(plan.share()), plan.share()
    vis, controls = next(stream(plan, 1))
    out = np.zeros((share.n_rows, len(vis), share.n_products), np.complex64)
    engine.submit(vis, controls)
    engine.collect(out)
    tracemalloc.start()
    engine.submit(vis, controls)
    engine.collect(out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < controls.weight.nbytes / 2  # the smallest array that a block involves
