"""The tuned bispectra. ``planes.reference_planes`` says in numpy what they compute.

Strips are added, and summed over time, with baselines across the vector lanes. After a corner
turn each vector holds consecutive boxcars, so a triple takes multiply-adds alone.

A *group* is the planes that add the same rows. On x86 it is tried in 16 bits, and done again in
float32 if anything in it is bright enough that a sum could overflow.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.bispectrum.triple_sums import (
    FETCH,
    SPAN,
    add_pairs,
    triple_sums,
    turn_floats,
    turn_pairs,
)
from tercet.core.data import Floats, Ints
from tercet.core.jit import inlined, kernel
from tercet.core.packed_kernels import imaginary_parts, real_parts
from tercet.core.simd import (
    LINE,
    REGISTER,
    any_reaches,
    item,
    load,
    maximum,
    on_stack,
    prefetch_near,
    splat,
    store,
)

CHUNK = 32  # baselines whose strips are added at once
_NEAR = 48  # how far to prefetch, in words
BATCH = 4  # groups that go through time together, since they share most of their rows


@inlined
def _add_strips(words: Ints, sources: Ints, n_sources: int, n: int) -> Any:
    real = imaginary = splat(0, CHUNK)
    for source in range(n_sources):
        at = item(sources, source) + n
        for line in range(_NEAR, _NEAR + CHUNK, LINE):
            prefetch_near(words, at + line)
        values = load(words, at, CHUNK)
        real += real_parts(values)
        imaginary += imaginary_parts(values)
    return real, imaginary


@kernel
def _running_sums(
    ring: Any,
    look: Any,
    tables: Any,
    first: int,
    stop: int,
    steps: float,
    sums: Floats,
    sources: Ints,
    peaks: Floats,
) -> None:
    """For some groups, sums over time of the scaled strips: in floats, or with ``steps`` for each
    sigma as 16-bit pairs. The highest power of each is then left in ``peaks``."""
    words, (_, row_pitch), (first_bin, stop_bin, quiet_bin), offsets = ring
    scale, first_product, n_hands, n_baselines = look
    groups, terms, outputs = tables
    padded, longest = scale.shape[1] // 2, 0
    newest = stop_bin - first_bin - 1
    pitch, room = padded if steps else 2 * padded, len(sums) // BATCH
    for group in range(first, stop):
        longest = max(longest, outputs[groups[group, 4] - 1, 1])
        store(peaks, (group - first) * CHUNK, splat(0, CHUNK))
    for t in range(1 - longest, newest + 1):
        for group in range(first, stop):
            past = outputs[groups[group, 4] - 1, 1] - 1
            if t < -past:
                continue
            n_sources, factors = 0, groups[group, 0] * 2 * padded
            for term in range(groups[group, 1], groups[group, 2]):
                row, back = item(terms, 3 * term), newest - t + item(terms, 3 * term + 1)
                if stop_bin - 1 - back < quiet_bin:
                    at = item(offsets, back) + row * row_pitch + first_product
                    for hand in range(n_hands):
                        sources[n_sources] = at + hand * n_baselines
                        n_sources += 1
            at, peak = (group - first) * room + (t + past) * pitch, splat(0, CHUNK)
            for n in range(0, padded, CHUNK):
                real, imaginary = _add_strips(words, sources, n_sources, n)
                real = real * load(scale, factors + n, CHUNK)
                imaginary = imaginary * load(scale, factors + padded + n, CHUNK)
                if steps:
                    peak = maximum(peak, real * real + imaginary * imaginary)
                    real, imaginary = real * splat(steps, CHUNK), imaginary * splat(steps, CHUNK)
                    store(
                        sums, at + pitch + n, add_pairs(load(sums, at + n, CHUNK), real, imaginary)
                    )
                else:
                    store(sums, at + pitch + n, load(sums, at + n, CHUNK) + real)
                    m = at + padded + n
                    store(sums, m + pitch, load(sums, m, CHUNK) + imaginary)
            own = (group - first) * CHUNK
            store(peaks, own, maximum(peak, load(peaks, own, CHUNK)))


@kernel
def _queue_rows(ring: Any, tables: Any, first: int, stop: int, queue: Ints) -> None:
    """Make the ``queue`` of ``triple_sums`` from the bins that some groups are the first to add."""
    _, (n_products, row_pitch), (first_bin, stop_bin, quiet_bin), offsets = ring
    (groups, terms, outputs), n_runs, at = tables, 0, 0
    for group in range(stop - 1, first - 1, -1):
        past, n_bins = outputs[groups[group, 4] - 1, 1] - 1, stop_bin - first_bin
        for term in range(groups[group, 1], groups[group, 2]):
            row, shift, fetched = terms[term, 0], terms[term, 1], terms[term, 2] + n_bins
            for back in range(max(shift, fetched, stop_bin - quiet_bin), shift + past + n_bins):
                start = item(offsets, back) + row * row_pitch
                if not start <= at + FETCH <= start + n_products + FETCH:
                    at = start + n_products
                while at > start and n_runs < len(queue) - 1:
                    at, n_runs = at - FETCH, n_runs + 1
                    queue[n_runs] = at
    queue[0] = n_runs


@kernel
def _add_planes(
    sums: Floats,
    pitch: int,
    n_baselines: int,
    outputs: Ints,
    n_bins: int,
    steps: float,
    layout: Any,
    fetch: Any,
    target: Any,
) -> None:
    """Add a group's (plane, bins) ``outputs`` to the target, from its running sums."""
    (places, panels, matrix), (out, first_end, step) = layout, target
    past, unit = outputs[-1, 1] - 1, splat(1 / steps**3 if steps else 1.0, REGISTER)
    result = on_stack(REGISTER, np.float32)
    for t in range(0, n_bins, REGISTER):
        newer = (past + t + 1) * pitch
        for output in range(len(outputs)):
            plane, older = outputs[output, 0], newer - outputs[output, 1] * pitch
            for n in range(0, n_baselines, SPAN):
                if steps:
                    turn_pairs(sums, newer + n, older + n, pitch, places, n, matrix)
                else:
                    turn_floats(sums, newer + n, older + n, pitch, places, n, matrix)
            values = triple_sums(matrix, panels, steps > 0, *fetch) * unit
            at = plane * out.shape[1] + first_end + t * step
            if step == 1 and t + REGISTER <= n_bins:
                store(out, at, load(out, at, REGISTER) + values)
                continue
            store(result, 0, values)
            for lane in range(min(REGISTER, n_bins - t)):
                out[plane, first_end + (t + lane) * step] += result[lane]


