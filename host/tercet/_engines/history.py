"""The ring of recent dedispersed rows, which the bispectra and the vetoes both read."""

from __future__ import annotations

import numpy as np

from tercet._data import Complexes, Ints
from tercet._plan.plan import Share


class History:
    """Sample t of every row lives at ``ring[t // block % n_slots, :, t % block]``.

    Times count from the first block. Times before it read as zero, since their slots are unused.
    """

    def __init__(self, share: Share) -> None:
        self.block = share.block_samples
        n_slots = -(-share.history_samples // self.block) + 1
        self.ring = np.zeros((n_slots, share.n_rows, self.block, share.n_products), np.complex64)
        self.start = -self.block  # of the newest block

    def advance(self) -> Complexes:
        """The slot for the next block, with axes (row, time, product)."""
        self.start += self.block
        return self.newest

    @property
    def newest(self) -> Complexes:
        return self.ring[self.start // self.block % len(self.ring)]

    @property
    def held(self) -> range:
        """The times that can be read."""
        stop = self.start + self.block
        return range(stop - self.block * len(self.ring), stop)

    def read(self, rows: Ints, times: Ints) -> Complexes:
        """Rows at held times, broadcast against each other, with a last axis (product,)."""
        return self.ring[times // self.block % len(self.ring), rows, times % self.block]
