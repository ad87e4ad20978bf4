from support.arrays import small_observation, small_plan
from tercet.core.data import Block
from tercet.pipeline.pipeline import Pipeline
from tercet_sim.sky import Impulse, Pulse, SimulatedRecording


def test_overlapping_the_blocks_changes_no_candidate(monkeypatch):
    monkeypatch.setenv("TERCET_THREADS", "2")
    observation = small_observation(12, 128, ("xx", "yy"))
    events = [Pulse(150, 80, 4, 2), Impulse(60, 5.0), Pulse(1500, 40, 4, 8)]
    sky, found = SimulatedRecording(observation, 1700, events), {}
    for more in (False, True):
        with Pipeline(small_plan(observation, subbands=(1, 4))) as pipeline:
            starts = [*range(0, 400, 50), *range(1300, 1700, 50)]  # with a gap
            blocks = (Block(start, sky.read(start, start + 50)) for start in starts)
            found[more] = [c for block in blocks for c in pipeline.push(block, more=more)]
            found[more] += pipeline.finish()
    assert found[True] == found[False]
    assert [each.verdict for each in found[True]].count("trigger") == 2
