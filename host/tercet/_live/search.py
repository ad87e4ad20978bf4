"""The step from a stream of visibilities to candidates, and its form for one process."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from tercet._candidate import Candidate
from tercet._config.root import Config
from tercet._data import Block, Complexes, Observation
from tercet._engines.base import EngineFactory
from tercet._engines.conditioner import Health
from tercet._inject import Injection
from tercet._live.injector import Injector, trial_pulse
from tercet._pipeline import Pipeline
from tercet._plan.plan import Plan
from tercet._sources.stream import Arrival, IterableSource, Quiet, Source
from tercet._triggers.request import DumpRequest


class Step(NamedTuple):
    """What came of searching some samples. A new observation object starts a new stretch."""

    observation: Observation
    samples: range  # empty at the end of a stretch, when the last candidates come out
    received_s: float  # when the last sample came, on the monotonic clock
    candidates: Sequence[Candidate]
    vis: Complexes | None = None  # the samples as they came, for tercet's own ring


class Search(Protocol):
    """What a station asks of a search, in one process or many, between its steps."""

    @property
    def plan(self) -> Plan: ...

    @property
    def freeze(self) -> Callable[[DumpRequest], object] | None:
        """Raises the firmware's freeze pin, where there is one."""

    def counters(self) -> dict[str, int]:
        """Totals since the start, which never fall."""

    def gauges(self) -> dict[str, float]: ...

    def health(self) -> Health | None: ...

    def problems(self) -> list[str]: ...


class LocalSearch:
    """Opens the engine once, and runs a fresh pipeline on it for each unbroken stretch."""

    def __init__(self, plan: Plan, config: Config, engine_factory: EngineFactory) -> None:
        self.plan, self._silence_s = plan, config.live.silence_s
        self._injector = config.injections and Injector(plan, config.injections)
        self._engine = engine_factory(plan.share())
        pin = getattr(self._engine, "freeze", None)
        self.freeze = pin and (lambda _request: pin())
        self._source: Source = IterableSource(())
        self._pipeline: Pipeline | None = None
        self._last: Step | None = None  # of the stretch under way
        self._earlier: Counter[str] = Counter()  # the counts of the stretches before it
        self._counters = {"samples": 0}

    def __enter__(self) -> LocalSearch:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.close()

    def warm_up(self) -> None:
        """Find a made-up pulse, so that kernels compile before the first real one needs them."""
        plan, length = self.plan, self.plan.block_samples
        injection = Injection(plan.observation, trial_pulse(plan, 3 * length))
        shape = length, plan.observation.n_channels, 2 * plan.observation.n_products
        noise = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)
        pipeline = self._open(plan.observation)
        for start in range(0, injection.stop + length, length):
            vis = noise.copy()
            injection.apply(start, vis)
            pipeline.push(Block(start, vis))
        pipeline.finish()
        self._counters = dict.fromkeys(pipeline.counters(), 0)

    def steps(self, source: Source) -> Iterator[Step | None]:
        """None is a sign of life while no data come."""
        self._source = source
        for item in source:
            if isinstance(item, Quiet):
                yield self._finish() if item.seconds >= self._silence_s else None
                continue
            if self._last is not None and item.observation is not self._last.observation:
                yield self._finish()
            yield self._push(item)
        yield self._finish()

    def counters(self) -> dict[str, int]:
        """Any thread may call this."""
        injections = self._injector.counters if self._injector else {}
        return self._source.counters() | self._counters | injections

    def gauges(self) -> dict[str, float]:
        return self._source.gauges()

    def health(self) -> Health | None:
        return self._pipeline.health() if self._pipeline else None

    def problems(self) -> list[str]:
        return self._source.problems() + (self._injector.problems() if self._injector else [])

    def _open(self, observation: Observation) -> Pipeline:
        # A finished pipeline has flushed the engine, and a new one restarts every background.
        plan = dataclasses.replace(self.plan, observation=observation)
        return Pipeline(plan, lambda _share: self._engine)

    def _push(self, arrival: Arrival) -> Step:
        observation, block, received_s = arrival
        if self._last is None or self._pipeline is None:
            self._pipeline = None  # so that two histories are never in memory together
            self._pipeline = self._open(observation)
        pipeline, injector = self._pipeline, self._injector
        searched = injector.inject(block, pipeline.health) if injector else block
        candidates = self._label(pipeline.push(searched))
        self._count(pipeline)
        samples = range(block.start, block.start + len(block.vis))
        self._last = Step(observation, samples, received_s, candidates, block.vis)
        return self._last

    def _finish(self) -> Step | None:
        last, self._last = self._last, None
        if last is None or self._pipeline is None:
            return None
        candidates = self._label(self._pipeline.finish())
        if self._injector:
            self._injector.interrupt()
        self._count(self._pipeline)
        self._earlier = Counter(self._counters)
        return Step(last.observation, range(0), last.received_s, candidates)

    def _label(self, candidates: list[Candidate]) -> list[Candidate]:
        return self._injector.label(candidates) if self._injector else candidates

    def _count(self, pipeline: Pipeline) -> None:
        totals = {name: self._earlier[name] + n for name, n in pipeline.counters().items()}
        self._counters = totals | self._engine.counters()  # the engine keeps its own totals
