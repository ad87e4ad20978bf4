"""Vectors that cover a spectrum where it lies, some channels at a time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tercet.core.data import Ints


@dataclass(frozen=True, eq=False)
class Cover:
    """Each vector serves one set of channels. Its other lanes hold neighbours or cross hands."""

    starts: Ints  # (vector,), in floats from the start of the spectrum
    cells: Ints  # (vector, value): channel * n_hands + hand, or -1 for a lane that is not served
    edges: Ints  # (set + 1,), each set's first vector
    columns: Ints  # (channel, hand), if the vectors were laid end to end


def cover(
    columns: Ints,
    shape: tuple[int, int],
    sets: Iterable[Sequence[int]],
    n_values: int,
    in_memory_order: bool = False,
) -> Cover:
    """Vectors of ``n_values`` complex values, for a spectrum whose ``shape`` is (channel, hand).

    They are cut in the order of each set, so that sums are the same if it is stored backwards.
    """
    (n_places, n_hands), edges = shape, [0]
    size, places = n_values // n_hands, (columns[:, 0] // n_hands).tolist()
    behind = size - 1 if places[-1] < places[0] else 0
    firsts: list[int] = []
    vectors = np.zeros(len(places), int)
    for channels in sets:
        own: list[int] = []
        for channel in channels:
            if not own or not 0 <= places[channel] - own[-1] < size:
                own.append(max(min(places[channel] - behind, n_places - size), 0))
            vectors[channel] = len(firsts) + len(own) - 1
        if in_memory_order and behind:
            vectors[channels], own = 2 * len(firsts) + len(own) - 1 - vectors[channels], own[::-1]
        firsts += own
        edges.append(len(firsts))
    starts, cells = n_hands * np.array(firsts), np.full((len(firsts), n_values), -1)
    served = columns + (n_values * vectors - starts[vectors])[:, None]
    cells.flat[served] = np.arange(served.size)
    return Cover(2 * starts, cells, np.array(edges), served)