@inlined
def _is_quiet(ring: Any, tables: Any, group: int) -> bool:
    """Whether even its highest strip's longest boxcar holds nothing but zeros."""
    (first_bin, _, quiet_bin), (groups, terms, outputs) = ring[2], tables
    return (
        first_bin - outputs[groups[group, 4] - 1, 1] - terms[groups[group, 2] - 1, 1] >= quiet_bin
    )


@inlined
def _batch_stop(groups: Ints, first: int) -> int:
    """Groups of few terms have little to share, and fit the cache better alone."""
    if first == len(groups):
        return first
    size = min(max((groups[first, 2] - groups[first, 1]) // 4, 1), BATCH)
    return min(first + size, len(groups))


@kernel
def planes(
    ring: Any,
    scale: Floats,
    n_baselines: int,
    tables: Any,
    steps: float,
    most: float,
    scratch: Any,
    target: Any,
) -> None:
    """Add to the ``target``: planes with axes (plane, time), the first bin's end, and a bin's size.

    ``ring`` is its words; their products in a row, and from one row to the next; the first bin, the
    stop, and the first that is known to be zero; and where each bin lies, from the newest back.
    ``tables`` are groups, (row, shift, reach so far) terms and (plane, bins) outputs. A group is a
    subband, a span of terms, and a span of outputs with the widest last. ``scale`` has axes (look,
    subband, part), real parts first. Integers have ``steps`` for each sigma, up to ``most``.
    """
    (n_products, _), (first_bin, stop_bin, _), (groups, _, outputs) = ring[1], ring[2], tables
    sources, queue, pairs, peaks, floats, peak, pair_layout, float_layout = scratch
    n_bins, n_looks, pitch = stop_bin - first_bin, len(scale), scale.shape[2]
    room, products, fetch = len(pairs) // BATCH, n_products // n_looks, (ring[0], queue)
    stop = 0 if n_bins else len(groups)
    while stop < len(groups):
        first, stop = stop, _batch_stop(groups, stop)
        _queue_rows(ring, tables, stop, _batch_stop(groups, stop), queue)
        n_quiet = 0
        for group in range(first, stop):
            n_quiet += _is_quiet(ring, tables, group)
        for number in range(n_looks if n_quiet < stop - first else 0):
            look = scale[number], number * products, products // n_baselines, n_baselines
            if steps:
                _running_sums(ring, look, tables, first, stop, steps, pairs, sources, peaks)
            for group in range(first, stop):
                own, n = outputs[groups[group, 3] : groups[group, 4]], group - first
                if _is_quiet(ring, tables, group):
                    continue
                limit = splat((most / (steps * own[-1, 1])) ** 2, CHUNK)
                if steps and not any_reaches(load(peaks, n * CHUNK, CHUNK), limit):
                    sums, layout, own_steps = pairs[n * room :], pair_layout, steps
                else:
                    _running_sums(ring, look, tables, group, group + 1, 0.0, floats, sources, peak)
                    sums, layout, own_steps = floats, float_layout, 0.0
                own_pitch = pitch // 2 if own_steps else pitch
                _add_planes(
                    sums, own_pitch, n_baselines, own, n_bins, own_steps, layout, fetch, target
                )
