"""Between the pipeline's arrays and the order of tiles on the bus. Buffers are flat uint32."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from tercet._data import Complexes, Ints
from tercet._engines.fpga import formats as f
from tercet._engines.fpga.layout import Job, Layout, Segment
from tercet._engines.fpga.quantise import Codes, quantise
from tercet._engines.tiles import flat
from tercet._jit import have_numba, run_jobs, threads_for

_WORD_TYPES = {1: np.uint32, 2: np.uint64, 4: np.complex128}  # only ever copied
_ROW_UNIT = np.float32(1 / f.CHANNEL_SIGMA)


def to_tiles(values: Ints, groups: range, width: int, fill: int) -> Ints:
    """From axes (..., value) to (group, ..., value within the group), filling the last group."""
    tiles = np.full((*values.shape[:-1], len(groups) * width), fill, values.dtype)
    chosen = values[..., groups.start * width : groups.stop * width]
    tiles[..., : chosen.shape[-1]] = chosen
    return np.moveaxis(tiles.reshape(*values.shape[:-1], len(groups), width), -2, 0)


class Packer:
    def __init__(self, layout: Layout) -> None:
        self._lanes, self._n_samples = layout.build.lanes, layout.block_samples
        self._tuned = have_numba()

    def _part(self, buffer: Ints, segment: Segment, stream: str) -> Ints:
        """A segment's share of a job's buffer, with axes (group, the rest)."""
        start, size = (
            getattr(beats, stream) * self._lanes for beats in (segment.start, segment.tile)
        )
        return buffer[start : start + len(segment.groups) * size].reshape(-1, size)

    def pack_cells(self, job: Job, cells: Ints, buffer: Ints) -> None:
        """``cells`` has axes (channel, product)."""
        for segment in job.segments:
            tiles = to_tiles(cells[segment.channels], segment.groups, self._lanes, 0)
            self._part(buffer, segment, "cells").reshape(tiles.shape)[:] = tiles

    def pack_samples(self, job: Job, samples: Ints, buffer: Ints) -> None:
        """``samples`` is int16 with axes (time, channel, part)."""
        for segment in job.segments:
            self._place(segment, samples[:, segment.channels], buffer)

    def _place(self, segment: Segment, samples: Ints, buffer: Ints) -> None:
        tiles = to_tiles(samples, segment.groups, 2 * self._lanes, f.FLAG)
        word = _WORD_TYPES[self._lanes]
        self._part(buffer, segment, "input").view(word).reshape(*tiles.shape[:-1], 1)[:] = (
            tiles.view(word)
        )

    def pack(self, job: Job, vis: Complexes, codes: Codes, buffer: Ints) -> None:
        """:func:`quantise` and :meth:`pack_samples` in one pass."""
        for segment in job.segments:
            if not self._tuned:
                self._place(segment, quantise(vis, codes, segment.channels), buffer)
                continue
            from tercet._engines.fpga.packer_kernels import pack

            out = self._part(buffer, segment, "input").view(_WORD_TYPES[self._lanes])
            parts = flat(vis).reshape(*vis.shape[:2], -1)
            corner = segment.channels.start, 2 * self._lanes * segment.groups.start
            tiles = out.reshape(len(out), self._n_samples, -1)
            self._share_out(partial(pack, parts, codes.scale, codes.excise, *corner, tiles), out)

    def unpack(self, job: Job, buffer: Ints, out: Complexes) -> None:
        """Write a job's part of ``out``, axes (row, time, product), in units of the noise."""
        width = 2 * self._lanes
        for segment in job.segments:
            rows, first = out.view(np.float32)[segment.rows], segment.groups.start * width
            tiles = self._part(buffer, segment, "output").view(np.int32)
            tiles = tiles.reshape(len(tiles), self._n_samples, len(rows), width)
            if self._tuned:
                from tercet._engines.fpga.packer_kernels import unpack

                self._share_out(partial(unpack, tiles, _ROW_UNIT, first, rows), tiles)
            else:
                values = tiles.transpose(2, 1, 0, 3).reshape(*rows.shape[:2], -1)
                rows = rows[..., first : first + values.shape[2]]
                np.multiply(values[..., : rows.shape[2]], _ROW_UNIT, out=rows, dtype=np.float32)

    def _share_out(self, kernel: Callable[[int, int], None], tiles: Ints) -> None:
        """Give each thread a span of the block's samples."""
        n_threads = threads_for(tiles.nbytes // 4)
        edges = [self._n_samples * n // n_threads for n in range(n_threads + 1)]
        run_jobs(lambda _, job: kernel(*edges[job : job + 2]), n_threads, n_threads)
