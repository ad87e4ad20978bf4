"""Times ``tercet.search`` on a wrapped array, beside the time to read that array once."""

from __future__ import annotations

import resource
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from tercet.api.recorded import Data, prepare_search, search, search_settings
from tercet.core.data import Complexes, Ints, Observation, dispersion_delay_s
from tercet.core.errors import TercetError
from tercet.core.jit import have_numba, thread_count
from tercet.core.pulses import Injection, Pulse
from tercet.io.files.array import ArrayTable
from tercet.io.files.assemble import assemble
from tercet.io.files.formats import usable_pieces
from tercet.pipeline.pipeline import Pipeline

_LOOP_BYTES = 500e6  # beyond the largest caches
_PULSE_SAMPLES = 24  # integrations that hold the pulse and its sweep
_PULSE_SNR = 5.0  # per baseline
_LEAD_SAMPLES = 64
_WARM_UP_SAMPLES = 512
_FLOOR_PASSES = 9


def bench(
    observation: Observation, duration_s: float, config: Path | None = None, stages: bool = True
) -> dict[str, Any]:
    """The input is noise on a steady sky, used over and over, with one pulse that must be found.

    A short search comes first. It compiles the kernels, and uses as much memory as a long one,
    which a virtual machine is slow to give the first time. With ``stages``, the data are then
    searched a second time, for each stage's share.
    """
    if not have_numba():
        raise TercetError("the cpu benchmark needs numba")
    from tercet.cli.bench_floor import read_seconds

    vis, sample_s = _visibilities(observation), observation.integration_s
    n_samples = max(round(duration_s / sample_s), _LEAD_SAMPLES + _PULSE_SAMPLES)
    order = np.resize(np.arange(_PULSE_SAMPLES, len(vis)), n_samples)
    order[_LEAD_SAMPLES : _LEAD_SAMPLES + _PULSE_SAMPLES] = range(_PULSE_SAMPLES)
    search(_wrap(observation, vis, order[:_WARM_UP_SAMPLES]), config=config)

    floors = [read_seconds(vis) for _ in range(_FLOOR_PASSES)]
    start = time.perf_counter()
    candidates = search(data := _wrap(observation, vis, order), config=config)
    cost = (time.perf_counter() - start) / (n_samples * sample_s)
    floors += [read_seconds(vis) for _ in range(_FLOOR_PASSES)]
    if not any(c.is_trigger and abs(c.sample - _LEAD_SAMPLES) <= 8 for c in candidates):
        raise TercetError("the search missed the benchmark's pulse, so its speed means nothing")
    floor = statistics.median(floors) / (len(vis) * sample_s)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "realtime_factor": round(1 / cost, 2),
        "floor_ratio": round(cost / floor, 2),
        "seconds_per_data_second": round(cost, 4),
        "floor_seconds_per_data_second": round(floor, 4),
        "stage_shares": _stage_shares(data, config) if stages else {},
        "data_s": round(n_samples * sample_s, 3),
        "threads": thread_count(),
        "peak_memory_bytes": peak if sys.platform == "darwin" else 1024 * peak,
        "input_bytes": vis.nbytes,
    }


def _visibilities(observation: Observation) -> Complexes:
    """Axes (time, baseline, channel, polarisation). The pulse comes first, and then the loop."""
    rng, n_hands = np.random.default_rng(0), len(observation.polarisations)
    shape = observation.n_baselines, observation.n_channels, 2 * n_hands
    n_looped = max(_PULSE_SAMPLES, int(_LOOP_BYTES / (4 * np.prod(shape, dtype=float))))
    parts = rng.standard_normal((_PULSE_SAMPLES + n_looped, *shape), np.float32)
    parts += 3 * rng.standard_normal(shape, np.float32)
    sweep_s = dispersion_delay_s(1.0, observation.freq_hz[0], observation.freq_hz[-1])
    pulse = Pulse(1, 0.7 * _PULSE_SAMPLES * observation.integration_s / sweep_s, _PULSE_SNR, 2)
    profile = Injection(observation, pulse).profile(0, _PULSE_SAMPLES).astype(np.float32)
    parts[:_PULSE_SAMPLES, :, :, ::2] += profile[:, None, :, None]
    return parts.view(np.complex64)


def _wrap(observation: Observation, vis: Complexes, order: Ints) -> Data:
    """What ``tercet.wrap`` makes of ``vis[order]``, which would not fit in memory."""
    table = ArrayTable(
        vis,
        observation.freq_hz,
        observation.integration_s,
        observation.baselines,
        observation.polarisations,
        None,
    )
    table.repeat(order)
    telescope = observation.telescope
    # Only the array's shape matters to the search, so its axes need not be east, north and up.
    table.describe(telescope.positions_m, telescope.diameter_m, None, None, None)
    return Data(assemble(usable_pieces([table])), ["site", "start_mjd"])


def _stage_shares(data: Data, config: Path | None) -> dict[str, float]:
    (job,), _ = prepare_search(data, search_settings(config, None, None), None)
    start = time.perf_counter()
    with Pipeline(job.plan, job.engine_factory) as pipeline:
        list(pipeline.search(job.searched, range(job.recording.n_samples)))
    whole_s = time.perf_counter() - start
    return {name: round(spent / whole_s, 3) for name, spent in pipeline.stopwatch.seconds.items()}
