"""The Python interface for visibilities that come a block at a time."""

from __future__ import annotations

import inspect
import logging
import os
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from tercet.api.recorded import prepare_search, search_settings, wrap
from tercet.config.root import Config
from tercet.core.candidate import Candidate
from tercet.core.data import FLAGGED, Block
from tercet.core.errors import InputError
from tercet.io.files.array import four_axes
from tercet.io.files.in_place import strided_blocks
from tercet.io.files.recording import FileRecording
from tercet.io.gains.apply import CalibratedRecording
from tercet.io.gains.read import GainFiles
from tercet.run.archive.growing import GrowingSearch
from tercet.run.archive.jobs import MIN_INTEGRATIONS

_log = logging.getLogger(__name__)


class Stream:
    """A search from ``stream``. Leaving its ``with`` block frees its memory."""

    def __init__(self, settings: Config, gains: GainFiles | None, layout: dict[str, Any]) -> None:
        self._begin = lambda shape: _Search(shape, settings, gains, layout)
        self._search: _Search | None = None
        self._closed = False

    def __enter__(self) -> Stream:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def push(self, vis: ArrayLike) -> list[Candidate]:
        """Search the next integrations, and return the candidates that are final by now.

        ``vis`` has the axes of ``wrap`` and any length. It may be overwritten once this returns.
        Push NaN for integrations that were lost.
        """
        if self._closed:
            raise InputError("this search has finished; start another with tercet.stream")
        block = four_axes(vis)
        self._search = search = self._search or self._begin(block.shape[1:])
        if block.shape[1:] != search.shape:
            raise InputError(
                f"integrations have had the shape {search.shape}, not {block.shape[1:]}"
            )
        try:
            return search.push(block)
        except BaseException:
            self.close()  # part of the block is in, so the rest would be at the wrong times
            raise

    def finish(self) -> list[Candidate]:
        """End the search, and return the remaining candidates."""
        try:
            return self._search.finish() if self._search else []
        finally:
            self.close()

    def close(self) -> None:
        """End the search without its remaining candidates."""
        search, self._search, self._closed = self._search, None, True
        if search is not None:
            search.close()


class _Search:
    """Gathers integrations in one wrapped block, which is read as ``search`` reads any array."""

    def __init__(
        self, shape: tuple[int, ...], settings: Config, gains: GainFiles | None, layout: Any
    ) -> None:
        self.shape = shape
        shortest = np.zeros((MIN_INTEGRATIONS, *shape), np.complex64)
        (self._job,), self._sieve = prepare_search(wrap(shortest, **layout), settings, gains)
        plan = self._job.plan
        self._block = np.zeros((plan.block_samples, *shape), np.complex64)
        self._recording = cast(FileRecording, wrap(self._block, **layout)._recordings[0])
        self._start = self._count = 0
        self._scaled = False  # there have been data from which to tell the size of garbage
        self._chunks = GrowingSearch(plan, self._job.engine_factory)
        self.close = self._chunks.close

    def push(self, vis: Any) -> list[Candidate]:
        found = []
        while len(vis):
            room = self._block[self._count :]
            part, vis = vis[: len(room)], vis[len(room) :]
            with np.errstate(over="ignore"):
                room[: len(part)] = np.ma.filled(part, FLAGGED)
            self._count += len(part)
            if self._count == len(self._block):
                found += self._chunks.push(self._take(), more=len(vis) >= len(self._block))
        return self._labelled(found)

    def finish(self) -> list[Candidate]:
        found = self._chunks.push(self._take()) if self._count else []
        if np.isnan(self._chunks.pipeline.health().noise).all():
            _log.warning("nothing could be searched; the data are too few, flagged or noiseless")
        return self._labelled(found + self._chunks.finish())

    def _take(self) -> Block:
        start, count, recording = self._start, self._count, self._recording
        self._start, self._count = start + count, 0
        self._block[count:] = FLAGGED
        if not self._scaled:
            self._scaled = recording.rescale()
            self._strided = strided_blocks(recording, len(self._block))
        if isinstance(searched := self._job.searched, CalibratedRecording):
            vis = recording.read(0, count)
            return Block(start, searched.apply(start, vis, vis))
        if self._chunks.pipeline.engine.in_place and self._strided:
            return Block(start, self._strided(0, count))
        return Block(start, recording.read(0, count))

    def _labelled(self, found: list[Candidate]) -> list[Candidate]:
        return [self._job.label(each, self._sieve) for each in found]


def stream(
    *,
    dm_max: float | None = None,
    false_alarms_per_hour: float | None = None,
    gains: GainFiles | None = None,
    config: str | os.PathLike[str] | None = None,
    **layout: Any,
) -> Stream:
    """Start a search to which blocks of visibilities are pushed, for as long as they come.

    However the data are cut, it gives the candidates of ``search``, in the same order, and its
    memory does not grow. It takes the keywords of ``wrap`` and of ``search``.
    """
    inspect.signature(wrap).bind(None, **layout)
    settings = search_settings(config, dm_max, false_alarms_per_hour)
    if settings.engine == "pynq":
        raise InputError("a stream's chunks overlap, so one board cannot search it; use tercet run")
    return Stream(settings, gains, layout)
