"""The tuned twin of ``scatter.scatter``. A complex64 value travels as one 64-bit word."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tercet.core.data import FLAGGED
from tercet.core.jit import allocating_kernel


def _bits(real: float, imaginary: float) -> np.uint64:
    return np.array([real, imaginary], np.float32).view(np.uint64)[0]


_FLAGGED = FLAGGED.view(np.uint64)
_IMAGINARY_SIGN = _bits(0.0, -0.0)
_SIGNS = _bits(-0.0, -0.0)
_MAGNITUDES = ~_SIGNS
_NONE = np.uint64(0)
_TILE_ROWS = 384
_TILE_CELLS = np.uint64(256)
_TILE_WIDTH = np.uint64(256 + 8)  # rows are usually a power of two long, which caches dislike
_NEIGHBOURS = np.uint64(8)  # targets this close share a cache line
_STREAM_ROWS = 24


@intrinsic
def _stream(_: Any, array: Any, index: Any, word: Any) -> Any:
    """Store a word without first fetching its cache line, which halves the memory traffic."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        store = builder.store(args[2], builder.gep(data, [args[1]]))
        store.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return types.void(array, types.uint64, types.uint64), generate


@intrinsic
def _finish_streams(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), generate


@allocating_kernel
def scatter_bits(
    vis: Any,
    flags: Any,
    places: Any,
    targets: Any,
    cell_sources: Any,
    cell_targets: Any,
    conjugate: Any,
    zero_is_valid: bool,
    limits: np.uint64,
    out: Any,
) -> None:
    """Indices are unsigned, to spare the checks for negative ones, and ``targets`` ascend.

    Neighbouring baselines are cleaned along their spectra, which vectorises, into a tile that
    stays in the cache. The tile is then written out across the baselines.
    """
    tile = np.empty(_TILE_ROWS * np.int64(_TILE_WIDTH), np.uint64)
    n_cells, words, flagged = np.uint64(vis.shape[1]), vis.ravel(), flags.ravel()
    missing = _SIGNS if zero_is_valid else _NONE
    headroom = _SIGNS - limits  # carries a part at its limit, or a NaN, into its sign bit
    stop = 0
    while stop < len(places):
        start, stop = stop, stop + 1
        while stop < min(start + _TILE_ROWS, len(places)):
            if targets[stop] - targets[stop - 1] > _NEIGHBOURS:
                break
            stop += 1
        row_targets, cell = targets[start:stop], 0
        while cell < len(cell_sources):
            first = cell_sources[cell]
            count = min(_TILE_CELLS, n_cells - first)
            for row in range(start, stop):
                source, clean = places[row] * n_cells + first, np.uint64(row - start) * _TILE_WIDTH
                sign = _IMAGINARY_SIGN if conjugate[row] else _NONE
                for c in range(count):
                    word = words[source + c]
                    size = word & _MAGNITUDES
                    bad = ((size + headroom) & _SIGNS != _NONE) | (size == missing)
                    tile[clean + c] = _FLAGGED if bad | (flagged[source + c] != 0) else word ^ sign
            while cell < len(cell_sources) and cell_sources[cell] < first + count:
                column, target = cell_sources[cell] - first, cell_targets[cell]
                if stop - start >= _STREAM_ROWS:
                    for r in range(np.uint64(stop - start)):
                        _stream(out, target + row_targets[r], tile[r * _TILE_WIDTH + column])
                else:
                    for r in range(np.uint64(stop - start)):
                        out[target + row_targets[r]] = tile[r * _TILE_WIDTH + column]
                cell += 1
    _finish_streams()
