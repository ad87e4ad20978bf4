"""The two stages of a search, each carried through its unbroken stretches of data.

One process runs both. On many nodes each runs the first, and the coordinator runs the second.
A stretch begins with the first push after a finish, and counters run on from one to the next.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from tercet.bispectrum.frames import Frame, Query
from tercet.config.live import InjectionSettings
from tercet.core.candidate import Candidate
from tercet.core.data import Block, Complexes, Floats, Observation
from tercet.core.pulses import Injection, Pulse
from tercet.core.resident import Resident
from tercet.core.stopwatch import Stopwatch
from tercet.detect.detector import Detector
from tercet.detect.screen import Fetch
from tercet.engines.base import EngineFactory
from tercet.pipeline.injector import Injector
from tercet.pipeline.node import Node
from tercet.plan.plan import Plan, Share
from tercet.rfi.conditioner import Health

_COUNTED = 8  # integrations in which flags were counted, for a fair measure of the present


class NodeStage:
    """Blocks in, frames out, for one share of the band. The engine is opened once."""

    def __init__(self, share: Share, engine_factory: EngineFactory, stopwatch: Stopwatch) -> None:
        self._share, self._stopwatch = share, stopwatch
        self.engine = engine_factory(share)
        self._injection: Injection | None = None
        self.counters: dict[str, int] = {}  # replaced whole, so any thread may read it
        self._tally: tuple[int, Floats]  # integrations counted, and each channel's flags in them
        self._begin()

    def inject(self, injection: Injection) -> None:
        """Add a test pulse to the blocks to come, scaled by the present noise."""
        self._injection, self._noise = injection, np.nan_to_num(self.health().noise)

    def push(self, block: Block, more: bool = False) -> Iterator[Frame]:
        """See ``Node.push``. The block itself is left as it was."""
        if self._finished:
            self._begin()
        injection = self._injection
        if injection and injection.start - len(block.vis) < block.start < injection.stop:
            block = self._with_pulse(block, injection)
        return self._counted(self._node.push(block, more))

    def finish(self) -> Iterator[Frame]:
        """The stretch's last frames. Its rows stay readable until the next push."""
        self._finished, self._injection = True, None
        return self._counted(self._node.finish())

    def rehearse(self, injection: Injection | None = None) -> Iterator[Frame]:
        """A stretch of made-up data, so that kernels compile before real data need them."""
        share, length = self._share, self._share.block_samples
        shape = length, share.n_channels, 2 * share.n_products
        noise = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)
        self._injection, self._noise = injection, np.ones(share.mask.shape, np.float32)
        for start in range(0, (injection.stop if injection else 0) + length, length):
            yield from self.push(Block(start, noise))
        yield from self.finish()
        self.counters = dict.fromkeys(self.counters, 0)

    @property
    def start(self) -> int:
        """Of the block that is being conditioned."""
        return self._node.start

    def visibilities(self, query: Query) -> Complexes:
        return self._node.visibilities(query)

    def health(self) -> Health:
        return self._node.health()

    def usable(self) -> Floats | None:
        """The share of each channel that is being searched; None while that is not yet known."""
        counters = self._node.counters()
        if counters["samples"] < _COUNTED * self._share.block_samples:
            return None
        health = self.health()
        n_counted = counters["sampled_values"] // self._share.mask.size
        flags, (n_before, before) = n_counted * health.flagged_fraction.mean(axis=1), self._tally
        if n_counted >= n_before + _COUNTED:
            self._flagged, self._tally = (
                (flags - before) / (n_counted - n_before),
                (n_counted, flags),
            )
        return np.minimum(np.isfinite(health.noise).mean(axis=1), 1 - self._flagged).clip(0)

    def _with_pulse(self, block: Block, injection: Injection) -> Block:
        """The same on every baseline, which is how the detector knows it."""
        profile = injection.profile(block.start, block.samples.stop)[:, self._share.channels]
        profile = profile.astype(np.float32)
        if isinstance(block.vis, Resident):
            return Block(block.start, dataclasses.replace(block.vis, pulses=profile))
        vis, (time, channel) = np.array(block.vis), np.nonzero(profile)
        vis[time, channel] += profile[time, channel, None] * self._noise[channel]
        return Block(block.start, vis)

    def _begin(self) -> None:
        # A finished node has flushed the engine, and a new one restarts every background. Its
        # history takes no memory until it is written, by when the old one has been freed.
        self._node = Node(self._share, lambda _share: self.engine, self._stopwatch)
        self._earlier, self._finished = self.counters, False
        self._flagged = np.zeros(self._share.n_channels)
        self._tally = 0, self._flagged
        self._count()

    def _counted(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        for frame in frames:
            self._count()
            yield frame
        self._count()

    def _count(self) -> None:
        totals = _added(self._earlier, self._node.counters())
        self.counters = totals | self.engine.counters()  # the engine keeps its own totals


class DetectorStage:
    """Frames of the whole band in, candidates out, with those of test pulses labelled."""

    def __init__(
        self, plan: Plan, fetch: Fetch, injections: InjectionSettings | None, stopwatch: Stopwatch
    ) -> None:
        self._plan, self._fetch, self._stopwatch = plan, fetch, stopwatch
        self._injector = injections and Injector(plan, injections)
        self._detector = Detector(plan, fetch)
        self._totals = dict(self._detector.counters)
        self.observation: Observation | None = None  # of the stretch under way

    def announce(self, observation: Observation, samples: range, ahead: int = 0) -> Pulse | None:
        """Comes before the frames of any samples. Gives a test pulse, if one is due."""
        if self.observation is None:
            plan = self._plan.following(observation)
            self._earlier, self._detector = self._totals, Detector(plan, self._fetch)
            self.observation = observation
            if self._injector:
                self._injector.plan = plan
        pulse = self._injector.schedule(samples, ahead) if self._injector and samples else None
        if pulse is not None:
            self._detector.expect(pulse)
        return pulse

    def push(self, frames: Iterable[Frame]) -> list[Candidate]:
        candidates: list[Candidate] = []
        for frame in frames:
            with self._stopwatch("screen, cluster and vet"):
                candidates += self._detector.push(frame)
        return self._note(candidates)

    def earliest(self) -> int:
        return self._detector.earliest()

    def finish(self) -> list[Candidate]:
        """The events still waiting for data that will not come."""
        candidates = self._note(self._detector.finish())
        if self._injector:
            self._injector.interrupt()
        self.observation = None
        return candidates

    @property
    def counters(self) -> dict[str, int]:
        return self._totals | (self._injector.counters if self._injector else {})

    def problems(self) -> list[str]:
        return self._injector.problems() if self._injector else []

    def _note(self, candidates: list[Candidate]) -> list[Candidate]:
        self._totals = _added(self._earlier, self._detector.counters)
        if self._injector:
            self._injector.judge(candidates)
        return candidates


def _added(earlier: Mapping[str, int], latest: Mapping[str, int]) -> dict[str, int]:
    return {name: earlier.get(name, 0) + count for name, count in latest.items()}
