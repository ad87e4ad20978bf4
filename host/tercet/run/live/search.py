"""The step from a stream of visibilities to candidates, and its form for one process."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from tercet.config.root import Config
from tercet.core.candidate import Candidate
from tercet.core.data import Complexes, Floats, Observation
from tercet.engines.base import EngineFactory
from tercet.io.streams.source import Arrival, IterableSource, Source, XEngine, stretches
from tercet.pipeline.pipeline import Pipeline
from tercet.plan.plan import Plan
from tercet.rfi.conditioner import Health
from tercet.trigger.request import DumpRequest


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

    def usable(self) -> Floats | None:
        """The share of each channel that is being searched now, where that is known."""

    def x_engines(self) -> list[XEngine]: ...

    def problems(self) -> list[str]: ...


class LocalSearch:
    """A pipeline that is fed by a live source."""

    def __init__(self, plan: Plan, config: Config, engine_factory: EngineFactory) -> None:
        self.plan, self._silence_s = plan, config.live.silence_s
        self._pipeline = pipeline = Pipeline(plan, engine_factory, config.injections)
        self.warm_up, self.health, self.usable = pipeline.warm_up, pipeline.health, pipeline.usable
        self.engine = pipeline.engine
        pin = getattr(pipeline.engine, "freeze", None)
        self.freeze = pin and (lambda _request: pin())
        self._source: Source = IterableSource(())

    def __enter__(self) -> LocalSearch:
        return self

    def __exit__(self, *_: object) -> None:
        self._pipeline.close()

    def steps(self, source: Source) -> Iterator[Step | None]:
        """None is a sign of life while no data come."""
        self._source = source
        for item in stretches(source, self._silence_s):
            if isinstance(item, Arrival):
                observation, block, received_s = item
                behind = source.gauges().get("queue_fraction", 0) > 0
                candidates = self._pipeline.push(block, observation, more=behind)
                yield Step(observation, block.samples, received_s, candidates, block.vis)
            elif item is None:
                yield Step(observation, range(0), received_s, self._pipeline.finish())
            else:
                yield None

    def counters(self) -> dict[str, int]:
        """Any thread may call this."""
        return self._source.counters() | self._pipeline.counters()

    def gauges(self) -> dict[str, float]:
        return self._source.gauges()

    def x_engines(self) -> list[XEngine]:
        return self._source.x_engines()

    def problems(self) -> list[str]:
        return self._source.problems() + self._pipeline.problems()
