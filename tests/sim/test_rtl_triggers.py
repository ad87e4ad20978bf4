"""The rtl and cpu engines give the same triggers."""

import json

import pytest

from support.replay import DM, burst_replay
from tercet.cli import main
from tercet.config.presets import preset_config, preset_observation
from tercet.config.root import Config
from tercet.core.data import Block
from tercet.engines.factory import ConfiguredEngine
from tercet.pipeline.pipeline import Pipeline
from tercet.plan.build import make_plan
from tercet_sim.sky import Pulse, SimulatedRecording, SteadySource, random_gains

POCO = preset_observation("poco")
PER_CHANNEL = POCO.n_channels**0.5  # the simulator's S/Ns are for the whole band


def search(recording, config, engine):
    plan = make_plan(recording.observation, config)
    with Pipeline(plan, ConfiguredEngine(Config(engine=engine))) as pipeline:
        found = pipeline.push(Block(0, recording.read(0, recording.n_samples))) + pipeline.finish()
        return [c for c in found if c.verdict == "trigger"], pipeline.counters()


def same_triggers(recording, config, rel=0.025, trials=0):
    (exact, _), (fixed, counters) = (search(recording, config, name) for name in ("cpu", "rtl"))
    assert [(c.sample, c.width_s) for c in fixed] == [(c.sample, c.width_s) for c in exact]
    assert [c.dm_index for c in fixed] == pytest.approx([c.dm_index for c in exact], abs=trials)
    assert [c.linear_snr for c in fixed] == pytest.approx([c.linear_snr for c in exact], rel=rel)
    return fixed, counters


def poco_sky(*components):
    return SimulatedRecording(POCO, 400, components, gains=random_gains(POCO, 1), seed=2)


# The cpu engine lets a bright pulse into the noise estimate of its own block.
@pytest.mark.parametrize(("snr", "rel"), [(4, 0.025), (1000 * PER_CHANNEL, 0.04)])
def test_a_pulse_beside_a_steady_source_of_100_sigma_in_every_channel(snr, rel):
    sky = poco_sky(SteadySource(100 * PER_CHANNEL, (2e-3, -1e-3)), Pulse(250, 57.0, snr, 2))
    (trigger,), counters = same_triggers(sky, preset_config("poco"), rel)
    assert (trigger.sample, trigger.dm) == (pytest.approx(250, abs=2), pytest.approx(57, abs=2))
    assert counters["saturations"] == 0


def test_a_pulse_beyond_full_scale_is_reported_as_saturated_and_still_triggers():
    sky = poco_sky(Pulse(250, 57.0, 20_000 * PER_CHANNEL, 2))
    (trigger,), counters = search(sky, preset_config("poco"), "rtl")
    assert (trigger.sample, trigger.dm) == (pytest.approx(250, abs=3), pytest.approx(57, abs=3))
    assert counters["saturations"] > 0


def test_the_command_line_on_a_real_file(real_data, tmp_path):
    def candidates(engine):
        path, out = real_data / "hera_2458043.uvh5", tmp_path / engine
        assert main(["search", str(path), "--engine", engine, "--out", str(out)]) == 0
        found = map(json.loads, (out / "candidates.jsonl").read_text().splitlines())
        return [(c["sample"], c["dm"]) for c in found if c["verdict"] == "trigger"]

    assert candidates("rtl") == candidates("cpu")


@pytest.mark.qualify
def test_the_real_burst(real_data):
    """Two neighbouring trials fit it equally, to 0.1% in the cpu engine, so either may lead."""
    (trigger,), _ = same_triggers(burst_replay(real_data, 256, 150), Config(), trials=1)
    assert trigger.dm == pytest.approx(DM, abs=20)
