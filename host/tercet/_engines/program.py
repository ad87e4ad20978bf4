"""Turns dedispersion trees into a program whose working rows fit the processor's cache.

Additions run depth first, a row's scratch space is reused as soon as its last reader is done,
and a channel that is only ever added without a shift goes straight into that sum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tercet._data import Ints
from tercet._plan.plan import Share
from tercet._plan.tree import Tree

# Columns of a step. Scratch positions count samples and point at the block's first sample.
CHANNEL = 0  # the channel to subtract, or -1 for an addition
NEXT_CHANNEL = 1  # the one after it, to prefetch
LATE = 2  # position of the row to add to, or -1 for none
EARLY = 3  # position of an addition's other row, its shift included
TARGET = 4  # position of the result
OUTPUT = 5  # the front-end row that receives the result instead, or -1
HISTORY = 6  # how many past samples of the result are read later
SAVED = 7  # where they wait between blocks
_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class Program:
    steps: Ints  # (step, column)
    starts: Ints  # (strip + 1,), each strip's first step
    scratch_samples: int
    saved_samples: int


def compile_program(share: Share) -> Program:
    strips = [
        _Scheduler(tree, int(first_row), share.block_samples)
        for tree, first_row in zip(share.trees, share.row_offsets, strict=False)
    ]
    steps = np.concatenate([strip.steps for strip in strips])
    steps[:, SAVED] = np.cumsum(steps[:, HISTORY]) - steps[:, HISTORY]
    leaves = np.flatnonzero(steps[:, CHANNEL] >= 0)
    steps[leaves, NEXT_CHANNEL] = np.roll(steps[leaves, CHANNEL], -1)
    return Program(
        steps=steps,
        starts=np.cumsum([0, *(len(strip.steps) for strip in strips)]),
        scratch_samples=max(strip.scratch_samples for strip in strips),
        saved_samples=int(steps[:, HISTORY].sum()),
    )


class _Scheduler:
    def __init__(self, tree: Tree, first_output: int, block_samples: int) -> None:
        self._tree, self._history = tree, tree.history()
        self._first_output = first_output - (tree.n_rows - tree.n_outputs)
        self._past = int(self._history.max())
        self._slot_samples = self._past + block_samples
        self._readers = np.bincount(np.r_[tree.late, tree.early], minlength=tree.n_rows)
        self._position: dict[int, int] = {}
        self._free: list[int] = []
        self.scratch_samples = 0
        self.steps: list[list[int]] = []

        # Ordering rows by their highest channel, then by level, walks the tree depth first.
        top = list(range(tree.n_channels))
        for early in tree.early:
            top.append(top[early])
        for row in sorted(range(tree.n_channels, tree.n_rows), key=lambda row: (top[row], row)):
            self._add(row)
        if tree.n_channels == 1:
            self._emit(0, channel=0)

    def _add(self, row: int) -> None:
        k = row - self._tree.n_channels
        late, early, shift = self._tree.late[k], self._tree.early[k], self._tree.shift[k]
        late_position = self._operand(late)
        if early < self._tree.n_channels and self._readers[early] == 1 and self._fusable(early):
            self._release(late)
            self._emit(row, channel=early, late=late_position)
        else:
            early_position = self._operand(early) - shift
            self._release(late)  # a sum may overwrite its late row, read in step with it
            self._emit(row, late=late_position, early=early_position)
            self._release(early)

    def _fusable(self, channel: int) -> bool:
        return channel not in self._position and self._history[channel] == 0

    def _operand(self, row: int) -> int:
        if row not in self._position:
            self._emit(row, channel=row)
        return self._position[row]

    def _release(self, row: int) -> None:
        self._readers[row] -= 1
        if self._readers[row] == 0:
            self._free.append(self._position[row])

    def _emit(self, row: int, channel: int = -1, late: int = -1, early: int = -1) -> None:
        step = [-1] * _COLUMNS
        step[CHANNEL] = channel + self._tree.first_channel if channel >= 0 else -1
        step[LATE], step[EARLY], step[HISTORY] = late, early, self._history[row]
        if not self._free:
            self._free.append(self.scratch_samples + self._past)
            self.scratch_samples += self._slot_samples
        step[TARGET] = self._position[row] = self._free.pop()
        if row >= self._tree.n_rows - self._tree.n_outputs:
            step[OUTPUT] = self._first_output + row
            self._free.append(step[TARGET])
        self.steps.append(step)
