"""Buffers in the layout that the tuned kernels use."""

from __future__ import annotations

import mmap
from contextlib import suppress
from typing import Any

import numpy as np

from tercet.core.data import Floats

_ALIGNMENT = 16  # floats in a cache line
_HUGE_PAGE = 2**21  # bytes


def aligned_zeros(n_floats: int) -> Floats:
    """A flat float32 buffer that starts on a cache line, so that no vector straddles two."""
    if 4 * n_floats >= _HUGE_PAGE // 4 and hasattr(mmap, "MADV_HUGEPAGE"):
        return _in_huge_pages(n_floats)
    raw = np.zeros(n_floats + _ALIGNMENT, np.float32)
    skip = -raw.ctypes.data // 4 % _ALIGNMENT
    return raw[skip : skip + n_floats]


def _in_huge_pages(n_floats: int) -> Floats:
    """numpy 1 leaves zeros in small pages, whose faults and lookups slow a search."""
    try:
        memory = mmap.mmap(-1, 4 * n_floats + 2 * _HUGE_PAGE, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"there is no room for {4e-9 * n_floats:.3g} GB") from error
    with suppress(OSError):  # the kernel has none
        memory.madvise(mmap.MADV_HUGEPAGE)
    raw = np.frombuffer(memory, np.float32)
    skip = -raw.ctypes.data % _HUGE_PAGE // 4
    return raw[skip : skip + n_floats]


def flat(array: Any) -> Floats:
    """A read-only flat float32 view. Kernels then compile once, writable input or not."""
    view = array.reshape(-1).view(np.float32)
    view.flags.writeable = False
    return view
