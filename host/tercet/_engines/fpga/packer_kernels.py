"""Tuned twins of the numpy paths in ``packer.py``. Each does samples ``first`` to ``stop``."""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet._data import Bools, Floats, Ints
from tercet._engines.fpga.formats import FLAG, FULL_SCALE
from tercet._jit import kernel

_RUN = 32  # channels converted together: they stay in cache, and leave as several whole lines
_MOST, _FLAG = np.float32(FULL_SCALE), np.float32(FLAG)


@kernel
def pack(
    parts: Floats,
    scale: Floats,
    excise: Bools,
    first_channel: int,
    first_part: int,
    tiles: Any,
    first: int,
    stop: int,
) -> None:
    """``parts`` has axes (time, channel, part); ``tiles`` has (group, time, channel), of words."""
    n_groups, _, n_channels = tiles.shape
    words = np.empty((_RUN, n_groups), tiles.dtype)
    samples = words.view(np.int16)
    samples[:] = FLAG
    n_parts = min(samples.shape[1], parts.shape[2] - first_part)
    for t in range(first, stop):
        for start in range(0, n_channels, _RUN):
            run = min(_RUN, n_channels - start)
            for k in range(run):
                channel, row = first_channel + start + k, samples[k]
                if excise[t, channel]:
                    row[:] = FLAG
                    continue
                values, factors = parts[t, channel, first_part:], scale[channel, first_part:]
                for n in range(n_parts):
                    value = values[n] * factors[n]
                    value = _MOST if value > _MOST else value
                    value = -_MOST if value < -_MOST else value
                    row[n] = np.int32(np.rint(value if value == value else _FLAG))
            for group in range(n_groups):
                line = tiles[group, t, start:]
                for k in range(run):
                    line[k] = words[k, group]


@kernel
def unpack(tiles: Ints, unit: float, first_part: int, rows: Floats, first: int, stop: int) -> None:
    """``tiles`` has axes (group, time, row, part); ``rows`` has (row, time, part)."""
    n_groups, _, n_rows, width = tiles.shape
    for t in range(first, stop):
        for group in range(n_groups):
            start = first_part + group * width
            n_parts = min(width, rows.shape[2] - start)
            for row in range(n_rows):
                values, out = tiles[group, t, row], rows[row, t, start:]
                for n in range(n_parts):
                    out[n] = np.float32(values[n]) * unit
