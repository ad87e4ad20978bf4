"""Rings of recent dedispersed rows, which the bispectra and the vetoes both read.

Narrow boxcars read every row at the full rate. Wide ones read a few rows, added in bins of some
samples, so that their longer past costs little memory. Values are words, as in ``core.packed``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.core.buffers import aligned_zeros
from tercet.core.data import Complexes, Ints
from tercet.core.jit import have_numba
from tercet.core.packed import pack_into, unpack
from tercet.plan.boxcars import bin_samples
from tercet.plan.plan import Share

_SLACK = 64  # words after a ring, since kernels read whole vectors


class Ring:
    """Bin b holds samples ``b * step`` on. It lives at ``ring[b // run % n_slots, :, b % run]``.

    Bins before the first block, and in blocks that were skipped, read as zero.
    """

    def __init__(self, share: Share, step: int, rows: Ints, run: int, spare: int = 0) -> None:
        self.step, self.rows, self.run = step, rows, run
        n_slots = -(-(share.kept_samples(step) + share.block_samples) // (step * run))
        self._n_held, n_slots = run * n_slots, n_slots + spare
        shape = n_slots, len(rows), run, share.n_products
        self.words = aligned_zeros(int(np.prod(shape)) + _SLACK).view(np.uint32)
        self.ring = self.words[:-_SLACK].reshape(shape)
        self.stop = 0  # one past the newest bin
        bins = -1 - np.arange(2 * n_slots * run)  # twice round the ring, backwards
        self._offsets = self._line(0, bins) * share.n_products
        #: For each of the front end's rows, the nearest here that is of the same strip.
        self.place = np.zeros(share.n_rows, np.int64)
        for first, stop in zip(share.row_offsets, share.row_offsets[1:], strict=False):
            own = np.flatnonzero((rows >= first) & (rows < stop))
            middles = (rows[own[1:]] + rows[own[:-1]]) / 2
            self.place[first:stop] = own[np.searchsorted(middles, np.arange(first, stop))]

    def slot(self, bins: Any) -> Any:
        return bins // self.run % len(self.ring)

    @property
    def held(self) -> range:
        """The bins that can be read."""
        return range(self.stop - self._n_held, self.stop)

    def offsets(self) -> Ints:
        """Where the first row of each held bin lies in ``words``, from the newest back."""
        first = -self.stop % (len(self._offsets) // 2)
        return self._offsets[first : first + self._n_held]

    def read(self, rows: Ints, bins: Ints) -> Complexes:
        """Rows at held bins, broadcast against each other, with a last axis (product,)."""
        lines = self._line(self.place[rows], bins)
        return unpack(self.ring.reshape(-1, self.ring.shape[3]).take(lines, axis=0))

    def plain_sums(self, rows: Ints, lasts: Ints, n_bins: int) -> Complexes:
        """Sums of the bins up to ``lasts``, of which those not held count as zero."""
        bins, held = lasts[..., None] - np.arange(n_bins), self.held
        values = self.read(rows[..., None], bins)
        values[(bins < held.start) | (bins >= held.stop)] = 0
        return values.sum(axis=-2)

    def sums(self, rows: Ints, lasts: Ints, n_bins: int, firsts: Ints | None = None) -> Complexes:
        """:meth:`plain_sums`, tuned where there is numba. ``rows`` and ``lasts`` have one shape.

        With ``firsts``, the runs of rows that begin there along the last axis are added together.
        """
        if not have_numba():
            out = self.plain_sums(rows, lasts, n_bins)
            return out if firsts is None else np.add.reduceat(out, firsts, -2)
        from tercet.engines.history_kernel import sums

        begins = np.zeros(rows.shape, bool)
        begins[..., slice(None) if firsts is None else firsts] = True
        n_runs = rows.shape[-1] if firsts is None else len(firsts)
        out = np.empty((*rows.shape[:-1], n_runs, self.ring.shape[3]), np.complex64)
        wanted = self.place[rows].ravel(), lasts.astype(np.int64).ravel(), n_bins
        held, parts = (self.held.start, self.stop), out.reshape(-1).view(np.float32)
        sums(self.words, self.ring.shape, held, *wanted, begins.cumsum() - 1, parts)
        return out

    def _line(self, places: Any, bins: Ints) -> Ints:
        """Where bins of the rows at ``places`` lie, counted in whole runs of products."""
        return (self.slot(bins) * len(self.rows) + places) * self.run + bins % self.run

    def _skip_to(self, start: int) -> None:
        for skipped in range(self.stop, start, self.run)[: len(self.ring)]:
            self.ring[self.slot(skipped)] = 0


class History(Ring):
    """The ring at the full rate, whose slots are blocks. It feeds the others."""

    def __init__(self, share: Share) -> None:
        self.block = share.block_samples
        super().__init__(share, 1, np.arange(share.n_rows), self.block, spare=1)
        self._binned: dict[int, Ring] = {}
        for step in sorted({bin_samples(width) for width in share.widths} - {1}):
            rows = [
                (subband.row + share.row_offsets[subband.strips]).ravel()
                for width, subbands in zip(share.widths, share.boxcar_subbands, strict=True)
                if bin_samples(width) == step
                for subband in subbands
            ]
            self._binned[step] = Ring(share, step, np.unique(np.concatenate(rows)), 1)
        self.start = -self.block  # of the newest block
        self.quiet_from = np.iinfo(np.int64).max // 2  # every row is zero from this sample on
        self._used = False

    def advance(self, start: int | None = None) -> Ints:
        """The slot for the next block, or for a later one, with axes (row, time, product).

        Fill it, and then call :meth:`bin`.
        """
        self.start = self.stop if start is None else start
        for ring in (self, *self._binned.values()):
            if self._used:
                ring._skip_to(self.start // ring.step)
            ring.stop = (self.start + self.block) // ring.step
        self._used = True
        return self.newest

    def bin(self) -> None:
        """Add up the bins that end in the newest block."""
        for step, ring in self._binned.items():
            numbers = np.arange(self.start // step, ring.stop)
            if len(numbers):
                rows, lasts = np.empty((2, len(numbers), len(ring.rows)), np.int64)
                rows[:], lasts[:] = ring.rows, (numbers[:, None] + 1) * step - 1
                words = np.empty((*rows.shape, ring.ring.shape[3]), np.uint32)
                pack_into(self.sums(rows, lasts, step), words)
                ring.ring[ring.slot(numbers), :, 0] = words

    @property
    def newest(self) -> Ints:
        return self.ring[self.slot(self.start)]

    @property
    def coming(self) -> Ints:
        """The slot of the next block, which can be filled while all that is held is read."""
        return self.ring[self.slot(self.stop)]

    def ring_for(self, width: int) -> Ring:
        return self._binned.get(bin_samples(width), self)

    def boxcars(self, rows: Ints, ends: Ints, width: int, firsts: Ints | None = None) -> Complexes:
        """Sums of ``width`` samples up to ``ends``, to the nearest row and bin that are kept."""
        ring = self.ring_for(width)
        lasts = (ends + 1 + ring.step // 2) // ring.step - 1
        return ring.sums(rows, lasts, width // ring.step, firsts)
