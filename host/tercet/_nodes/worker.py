"""One node, as a Dask actor: it receives its own substreams and turns them into planes."""

from __future__ import annotations

import asyncio
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from tercet._config.root import Config
from tercet._data import Block, Complexes, Observation
from tercet._engines.base import EngineFactory
from tercet._engines.node import Frame, Node, Query
from tercet._errors import TercetError
from tercet._inject import Injection, Pulse
from tercet._nodes.messages import Epoch, Orders, Reply, Report, Status
from tercet._plan.plan import Share
from tercet._sources.spead.receiver import SpeadReceiver
from tercet._sources.stream import Arrival, Quiet

_POLL_S = 0.05
_STATUS_S = 0.25
_HEALTH_S = 60.0
_ABANDONED_S = 120.0  # with no word from a coordinator, the ports and the engine are given up


class NodeWorker:
    """Searches on a thread of its own, at most ``lead_blocks`` ahead of the coordinator."""

    _running: ClassVar[NodeWorker | None] = None

    def __init__(
        self,
        observation: Observation,
        share: Share,
        config: Config,
        engine_factory: EngineFactory,
        lead_blocks: int,
    ) -> None:
        if NodeWorker._running is not None:  # it still holds this process's ports and board
            NodeWorker._running.close()
        self._share, self._lead, self._silence_s = share, lead_blocks, config.live.silence_s
        self._engine = engine_factory(share)
        try:
            self._warm_up()
            self._source = SpeadReceiver(
                observation,
                config.spead,
                share.block_samples,
                channels=share.channels,
                from_sync=True,
            )
        except BaseException:
            self._engine.close()
            raise
        self._changed = threading.Condition()
        self._orders, self._closing = Orders(), False
        self._reports: deque[Report] = deque()
        self._serial = 0
        self._node: Node | None = None
        self._observation: Observation | None = None  # of the stretch under way
        self._arrivals: deque[tuple[range, float]] = deque(maxlen=16)
        self._injection: Injection | None = None
        self._counters: Counter[str] = Counter()  # of the stretches that have ended
        self._failure: Exception | None = None
        self._polled_s, self._status_s, self._health_s = time.monotonic(), -math.inf, -math.inf
        self._thread = threading.Thread(target=self._run, name="tercet-node", daemon=True)
        self._thread.start()
        NodeWorker._running = self

    def endpoints(self) -> tuple[str, ...]:
        return self._source.endpoints

    async def poll(self, orders: Orders) -> Reply:
        """Waits briefly for reports. Being a coroutine, it holds up no query."""
        with self._changed:
            self._orders, self._polled_s = orders, time.monotonic()
            while self._reports and self._reports[0].serial <= orders.received:
                self._reports.popleft()
            self._changed.notify_all()
        for metadata in orders.metadata:
            self._source.announce(metadata)
        if orders.stop:
            self._source.stop()
        return await asyncio.to_thread(self._reply)

    def visibilities(self, query: Query) -> Complexes | None:
        """The search goes on meanwhile, but never as far as the rows that a query can name."""
        node = self._node
        return None if node is None else node.visibilities(query)

    def freeze(self) -> None:
        self._engine.freeze()  # type: ignore[attr-defined]

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._source.stop()
        self._thread.join()
        NodeWorker._running = None

    def _reply(self) -> Reply:
        done = not self._thread.is_alive()
        with self._changed:
            self._changed.wait_for(lambda: self._reports, _POLL_S)
            reports = list(self._reports)
        if self._failure is not None:
            raise self._failure
        now_s, node, status = time.monotonic(), self._node, None
        ended = any(report.frame is None for report in reports)
        if ended or now_s - self._status_s >= _STATUS_S:
            self._status_s, health = now_s, None
            if node is not None and (ended or now_s - self._health_s >= _HEALTH_S):
                self._health_s, health = now_s, node.health()
            counters = self._source.counters() | self._totals() | self._engine.counters()
            status = Status(counters, self._source.gauges(), self._source.problems(), health)
        return Reply(reports, status, done)

    def _totals(self) -> Counter[str]:
        with self._changed:
            totals = self._counters.copy()
            totals.update(self._node.counters() if self._node else {})
            return totals

    def _open(self) -> Node:
        return Node(self._share, lambda _share: self._engine)

    def _warm_up(self) -> None:
        """Kernels compile before the first real block needs them."""
        share, node = self._share, self._open()
        shape = share.block_samples, share.n_channels, 2 * share.n_products
        noise = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)
        deque(node.push(Block(0, noise)), maxlen=0)
        deque(node.finish(), maxlen=0)

    def _run(self) -> None:
        try:
            for item in self._source:
                self._wait_for(0)
                if isinstance(item, Arrival):
                    self._push(item)
                elif isinstance(item, Quiet) and item.seconds >= self._silence_s:
                    self._finish()
            self._finish()
        except Exception as error:  # the coordinator hears of it with its next poll
            self._failure = error
        finally:
            self._source.close()
            self._engine.close()

    def _push(self, arrival: Arrival) -> None:
        observation, block, received_s = arrival
        if observation is not self._observation:
            self._finish()
            self._wait_for(self._serial)  # the last events of that stretch are being vetted
            with self._changed:
                self._counters, self._node = self._totals(), None
            self._node, self._observation = self._open(), observation
        assert self._node is not None
        self._arrivals.append((range(block.start, block.start + len(block.vis)), received_s))
        self._send(self._node.push(self._inject(block, observation, self._node)))

    def _finish(self) -> None:
        if self._node is not None and self._observation is not None:
            self._send(self._node.finish())
            self._report(None)
            self._observation = self._injection = None
            self._arrivals.clear()

    def _inject(self, block: Block, observation: Observation, node: Node) -> Block:
        pulse: Pulse | None = None
        if self._orders.pulse is not None and self._orders.pulse[0].matches(Epoch.of(observation)):
            pulse = self._orders.pulse[1]
        if pulse is not None and (self._injection is None or self._injection.pulse != pulse):
            self._injection, self._noise = Injection(observation, pulse), node.health().noise
        injection = self._injection
        if injection is None or not injection.start - len(block.vis) < block.start < injection.stop:
            return block
        vis = block.vis.copy()
        injection.apply(block.start, vis, self._noise, self._share.channels)
        return Block(block.start, vis)

    def _send(self, frames: Iterator[Frame]) -> None:
        for frame in frames:
            self._report(frame)
            self._wait_for(self._serial + 1 - self._lead)

    def _report(self, frame: Frame | None) -> None:
        assert self._observation is not None
        samples, age_s = range(0), 0.0
        for received, received_s in self._arrivals:
            if frame is not None and 0 <= received.start - frame.start < self._share.block_samples:
                samples = range(samples.start if samples else received.start, received.stop)
                age_s = time.monotonic() - received_s
        with self._changed:
            self._serial += 1
            epoch = Epoch.of(self._observation)
            self._reports.append(Report(self._serial, epoch, frame, samples, age_s))
            self._changed.notify_all()

    def _wait_for(self, serial: int) -> None:
        """Until the coordinator has released that report."""
        with self._changed:
            while not self._closing and time.monotonic() - self._polled_s < _ABANDONED_S:
                if self._orders.released >= serial:
                    return
                self._changed.wait(1.0)
        raise TercetError("the coordinator has gone")
