"""From a file's rows to tercet's layout, in one pass: reorder, conjugate and flag."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tercet._data import FLAGGED, Bools, Complexes, Ints
from tercet._jit import have_numba
from tercet._sources.table import Values

_KERNEL_VALUES = 4_000_000  # numpy reads a smaller recording in less time than numba takes to load


@dataclass(frozen=True, eq=False)
class Cells:
    """The values of a row that are wanted, and where they go relative to its baseline's first."""

    source: Ints  # ascending
    target: Ints


def scatter(
    values: Values,
    cells: Cells,
    targets: Ints,
    conjugate: Bools,
    zero_is_missing: bool,
    out: Complexes,
) -> None:
    """``targets`` and ``conjugate`` go with ``values.places``; ``out`` is flat."""
    chosen = values.places[:, None], cells.source
    vis = values.vis.reshape(len(values.vis), -1)[chosen]
    bad = values.flags.reshape(len(values.vis), -1)[chosen] | ~np.isfinite(vis)
    if zero_is_missing:
        bad |= vis == 0
    np.conjugate(vis, out=vis, where=conjugate[:, None])
    vis[bad] = FLAGGED
    out[targets[:, None] + cells.target] = vis


def tuned_scatter(
    values: Values,
    cells: Cells,
    targets: Ints,
    conjugate: Bools,
    zero_is_missing: bool,
    out: Complexes,
) -> None:
    from tercet._sources.scatter_kernel import scatter_bits

    vis, flags = values.vis.reshape(len(values.vis), -1), values.flags.reshape(len(values.vis), -1)
    rows = (
        indices.astype(np.uint64)
        for indices in (values.places, targets, cells.source, cells.target)
    )
    scatter_bits(
        vis.view(np.uint64),
        flags.view(np.uint8),
        *rows,
        conjugate,
        zero_is_missing,
        out.view(np.uint64),
    )


def worth_tuning(n_values: int) -> bool:
    return n_values > _KERNEL_VALUES and have_numba()
