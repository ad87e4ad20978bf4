"""``tercet.stream`` against ``tercet.search``, which it must equal."""

import json
import tracemalloc

import numpy as np
import pytest

import tercet
from support.archive import CONFIG, OBSERVATION, sky
from support.arrays import small_observation
from support.gains import uvcal
from tercet.config.load import load_config
from tercet.plan.build import make_plan
from tercet.run.archive import chunks
from tercet_sim.sky import Pulse, SimulatedRecording, random_gains
from tercet_sim.sky.gains import baseline_gains

LAYOUT = {"freq_hz": OBSERVATION.freq_hz, "integration_s": 0.005, "start_mjd": 60_000.123456789}


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_OVERLAPS_PER_CHUNK", 2)
    (tmp_path / "a.yaml").write_text(CONFIG)
    return tmp_path / "a.yaml"


def visibilities(n_samples, pulses_at):
    return np.ascontiguousarray(sky(n_samples, pulses_at).read(0, n_samples).swapaxes(1, 2))


def streamed(vis, cuts, **keywords):
    """The candidates, and for each how many integrations had been pushed when it came."""
    found, pushed = [], []
    with tercet.stream(**LAYOUT | keywords) as search:
        for start, stop in zip([0, *cuts], [*cuts, len(vis)], strict=True):
            block = vis[start:stop].copy()
            found += search.push(block)
            block[...] = 1e6
            pushed += [stop] * (len(found) - len(pushed))
        return found + search.finish(), pushed


def records(candidates):
    return [candidate.to_record() for candidate in candidates]


@pytest.mark.parametrize("beyond", [0, 1, 700])
def test_seams_and_ends_wherever_they_fall(config, beyond):
    """The data end just before and after the length at which a third chunk begins to exist."""
    _, own, tail = chunks.chunk_sizes(make_plan(OBSERVATION, load_config(config)))
    n_samples = 2 * own + tail + beyond
    pulses = [300, own - 400, own - 1, own + 150, 2 * own - 60, 2 * own + 1, n_samples - 30]
    vis = visibilities(n_samples, pulses)
    vis[own + 170] += 30  # an impulse, which is reported before the pulse that it follows
    vis[:200], vis[900, 3], vis[1000, 2, 5] = np.nan, 0, 1e30
    expected = tercet.search(tercet.wrap(vis, **LAYOUT), config=config)
    assert sum(each.is_trigger for each in expected) >= 6 and len(expected) >= 7
    cuts = np.sort(np.random.default_rng(beyond + 130).integers(0, n_samples, 60))
    found, pushed = streamed(vis, [0, 1, *cuts.clip(1)], config=config)
    assert records(found) == records(expected)
    assert len(pushed) >= 4


def test_single_integrations_of_any_layout_give_a_pulse_promptly(config):
    vis = np.ma.masked_array(
        visibilities(900, [300])[:, ::-1, ::-1, None].repeat(2, 3).astype(complex)
    )
    vis[:, 4, :, 1] = np.ma.masked
    layout = {"freq_hz": OBSERVATION.freq_hz[::-1], "baselines": OBSERVATION.baselines[::-1]}
    expected = tercet.search(tercet.wrap(vis, **LAYOUT | layout), config=config)
    found, pushed = streamed(vis, range(1, 900), config=config, **layout)
    assert records(found) == records(expected) and found[0].sample == 300
    assert pushed[0] <= 300 + 3 * 128


@pytest.mark.parametrize("use", ["imaging", "summed"])
def test_with_gains_that_change_on_the_way(tmp_path, use):
    observation = small_observation(8, 32, ("xx", "yy"))
    mjds = [observation.mjd(150), observation.mjd(470)]  # the second takes over in mid-block
    drifts = [random_gains(observation, seed, delay_s=0, bandpass=0) for seed in (1, 2)]
    gains = random_gains(observation, delay_s=2e-8) * np.stack(drifts)
    uvcal(observation, gains.transpose(1, 2, 0, 3), mjds).write_calh5(tmp_path / "g.calh5")
    pulses = [Pulse(sample, 60.0, 2.5) for sample in (200, 500)]
    vis = SimulatedRecording(observation, 640, [*pulses, Pulse(330, 260.0, 30.0)]).read(0, 640)
    for half, each in zip(np.split(vis, [310]), gains, strict=True):
        half *= baseline_gains(observation, each)
    vis = vis.reshape(640, 32, 2, -1).transpose(0, 3, 1, 2).copy()
    search = {"imaging": False} if use == "summed" else {}
    (tmp_path / "a.yaml").write_text(json.dumps({"search": search}))
    layout = LAYOUT | {
        "freq_hz": observation.freq_hz,
        "start_mjd": observation.start_mjd,
        "enu_m": np.random.default_rng(0).uniform(-300, 300, (8, 3)) * [1, 1, 0],
        "antenna_names": observation.telescope.antenna_names,
        "site": (34.08, -107.62, 2124.0),
        "phase_centre_deg": observation.phase_centre_deg,
    }
    keywords = {"dm_max": 150, "gains": tmp_path / "g.calh5", "config": tmp_path / "a.yaml"}
    expected = tercet.search(tercet.wrap(vis, **layout), **keywords)
    found, _ = streamed(vis, [7, 300, 333], **layout, **keywords)
    assert records(found) == records(expected)
    assert [each.dm_at_limit for each in found if each.is_trigger] == [False, True, False]
    assert (found[0].ra_deg is None) == (use == "summed")


@pytest.mark.usefixtures("traceable_buffers")
def test_memory_does_not_grow(config):
    noise, sizes = visibilities(1024, []), []
    with tercet.stream(config=config, **LAYOUT) as search:
        search.push(noise)
        tracemalloc.start()
        try:
            for _ in range(16):
                search.push(noise)
                sizes.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
    assert max(sizes[8:]) < 1.2 * max(sizes[:8])


def test_mistakes_are_named(caplog):
    vis = visibilities(2, [])
    with pytest.raises(TypeError, match="integration_s"):
        tercet.stream(freq_hz=OBSERVATION.freq_hz)
    assert tercet.stream(**LAYOUT).finish() == []
    with tercet.stream(dm_max=50, **LAYOUT) as search:
        with pytest.raises(tercet.InputError, match="axes"):
            search.push(vis[0])
        with pytest.raises(tercet.InputError, match="freq_hz must have shape"):
            search.push(vis[..., :5])
        search.push(vis)
        with pytest.raises(tercet.InputError, match="have had the shape"):
            search.push(vis[:, :10])
        assert search.finish() == [] and "too few" in caplog.text
        with pytest.raises(tercet.InputError, match="has finished"):
            search.push(vis)
