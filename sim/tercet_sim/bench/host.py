"""The host's work for a second of data, beside a KR260 and without one, by any clock."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tercet.facade.data import Block
from tercet.facade.engine import FpgaEngine, Pipeline
from tercet.facade.plan import Plan, SpeadSettings
from tercet_sim.bench.stand_in import StandInPort, stand_in_engine

Clock = Callable[[], float]
#: The parallel hands, from 16 X-engines.
STREAM = SpeadSettings(cross_hands=False, substreams=16, byte_order="little", sync_unix_s=1.7e9)
_INGEST = ("noise and flags", "subtract and dedisperse")


class Cost(NamedTuple):
    """In the clock's units, for each second of data."""

    ingest: float  # everything before the bispectra
    whole: float
    stages: dict[str, float]


def beside_board(plan: Plan, clock: Clock, n_blocks: int, stream: SpeadSettings = STREAM) -> Cost:
    """From the network logic's log to candidates."""
    with Pipeline(plan, stand_in_engine) as pipeline:
        assert isinstance(pipeline.engine, FpgaEngine)
        port = StandInPort(pipeline.engine, plan.observation, stream)
        waiting: list[Block] = []

        def next_block() -> Block:
            while not waiting:
                port.arrive()
                with pipeline.stopwatch("receive"):
                    waiting.extend(arrival.block for arrival in port.take())
            return waiting.pop(0)

        return _measure(pipeline, next_block, clock, n_blocks)


def without_board(plan: Plan, clock: Clock, n_blocks: int) -> Cost:
    """The cpu engine, given visibilities that have been received and unpacked already."""
    shape = 2, plan.block_samples, plan.observation.n_channels, 2 * plan.observation.n_products
    noise = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)
    blocks = map(Block, itertools.count(0, plan.block_samples), itertools.cycle(noise))
    with Pipeline(plan) as pipeline:
        return _measure(pipeline, blocks.__next__, clock, n_blocks)


def _measure(
    pipeline: Pipeline, next_block: Callable[[], Block], clock: Clock, n_blocks: int
) -> Cost:
    """The first blocks compile the kernels, settle the noise and fill the history."""
    plan, stopwatch, pushing = pipeline.plan, pipeline.stopwatch, 0.0
    stopwatch.clock = clock
    for _ in range(plan.history_samples // plan.block_samples + 4):
        pipeline.push(next_block())
    stopwatch.seconds.clear()
    for _ in range(n_blocks):
        block, start = next_block(), clock()
        pipeline.push(block)
        pushing += clock() - start
    data_s = n_blocks * plan.block_samples * plan.observation.integration_s
    stages = {name: spent / data_s for name, spent in stopwatch.seconds.items()}
    whole = pushing / data_s + stages.get("receive", 0)
    later = sum(spent for name, spent in stages.items() if name not in (*_INGEST, "receive"))
    return Cost(whole - later, whole, stages)
