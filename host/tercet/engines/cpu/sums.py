"""Turns dedispersion trees into a few long sums, for kernels with time across the lanes.

Channels that are only ever added without a shift make one *leaf*. A row of the tree is kept only
where enough others read it; elsewhere its terms go straight into their sums.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tercet.core.data import Ints
from tercet.plan.tree import Tree

_KEEPING = 4  # a row costs as much to store and to carry over as this many terms to add
_Term = tuple[int, int]  # a row and a shift


@dataclass(frozen=True, eq=False)
class Sums:
    """For neighbouring strips. Places count floats, and a row's is where the block begins."""

    channels: list[list[int]]  # of each leaf
    size: int
    n_outputs: int
    firsts: Ints  # (strip + 1,), each strip's first leaf
    leaves: Ints  # (leaf,), their places
    terms: Ints  # (term,), places with their shifts taken off
    steps: Ints  # (step, 2): one past its last term, and its place, or ~n for output n
    past: Ints  # (vector, 2): where each comes from the block before, and where it waits meanwhile


def compile_sums(trees: Sequence[Tree], room: int, lanes: int) -> Sums:
    """Each row has ``room`` floats for a block, and its past is moved ``lanes`` at a time."""
    channels, leaves, terms, steps, firsts, size, n_outputs = [], [], [], [], [0], 0, 0
    past, n_saved = [np.zeros((0, 2), int)], 0
    for tree in trees:
        own, sums = _flatten(tree)
        reach, places = Counter[int](), {}
        for _, added in sums:
            for row, shift in added:
                reach[row] = max(reach[row], shift)
        for row in [*own, *(row for row, _ in sums if row is not None)]:
            places[row] = size + -(-2 * reach[row] // lanes) * lanes
            # Saved vectors overlap, where they begin before the past that is read.
            n_saved += 2 * reach[row]
            backs = np.arange(places[row] - size, 0, -lanes)[:, None]
            past.append([places[row], lanes + n_saved] - backs)
            size = places[row] + room
        channels += [[tree.first_channel + channel for channel in each] for each in own.values()]
        leaves += [places[row] for row in own]
        firsts.append(len(leaves))
        for target, added in sums:
            terms += [places[row] - 2 * shift for row, shift in added]
            steps.append((len(terms), ~n_outputs if target is None else places[target]))
            n_outputs += target is None
    tables = [
        np.array(table, np.int64) for table in (firsts, leaves, terms, steps, np.vstack(past))
    ]
    return Sums(channels, size, n_outputs, *tables)


def _flatten(tree: Tree) -> tuple[dict[int, list[int]], list[tuple[int | None, list[_Term]]]]:
    """The leaves' rows with their channels, and the sums in order: kept rows, and then outputs."""
    readers = np.bincount(np.r_[tree.late, tree.early], minlength=tree.n_rows).tolist()
    leaves = {channel: [channel] for channel in range(tree.n_channels)}
    terms: dict[int, list[_Term]] = {channel: [(channel, 0)] for channel in leaves}
    sums: list[tuple[int | None, list[_Term]]] = []
    additions = zip(tree.late.tolist(), tree.early.tolist(), tree.shift.tolist(), strict=True)
    for row, (late, early, shift) in enumerate(additions, tree.n_channels):
        added = terms[late] + [(each, back + shift) for each, back in terms[early]]
        terms[row] = [(row, 0)]
        if not shift and all(each in leaves and readers[each] == 1 for each in (late, early)):
            leaves[row] = leaves.pop(late) + leaves.pop(early)
        elif (len(added) - 1) * (readers[row] - 1) > _KEEPING:
            sums.append((row, added))
        else:
            terms[row] = added
    sums += [(None, terms[row]) for row in range(tree.n_rows - tree.n_outputs, tree.n_rows)]
    return dict(sorted(leaves.items(), key=lambda leaf: leaf[1])), sums
