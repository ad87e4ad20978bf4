"""What every engine does: blocks of visibilities in, dedispersed rows out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from tercet.core.data import Block, Bools, Complexes, Ints, Recording
from tercet.core.jit import Jobs
from tercet.core.packed import pack_into
from tercet.core.resident import Resident
from tercet.core.stopwatch import Stopwatch
from tercet.core.strided import Strided
from tercet.io.read_ahead import read_blocks
from tercet.plan.plan import Share
from tercet.rfi.conditioner import Conditioner, Health
from tercet.rfi.controls import Controls
from tercet.rfi.excision import Impulse


@dataclass(frozen=True, eq=False)
class Conditioning:
    """What became of a block on the way to its rows."""

    live_channels: Ints  # (strip, product); the same object for as long as they do not change
    restarted_at: int | None = None  # where in the block every background began afresh
    impulse: Impulse | None = None
    narrowband: Bools | None = None  # (strip, time): where a channel flashed alone, if any did
    lost: bool = False  # the hardware failed, and the rows are zero


class FrontEnd(Protocol):
    """Measures the noise, flags, subtracts and dedisperses one unbroken stretch of data."""

    def push(self, vis: Complexes | Resident | Strided) -> None:
        """Start on the next whole block, with axes (time, channel, product)."""

    def pull(self, out: Ints) -> Conditioning:
        """Write the oldest pushed block's rows to ``out``, axes (row, time, product).

        They are the words of ``core.packed``. A row is a plain sum of whitened channels, so its
        noise grows as the root of their number.
        """

    def health(self) -> Health: ...

    def counters(self) -> dict[str, int]:
        """Of this stretch."""


class Engine(ABC):
    """Runs one share of a plan, a block of ``share.block_samples`` integrations at a time."""

    #: How many blocks may be pushed and not yet pulled. An engine with a depth above one must
    #: have finished with an array by the time that ``push`` returns.
    depth = 1
    #: Whether it reads a ``Strided`` block where it lies. Others are given it as an array.
    in_place = False

    def __init__(self, share: Share) -> None:
        self.share = share

    @abstractmethod
    def front_end(self, stopwatch: Stopwatch) -> FrontEnd:
        """For a new stretch. The one before is not used again."""

    def blocks(self, recording: Recording, samples: range) -> Generator[Block, None, None]:
        """Part of a recording, by whatever way suits the engine."""
        return read_blocks(
            recording, samples.start, samples.stop, self.share.block_samples, self.in_place
        )

    def begin(self, out: Ints) -> Jobs | None:
        """It may start to write the rows of the next pull, which will be given the same ``out``."""
        return None

    def counters(self) -> dict[str, int]:
        """Running totals worth showing to an operator, such as ``saturations``."""
        return {}

    def close(self) -> None:  # noqa: B027 (most engines hold nothing to release)
        """Release the hardware."""


class ControlledEngine(Engine):
    """One that leaves noise estimates, weights and flags to the host."""

    @abstractmethod
    def submit(self, vis: Complexes, controls: Controls) -> None:
        """Start on a C-contiguous complex64 block with axes (time, channel, product)."""

    @abstractmethod
    def collect(self, out: Complexes) -> bool:
        """Write the oldest submitted block's rows, axes (row, time, product). False if lost."""

    def collect_packed(self, out: Ints) -> bool:
        """The same as words; see :meth:`FrontEnd.pull`."""
        done = self.collect(self._float_rows)
        pack_into(self._float_rows, out)
        return done

    @cached_property
    def _float_rows(self) -> Complexes:
        share = self.share
        return np.empty((share.n_rows, share.block_samples, share.n_products), np.complex64)

    def front_end(self, stopwatch: Stopwatch) -> FrontEnd:
        return _HostFrontEnd(self, stopwatch)


class _HostFrontEnd:
    def __init__(self, engine: ControlledEngine, stopwatch: Stopwatch) -> None:
        self._engine, self._stopwatch = engine, stopwatch
        self._conditioner = Conditioner(engine.share)
        self._in_flight: list[Conditioning] = []

    def push(self, vis: Complexes | Resident | Strided) -> None:
        conditioner = self._conditioner
        block: Any = vis if self._engine.in_place and isinstance(vis, Strided) else np.asarray(vis)
        with self._stopwatch("noise and flags"):
            controls = conditioner.controls(block)
        with self._stopwatch("subtract and dedisperse"):
            self._engine.submit(block, controls)
        self._in_flight.append(
            Conditioning(
                conditioner.live_channels,
                conditioner.restarted_at,
                conditioner.impulse,
                conditioner.narrowband,
            )
        )

    def pull(self, out: Ints) -> Conditioning:
        with self._stopwatch("subtract and dedisperse"):
            if lost := not self._engine.collect_packed(out):
                self._conditioner.restart()
        return replace(self._in_flight.pop(0), lost=lost)

    def health(self) -> Health:
        return self._conditioner.health()

    def counters(self) -> dict[str, int]:
        return self._conditioner.counters


EngineFactory = Callable[[Share], Engine]
