"""From the heaps of some integrations to a block of visibilities."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from tercet.core.data import FLAGGED, Complexes, Ints
from tercet.io.streams.corner_turn import CornerTurn
from tercet.io.streams.spead.layout import Layout
from tercet.io.streams.spead.wire import Heap

_GROUP_BYTES = 1 << 18  # small heaps are joined in the cache, which costs less than a call for each
_Spans = list[list[tuple[int, int]]]  # for each integration, its heaps' first channels and counts


class Unpacker:
    """``channels`` are the stream's numbers for those wanted, in the block's order."""

    def __init__(self, layout: Layout, channels: range) -> None:
        self._channels, self._n_products = channels, layout.n_wire_products
        self._absent = np.flatnonzero(layout.absent)
        self._turn = CornerTurn(layout.index, layout.conjugate)
        self.counters = self._turn.counters
        self._spans: _Spans = []  # of the last block, which the next usually repeats
        self._places = _places(self._spans, channels)

    def unpack(self, integrations: Sequence[Collection[Heap]], out: Complexes) -> None:
        """Fills ``out`` (time, channel, product), with flags where no heap came."""
        heaps = [heap for each in integrations for heap in each]
        rows_out = out.reshape(-1, out.shape[-1])
        spans = [[(heap.first_channel, heap.n_channels) for heap in each] for each in integrations]
        if spans != self._spans:
            self._spans, self._places = spans, _places(spans, self._channels)
        rows, lost = self._places

        group, start, stop = [], 0, 0
        for heap, following in zip(heaps, [*heaps[1:], None], strict=False):
            group.append(heap.payload)
            stop += heap.n_channels
            full = 8 * self._n_products * (stop - start) >= _GROUP_BYTES
            if full or following is None or following.swapped != heap.swapped:
                words = np.frombuffer(b"".join(group) if group[1:] else group[0], np.uint64)
                self._turn(
                    words.reshape(stop - start, -1), rows[start:stop], rows_out, heap.swapped
                )
                group, start = [], stop
        rows_out[lost] = FLAGGED
        rows_out[:, self._absent] = FLAGGED


def _places(spans: _Spans, channels: range) -> tuple[Ints, Ints]:
    """For the heaps' rows end to end, their rows in the block or -1; and the rows left out."""
    times = np.repeat(np.arange(len(spans)), np.array([len(each) for each in spans], np.int64))
    firsts, counts = np.array([span for each in spans for span in each], np.int64).reshape(-1, 2).T
    wire = np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)
    channel = (wire - channels.start) * channels.step
    wanted = (channel >= 0) & (channel < len(channels))
    rows = np.where(wanted, np.repeat(times, counts) * len(channels) + channel, -1)
    lost = np.ones(len(spans) * len(channels), bool)
    lost[rows[wanted]] = False
    return rows, np.flatnonzero(lost)
