"""The whole search in one process: blocks of visibilities in, vetted candidates out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing

from tercet.config.live import InjectionSettings
from tercet.core.candidate import Candidate
from tercet.core.data import Block, Observation, Recording
from tercet.core.pulses import Injection
from tercet.core.stopwatch import Stopwatch
from tercet.engines.base import EngineFactory
from tercet.engines.cpu.engine import open_engine
from tercet.pipeline.injector import trial_pulse
from tercet.pipeline.stages import DetectorStage, NodeStage
from tercet.plan.plan import Plan


class Pipeline:
    """Searches one unbroken stretch after another: :meth:`finish` ends each."""

    def __init__(
        self,
        plan: Plan,
        engine_factory: EngineFactory | None = None,
        injections: InjectionSettings | None = None,
    ) -> None:
        self.plan, self.stopwatch = plan, Stopwatch()
        self._node = node = NodeStage(plan.share(), engine_factory or open_engine, self.stopwatch)
        self.engine, self.health, self.usable = node.engine, node.health, node.usable
        try:
            self._detector = DetectorStage(plan, node.visibilities, injections, self.stopwatch)
        except BaseException:
            self.close()
            raise
        self.problems = self._detector.problems

    def __enter__(self) -> Pipeline:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def warm_up(self) -> None:
        """Find a made-up pulse, so that the first real one waits for no compiler or table."""
        plan = self.plan
        injection = Injection(plan.observation, trial_pulse(plan, 3 * plan.block_samples))
        detector = DetectorStage(plan, self._node.visibilities, None, self.stopwatch)
        detector.announce(plan.observation, range(0))
        detector.push(self._node.rehearse(injection))
        detector.finish()

    def push(
        self, block: Block, observation: Observation | None = None, more: bool = False
    ) -> list[Candidate]:
        """Search a block of any length. It may start later than the last one ended.

        ``observation`` gives the stretch's start and pointing, where they are not the plan's.
        If ``more`` follows at once, the work overlaps, and some candidates come a block later.
        """
        observation = observation or self.plan.observation
        if pulse := self._detector.announce(observation, block.samples):
            self._node.inject(Injection(observation, pulse))
        return self._detector.push(self._node.push(block, more))

    def earliest(self) -> int:
        """No candidate of this stretch that is still to come ends before this sample."""
        return self._detector.earliest()

    def finish(self) -> list[Candidate]:
        """Search what is left, sweeps that run off the end of the data included."""
        if self._detector.observation is None:
            return []
        return self._detector.push(self._node.finish()) + self._detector.finish()

    def search(
        self, recording: Recording, samples: range, progress: Callable[[range], object] = len
    ) -> Iterator[Candidate]:
        """Search part of a recording as one stretch. ``progress`` hears of each block."""
        with closing(self.engine.blocks(recording, samples)) as blocks:
            for block in blocks:
                yield from self.push(block, more=True)
                progress(block.samples)
        yield from self.finish()

    def counters(self) -> dict[str, int]:
        """Totals over every stretch. Any thread may call this."""
        return self._node.counters | self._detector.counters

    def close(self) -> None:
        self.engine.close()


def search_recording(
    recording: Recording,
    plan: Plan,
    engine_factory: EngineFactory | None = None,
    start: int = 0,
    stop: int | None = None,
) -> Iterator[Candidate]:
    """Search samples ``start`` to ``stop``."""
    with Pipeline(plan, engine_factory) as pipeline:
        yield from pipeline.search(
            recording, range(start, recording.n_samples if stop is None else stop)
        )
