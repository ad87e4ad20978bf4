"""The whole search in one process: blocks of visibilities in, vetted candidates out."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from tercet._candidate import Candidate
from tercet._data import Block, Complexes, Recording
from tercet._detect.detector import Detector
from tercet._engines.base import EngineFactory
from tercet._engines.conditioner import Health
from tercet._engines.cpu import open_engine
from tercet._engines.node import Node
from tercet._plan.plan import Plan
from tercet._sources.reblock import Reblocker
from tercet._stopwatch import Stopwatch


class Pipeline:
    def __init__(self, plan: Plan, engine_factory: EngineFactory | None = None) -> None:
        self.plan = plan
        self.stopwatch = Stopwatch()
        share = plan.share()
        self._reblocker = Reblocker(share)
        self._node = Node(share, engine_factory or open_engine, self.stopwatch)
        self._detector = Detector(plan, self._node.visibilities)
        self.engine = self._node.engine

    def __enter__(self) -> Pipeline:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def push(self, block: Block) -> list[Candidate]:
        """Search a block of any length. It may start later than the last one ended."""
        return self._search(self._reblocker.push(block))

    def finish(self) -> list[Candidate]:
        """Search what is left, sweeps that run off the end of the data included."""
        flush = self.plan.sweep_samples + self.plan.widths[-1]
        candidates = self._search(self._reblocker.finish(flush))
        while frame := self._node.collect():
            candidates += self._detector.push(frame)
        return candidates + self._detector.finish()

    def counters(self) -> dict[str, int]:
        return self._reblocker.counters | self._node.counters() | self._detector.counters

    def health(self) -> Health:
        return self._node.health()

    def close(self) -> None:
        self.engine.close()

    def _search(self, blocks: Iterator[Block]) -> list[Candidate]:
        candidates: list[Candidate] = []
        for block in blocks:
            if frame := self._node.submit(*block):
                with self.stopwatch("screen, cluster and vet"):
                    candidates += self._detector.push(frame)
        return candidates


def search_recording(
    recording: Recording,
    plan: Plan,
    engine_factory: EngineFactory | None = None,
    start: int = 0,
    stop: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> Iterator[Candidate]:
    """Search samples ``start`` to ``stop``. ``progress`` is told the length of each block done."""
    stop = recording.n_samples if stop is None else stop
    block, observation = plan.block_samples, plan.observation
    buffer: Complexes = np.empty(
        (block, observation.n_channels, observation.n_products), np.complex64
    )
    with Pipeline(plan, engine_factory) as pipeline:
        for edge in range(start - start % block, stop, block):
            first, last = max(edge, start), min(edge + block, stop)
            yield from pipeline.push(
                Block(first, recording.read(first, last, buffer[: last - first]))
            )
            if progress:
                progress(last - first)
        yield from pipeline.finish()
