"""Reads a recording on another thread, one step ahead of the search."""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tercet.core.data import Block, Recording
from tercet.io.files.in_place import strided_blocks

_STEP_BYTES = 16_000_000  # shorter reads spend their time on overheads


def read_blocks(
    recording: Recording, start: int, stop: int, block_samples: int, strided: bool = False
) -> Generator[Block, None, None]:
    """Samples ``start`` to ``stop``, cut at multiples of ``block_samples``.

    A block is valid until the next one is asked for. With ``strided``, a wrapped array's
    blocks are ``Strided``, and the last is padded with missing integrations.
    """
    if (
        strided
        and start % block_samples == 0
        and (block := strided_blocks(recording, block_samples))
    ):
        for edge in range(start, stop, block_samples):
            yield Block(edge, block(edge, min(edge + block_samples, stop)))
        return
    cells = recording.observation.n_channels, recording.observation.n_products
    step = block_samples * max(1, _STEP_BYTES // (8 * block_samples * cells[0] * cells[1]))
    buffers = [np.empty((min(step, stop - start), *cells), np.complex64) for _ in range(2)]

    def read(edge: int) -> Block:
        first, last = max(edge, start), min(edge + step, stop)
        return Block(first, recording.read(first, last, buffers[edge // step % 2][: last - first]))

    with ThreadPoolExecutor(1, thread_name_prefix="tercet-read") as reader:
        coming = None
        for edge in range(start - start % step, stop, step):
            ready = coming.result() if coming else read(edge)
            if edge + step < stop:
                coming = reader.submit(read, edge + step)
            yield ready
