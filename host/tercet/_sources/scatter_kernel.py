"""The tuned twin of ``scatter.scatter``. A complex64 value travels as one 64-bit word."""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet._data import FLAGGED
from tercet._jit import kernel


def _bits(real: float, imaginary: float) -> np.uint64:
    return np.array([real, imaginary], np.float32).view(np.uint64)[0]


_FLAGGED = FLAGGED.view(np.uint64)
_IMAGINARY_SIGN = _bits(0.0, -0.0)
_SIGNS = _bits(-0.0, -0.0)
_MAGNITUDES = ~_SIGNS
_EXPONENT_ONES = _SIGNS - _bits(np.inf, np.inf)  # carries an infinity or a NaN into the sign bit
_NONE = np.uint64(0)
_TILE_ROWS = 32
_TILE_CELLS = 256


@kernel
def scatter_bits(
    vis: Any,
    flags: Any,
    places: Any,
    targets: Any,
    cell_sources: Any,
    cell_targets: Any,
    conjugate: Any,
    zero_is_missing: bool,
    out: Any,
) -> None:
    # Rows are cleaned along their length, which vectorises, into a tile that is padded because
    # rows are usually a power of two long. The tile is then written out across the rows.
    tile = np.empty((_TILE_ROWS, _TILE_CELLS + 8), np.uint64)
    missing = _NONE if zero_is_missing else _SIGNS
    for row in range(0, len(places), _TILE_ROWS):
        row_targets = targets[row : row + _TILE_ROWS]
        cell = 0
        while cell < len(cell_sources):
            first = np.int64(cell_sources[cell])
            for r in range(len(row_targets)):
                words = vis[places[row + r], first : first + _TILE_CELLS]
                flagged = flags[places[row + r], first : first + _TILE_CELLS]
                sign, clean = _IMAGINARY_SIGN if conjugate[row + r] else _NONE, tile[r]
                for c in range(len(words)):
                    size = words[c] & _MAGNITUDES
                    bad = ((size + _EXPONENT_ONES) & _SIGNS != _NONE) | (size == missing)
                    clean[c] = _FLAGGED if bad | (flagged[c] != 0) else words[c] ^ sign
            while cell < len(cell_sources) and np.int64(cell_sources[cell]) < first + _TILE_CELLS:
                column, target = np.uint64(np.int64(cell_sources[cell]) - first), cell_targets[cell]
                for r in range(len(row_targets)):
                    out[target + row_targets[r]] = tile[r, column]
                cell += 1
