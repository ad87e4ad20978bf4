"""Where the tuned kernel keeps each baseline, so that its sums over triples run long and straight.

Cut the antennas into two halves. Every triple has two antennas i < k in one half, and a third, j,
that is in the other half or below i. A pair's triples are then one product of two columns of V_jk.
There are half as many pairs as in the plain order, with sums twice as long. Columns are stored a
few at a time, as *panels* with axes (row, column, part, lane). The upper half's have a row for
every antenna. The lower half's have its own rows, and it reads the others across the upper panels.

The lower half needs V_jk for j > k, the conjugate of what is stored. Its own baselines are
conjugated instead, which conjugates its bispectra and leaves their real parts as they were.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tercet.core.data import Floats, Ints


@dataclass(frozen=True, eq=False)
class Panels:
    size: int  # floats; whatever no baseline fills stays zero
    places: Ints  # (padded baseline,)
    signs: Floats  # (part, padded baseline), 0 for the padding
    #: For each panel: its start, its half's end, the pitch of panels, and the rows before its own.
    #: Then for the upper half's rows: where its columns start, the panels' number, and their pitch.
    spans: Ints


def lay_out(
    baselines: Ints, n_antennas: int, padded: int, columns: int, lanes: int, vectors: int
) -> Panels:
    """An entry takes one or two ``vectors``, and the baselines are ``padded`` to a number."""
    entry = vectors * lanes
    lower = min(columns * round(n_antennas / (2 * columns)), n_antennas)
    row_size, (first, second) = columns * entry, baselines.T
    places = np.zeros(padded, np.int64)  # the padding goes to the start, which none reads
    size, spans, across = entry, [], np.zeros(3, int)
    for own in range(lower, n_antennas), range(lower):
        n_panels = -(-len(own) // columns)
        pitch = (own.start + n_panels * columns) * row_size
        pitch += lanes * (pitch // lanes % 2 == 0)  # kept off powers of two
        for n in range(n_panels):
            n_rows = own.start + n * columns
            spans.append((size + n * pitch, size + n_panels * pitch, pitch, n_rows, *across))
            across[0] += columns * row_size
        held = np.flatnonzero((own.start <= second) & (second < own.stop))
        panel, within = np.divmod(second[held] - own.start, columns)
        places[held] = size + panel * pitch + first[held] * row_size + within * entry
        size, across = size + n_panels * pitch, np.array([size, n_panels, pitch])
    signs = np.zeros((2, padded), np.float32)
    signs[0, : len(baselines)], signs[1, : len(baselines)] = 1, np.where(second < lower, -1, 1)
    return Panels(size, places, signs, np.array(spans, np.int64))
