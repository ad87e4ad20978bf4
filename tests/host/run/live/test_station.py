"""The live loop in one process, on a simulated sky."""

import dataclasses
import errno
import gc
import math
import os
import threading
import time
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest

from support.arrays import small_observation
from support.live import records
from tercet.config.live import AlertSettings, InjectionSettings, LiveSettings
from tercet.config.root import Config
from tercet.config.schema import Invalid
from tercet.config.search import SearchSettings
from tercet.config.triggers import RingSettings, TriggerSettings
from tercet.core.data import FLAGGED, Block
from tercet.core.errors import TercetError
from tercet.core.geometry import separation_arcsec
from tercet.core.pulses import Injection
from tercet.engines.cpu.engine import open_engine
from tercet.io.files.formats import open_recordings
from tercet.io.streams.source import Arrival, IterableSource, Quiet
from tercet.outputs.folder import OutputFolder, read_candidates
from tercet.pipeline.pipeline import search_recording
from tercet.plan.build import make_plan
from tercet.run.live import jobs
from tercet.run.live.search import LocalSearch
from tercet.run.live.station import Station
from tercet_sim.sky import Pulse, SimulatedRecording, SteadySource, random_gains

OBSERVATION = small_observation()
CONFIG = Config(
    search=SearchSettings(dm_max=150.0, subbands=(1, 4)),
    triggers=TriggerSettings(ring=RingSettings(4.0)),
    live=LiveSettings(report_s=0, metrics=None),
    alerts=AlertSettings("ivo://org.example/test"),
)


def sky(n_samples, *samples, steady=0.0, observation=OBSERVATION, seed=0):
    components = [
        *(Pulse(sample, 80.0, 5.0) for sample in samples),
        SteadySource(steady, (1e-3, 0)),
    ]
    gains = random_gains(observation, 1)
    return SimulatedRecording(observation, n_samples, components, gains=gains, seed=seed)


def blocks(recording, start=0, stop=None):
    stop = stop or recording.n_samples
    for edge in range(start, stop, 32):
        yield recording.observation, Block(edge, recording.read(edge, min(edge + 32, stop)))


class Scripted(IterableSource):
    """Passes on pauses as well as blocks."""

    def __iter__(self):
        for item in self._blocks:
            yield item if isinstance(item, Quiet) else Arrival(*item, time.monotonic())


def run(folder, stream, engine=open_engine, **sections):
    config = dataclasses.replace(CONFIG, **sections)
    with (
        OutputFolder(folder, keep_going=True) as out,
        LocalSearch(make_plan(OBSERVATION, config), config, engine) as search,
        Station(config, search, out) as station,
    ):
        search.warm_up()
        station.run(search.steps(Scripted(stream)))
    return station.monitor.snapshot()


def triggers(folder):
    return [each for each in read_candidates(folder) if each.is_trigger]


def states(folder):
    return [record["state"] for record in records(folder / "triggers.jsonl")]


def test_a_pulse_is_found_as_in_a_file_then_recorded_dumped_and_announced(tmp_path):
    recording = sky(1000, 600)
    snapshot = run(tmp_path, blocks(recording))
    (found,) = read_candidates(tmp_path)
    unlabelled = dataclasses.replace(found, dm_galaxy=None)
    assert [unlabelled] == list(search_recording(recording, make_plan(OBSERVATION, CONFIG)))
    assert states(tmp_path) == ["requested", "sent", "accepted", "completed"]
    (dump,) = open_recordings([tmp_path / "dumps" / f"{found.id}.uvh5"])
    start = round((dump.observation.start_mjd - OBSERVATION.start_mjd) * 86_400 / 5e-3)
    assert start < 600 and start + dump.n_samples > 630
    expected = recording.read(start, start + dump.n_samples)
    np.testing.assert_array_equal(dump.read(0, dump.n_samples), expected)
    assert b'role="observation"' in (tmp_path / "voevents" / f"{found.id}.xml").read_bytes()
    assert snapshot.labelled["triggers", "ring", "completed"] == sum(snapshot.latency_counts) == 1
    assert snapshot.counters["samples"] == 1000


@pytest.mark.parametrize(("subbands", "snr"), [(1, 5.0), (16, 12.0), (4, 40.0)])
def test_the_linear_snr_is_what_a_beam_would_see_however_the_band_is_split(subbands, snr):
    config = Config(search=SearchSettings(dm_max=0.0, subbands=(subbands,)))
    pulses = [Pulse(sample, 0.0, snr) for sample in range(200, 2000, 200)]
    found = search_recording(
        SimulatedRecording(OBSERVATION, 2000, pulses), make_plan(OBSERVATION, config)
    )
    beam = snr * OBSERVATION.n_products**0.5
    assert np.median([each.linear_snr for each in found]) == pytest.approx(beam, rel=0.1)


