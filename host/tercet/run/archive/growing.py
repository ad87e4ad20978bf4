"""The chunks of a recording whose end is not known yet, searched as its blocks come.

It gives what ``run_jobs`` would give for the whole, in the same order. Around each seam two
searches run side by side, since the later chunk exists only if the data go far enough into it.
"""

from __future__ import annotations

import math

from tercet.core.candidate import Candidate
from tercet.core.data import Block
from tercet.engines.base import EngineFactory
from tercet.pipeline.pipeline import Pipeline
from tercet.plan.plan import Plan
from tercet.run.archive.chunks import Seam, chunk_sizes, end_of


class _ChunkSearch:
    def __init__(self, plan: Plan, engine_factory: EngineFactory | None, start: int) -> None:
        self.pipeline = Pipeline(plan, engine_factory)
        self.found: list[Candidate] = []  # and not yet released
        self.start = start or -math.inf  # the first chunk owns pulses that began before the data
        self.behind: Seam | None = None
        self.ahead = Seam(plan, start + chunk_sizes(plan).own)

    def release(self, before: float) -> list[Candidate]:
        due = [each for each in self.found if self.start <= end_of(each) < before]
        self.found = [each for each in self.found if end_of(each) >= before]
        due.sort(key=end_of)
        self.ahead.note(due)
        return self.behind.fresh(due) if self.behind else due


class GrowingSearch:
    """Takes whole blocks in order from sample 0. Only the last may be short."""

    def __init__(self, plan: Plan, engine_factory: EngineFactory | None) -> None:
        self._plan, self._factory, self._sizes = plan, engine_factory, chunk_sizes(plan)
        self._searches = [_ChunkSearch(plan, engine_factory, 0)]

    @property
    def pipeline(self) -> Pipeline:
        return self._searches[0].pipeline

    def push(self, block: Block, more: bool = False) -> list[Candidate]:
        """The candidates that are final, and that no other will come before."""
        searches, seam, released = self._searches, self._searches[0].ahead, []
        if block.start == seam.sample - self._sizes.lead:
            searches.append(_ChunkSearch(self._plan, self._factory, seam.sample))
            searches[1].behind = seam
        elif block.start == seam.sample + self._sizes.tail:
            released = self._end(seam.reach)
        for search in searches:
            search.found += search.pipeline.push(block, more=more)
        current = searches[0]
        return released + current.release(min(current.pipeline.earliest(), current.ahead.reach))

    def finish(self) -> list[Candidate]:
        return self._end(math.inf)

    def close(self) -> None:
        while self._searches:
            self._searches.pop().pipeline.close()

    def _end(self, before: float) -> list[Candidate]:
        search = self._searches.pop(0)
        with search.pipeline:
            search.found += search.pipeline.finish()
        return search.release(before)
