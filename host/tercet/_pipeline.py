"""The whole search in one process: blocks of visibilities in, vetted candidates out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

from tercet._candidate import Candidate
from tercet._data import Block, Recording
from tercet._detect.detector import Detector
from tercet._engines.base import EngineFactory
from tercet._engines.conditioner import Health
from tercet._engines.cpu import open_engine
from tercet._engines.node import Frame, Node
from tercet._plan.plan import Plan
from tercet._sources.read_ahead import read_blocks
from tercet._stopwatch import Stopwatch


class Pipeline:
    def __init__(self, plan: Plan, engine_factory: EngineFactory | None = None) -> None:
        self.plan = plan
        self.stopwatch = Stopwatch()
        self._node = Node(plan.share(), engine_factory or open_engine, self.stopwatch)
        self._detector = Detector(plan, self._node.visibilities)
        self.engine = self._node.engine

    def __enter__(self) -> Pipeline:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def push(self, block: Block) -> list[Candidate]:
        """Search a block of any length. It may start later than the last one ended."""
        return self._detect(self._node.push(block))

    def finish(self) -> list[Candidate]:
        """Search what is left, sweeps that run off the end of the data included."""
        return self._detect(self._node.finish()) + self._detector.finish()

    def counters(self) -> dict[str, int]:
        return self._node.counters() | self._detector.counters

    def health(self) -> Health:
        return self._node.health()

    def close(self) -> None:
        self.engine.close()

    def _detect(self, frames: Iterator[Frame]) -> list[Candidate]:
        candidates: list[Candidate] = []
        for frame in frames:
            with self.stopwatch("screen, cluster and vet"):
                candidates += self._detector.push(frame)
        return candidates


def search_recording(
    recording: Recording,
    plan: Plan,
    engine_factory: EngineFactory | None = None,
    start: int = 0,
    stop: int | None = None,
) -> Iterator[Candidate]:
    """Search samples ``start`` to ``stop``."""
    stop = recording.n_samples if stop is None else stop
    blocks = read_blocks(recording, start, stop, plan.block_samples)
    with Pipeline(plan, engine_factory) as pipeline, closing(blocks):
        for block in blocks:
            yield from pipeline.push(block)
        yield from pipeline.finish()