@pytest.mark.parametrize(("dm", "snr"), [(1400.0, 30.0), (1400.0, 300.0), (2500.0, 30.0)])
def test_a_burst_beyond_the_last_trial_is_one_trigger_and_its_dump_holds_it(tmp_path, dm, snr):
    pulse, search = Pulse(600, dm, snr, 2), SearchSettings(dm_max=1000.0)
    recording = SimulatedRecording(OBSERVATION, 2600, [pulse], gains=random_gains(OBSERVATION, 1))
    run(
        tmp_path,
        blocks(recording),
        search=search,
        triggers=TriggerSettings(ring=RingSettings(30.0)),
    )
    (found,) = triggers(tmp_path)
    assert found.dm_at_limit and states(tmp_path)[-1] == "completed"
    (dump,) = open_recordings([tmp_path / "dumps" / f"{found.id}.uvh5"])
    start, sweep = OBSERVATION.sample_at(dump.observation.start_mjd), Injection(OBSERVATION, pulse)
    assert start < sweep.start and sweep.stop < start + dump.n_samples


def test_the_records_are_on_disk_before_the_pin_is_raised(tmp_path):
    seen = []

    def engine(share):
        made = open_engine(share)
        made.freeze = lambda: seen.append((len(triggers(tmp_path)), states(tmp_path)))
        return made

    run(tmp_path, blocks(sky(900, 600)), engine, triggers=TriggerSettings(pin=True))
    assert seen == [(1, ["requested", "sent"])]


def test_a_pulse_just_before_a_silence_does_not_wait_for_more_data(tmp_path):
    def stream():
        yield from blocks(sky(635, 600))
        yield Quiet(0.1)
        assert not triggers(tmp_path)
        yield Quiet(5.0)
        assert len(triggers(tmp_path)) == 1

    run(tmp_path, stream())


def test_no_break_in_a_bright_sky_makes_a_trigger_and_later_pulses_are_found(tmp_path):
    def elsewhere(**fields):
        return dataclasses.replace(OBSERVATION, **fields)

    def stream():
        rng, recording = np.random.default_rng(0), sky(10**6, 1500, 90_500, 92_500, steady=50)
        for observation, (start, vis) in blocks(recording, 0, 2000):
            lost = rng.random((len(vis), 4)) < (0.9 if 700 < start < 900 else 0.03)
            vis[lost.repeat(8, axis=1)] = FLAGGED
            if start not in (320, 512, 544):
                yield observation, Block(start, vis)
        yield from blocks(recording, 90_000, 91_000)
        yield Quiet(math.inf)
        yield from blocks(recording, 92_000, 93_000)
        slewed = elsewhere(phase_centre_deg=(100.0, 10.0))
        yield from blocks(sky(10**6, 93_500, steady=200, observation=slewed), 93_000, 94_000)
        yield from blocks(sky(1000, 500, steady=5, observation=elsewhere(start_mjd=60_000.2)))

    snapshot = run(tmp_path, stream())
    found = triggers(tmp_path)
    assert [each.sample for each in found] == pytest.approx(
        [1500, 90_500, 92_500, 93_500, 500], abs=2
    )
    assert states(tmp_path).count("completed") == 5
    assert snapshot.counters["samples"] == 6000 - 96
    (dump,) = open_recordings([tmp_path / "dumps" / f"{found[3].id}.uvh5"])
    assert dump.observation.phase_centre_deg == pytest.approx((100.0, 10.0))


@pytest.mark.parametrize("dead", [slice(0, 24), slice(8, 32)])
def test_x_engines_that_drop_out_make_no_trigger(tmp_path, dead):
    def stream():
        for observation, (start, vis) in blocks(sky(4000, steady=30)):
            if start % 800 >= 512:
                vis[:, dead] = FLAGGED
            yield observation, Block(start, vis)

    run(tmp_path, stream())
    assert not triggers(tmp_path)


@pytest.mark.usefixtures("traceable_buffers")
def test_memory_does_not_grow_with_restarts_and_triggers(tmp_path):
    held = []

    def stream():
        for number in range(12):
            restarted = dataclasses.replace(OBSERVATION, start_mjd=60_000.1 + number * 1e-3)
            yield from blocks(sky(256, 160, observation=restarted))
            held.append(tracemalloc.get_traced_memory()[0])
            tracemalloc.start()

    gc.disable()  # a history of a gigabyte must not wait for the collector
    try:
        run(tmp_path, stream(), triggers=TriggerSettings(dry_run=True))
    finally:
        tracemalloc.stop()
        gc.enable()
    assert len(triggers(tmp_path)) == 12
    assert held[-1] < 1.3 * held[2]


def test_injections_are_found_and_labelled_and_raise_nothing(tmp_path):
    recording = sky(3200, 2000)
    snapshot = run(tmp_path, blocks(recording), injections=InjectionSettings(interval_s=4.0))
    tests = [each for each in triggers(tmp_path) if each.injected]
    (real,) = (each for each in triggers(tmp_path) if not each.injected)
    assert real.sample == pytest.approx(2000, abs=2)
    counts = [snapshot.counters[f"injections{kind}"] for kind in ("", "_found", "_missed")]
    assert counts == [3, 3, 0]
    assert [each.snr for each in tests] == pytest.approx([100] * 3, rel=0.6)
    assert {record["id"] for record in records(tmp_path / "triggers.jsonl")} == {real.id}
    assert [path.stem for path in (tmp_path / "dumps").iterdir()] == [real.id]
    assert len((tmp_path / "candidates.cand").read_text().splitlines()) == 1
    for each in tests:
        assert b'role="test"' in (tmp_path / "voevents" / f"{each.id}.xml").read_bytes()


def test_a_bright_pulse_that_crosses_an_injection_still_triggers(tmp_path):
    recording = SimulatedRecording(OBSERVATION, 1200, [Pulse(780, 150.0, 8.0)])
    snapshot = run(tmp_path, blocks(recording), injections=InjectionSettings(4.0, dm=20.0))
    assert [round(each.dm, -1) for each in triggers(tmp_path) if not each.injected] == [150]
    assert (snapshot.counters["injections"], snapshot.counters["injections_missed"]) == (1, 0)


def test_a_missed_injection_makes_the_station_unhealthy(tmp_path):
    snapshot = run(tmp_path, blocks(sky(1600)), injections=InjectionSettings(4.0, snr=0.01))
    assert snapshot.counters["injections_missed"] == 1
    assert "the latest test pulse was not detected" in snapshot.problems


def test_an_injection_beyond_the_search_is_refused(tmp_path):
    with pytest.raises(Invalid, match="last DM"):
        run(tmp_path, [], injections=InjectionSettings(dm=500.0))


def test_a_dry_run_alerts_as_a_test_and_a_held_off_trigger_not_at_all(tmp_path):
    settings = TriggerSettings(dry_run=True, hold_off_s=60, ring=RingSettings(4.0))
    run(tmp_path, blocks(sky(1400, 600, 1000)), triggers=settings)
    assert states(tmp_path) == ["requested", "dry_run", "requested", "held_off"]
    (path,) = (tmp_path / "voevents").iterdir()
    assert b'role="test"' in path.read_bytes()
    assert not list(tmp_path.glob("dumps/*"))


def test_triggering_goes_on_while_the_disk_is_full(tmp_path, monkeypatch):
    frozen = threading.Event()

    def engine(share):
        made = open_engine(share)
        made.freeze = frozen.set
        return made

    def full(_file):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def stream():
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            yield from blocks(sky(900, 600))
            assert frozen.wait(60)
            assert not triggers(tmp_path)

    snapshot = run(tmp_path, stream(), engine, triggers=TriggerSettings(pin=True))
    assert snapshot.counters["write_errors"] > 0
    assert len(triggers(tmp_path)) == 1
    assert states(tmp_path) == ["requested", "sent", "accepted"]


def test_a_dump_is_imaged_its_voevent_updated_and_the_report_written(tmp_path):
    pulse = Pulse(600, 80.0, 8.0, lm=(4e-4, -3e-4))
    recording = SimulatedRecording(OBSERVATION, 900, [pulse])
    snapshot = run(tmp_path, blocks(recording), live=LiveSettings(calibrated=True))
    (found,) = triggers(tmp_path)
    first, update = (
        ElementTree.parse(tmp_path / "voevents" / f"{found.id}{kind}.xml")
        for kind in ("", ".update")
    )
    position_deg = [float(update.findtext(f".//{axis}")) for axis in ("C1", "C2")]
    error_arcsec = 3600 * float(update.findtext(".//Error2Radius"))
    assert separation_arcsec(position_deg, recording.position_deg(pulse)) < 3 * error_arcsec < 10
    assert update.findtext(".//EventIVORN") == first.getroot().get("ivorn")
    assert snapshot.labelled["images", "localised"] == 1
    assert found.id in (tmp_path / "report.html").read_text()


def test_jobs_run_at_low_priority_and_their_failures_come_back():
    assert jobs.Child(jobs.LOWEST_PRIORITY, os.nice, 0).result(600) == 19
    with pytest.raises(TercetError, match="invalid literal"):
        jobs.Child(0, int, "x").result(120)
    with pytest.raises(TercetError, match="status 3"):
        jobs.Child(0, os._exit, 3).result(120)
    with pytest.raises(TercetError, match="more than"):
        jobs.Child(0, time.sleep, 600).result(0.1)
