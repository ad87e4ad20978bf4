"""The tuned bispectra. ``planes.reference_planes`` says in numpy what they compute.

Strips are added, and summed over time, with baselines across the vector lanes. After a corner
turn each vector holds consecutive boxcars, so a triple takes multiply-adds alone.

A *group* is the planes that add the same rows. On x86 it is tried in 16 bits, and done again in
float32 if anything in it is bright enough that a sum could overflow.
"""

from __future__ import annotations

from typing import Any

from tercet.bispectrum.triple_sums import SPAN, add_pairs, triple_sums, turn_floats, turn_pairs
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
    prefetch,
    prefetch_near,
    splat,
    store,
)

CHUNK = 32  # baselines whose strips are added at once
_AHEAD, _NEAR = 2, 48  # how far to prefetch, in bins and in words
BATCH = 8  # groups that go through time together, since they share most of their rows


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
    last_fetch = newest + 1 - _AHEAD if n_baselines > _NEAR else -len(offsets)
    pitch, room = padded if steps else 2 * padded, len(sums) // BATCH
    for group in range(first, stop):
        longest = max(longest, outputs[groups[group, 4] - 1, 1])
        store(peaks, (group - first) * CHUNK, splat(0, CHUNK))
    for t in range(1 - longest - _AHEAD, newest + 1):
        for group in range(first, stop):
            for term in range(groups[group, 1], groups[group, 2] if t < last_fetch else 0):
                row, back = (
                    item(terms, 4 * term + 2),
                    newest - t - _AHEAD + item(terms, 4 * term + 3),
                )
                if row >= 0 and stop_bin - 1 - back < quiet_bin:
                    at = item(offsets, back) + row * row_pitch + first_product
                    for line in range(0, n_hands * n_baselines + LINE, LINE):
                        prefetch(words, at + line)
            past = outputs[groups[group, 4] - 1, 1] - 1
            if t < -past:
                continue
            n_sources, factors = 0, groups[group, 0] * 2 * padded
            for term in range(groups[group, 1], groups[group, 2]):
                row, back = item(terms, 4 * term), newest - t + item(terms, 4 * term + 1)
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
def _add_planes(
    sums: Floats,
    pitch: int,
    n_baselines: int,
    outputs: Ints,
    n_bins: int,
    steps: float,
    layout: Any,
    result: Floats,
    target: Any,
) -> None:
    """Add a group's (plane, bins) ``outputs`` to the target, from its running sums."""
    (places, panels, matrix), (out, first_end, step) = layout, target
    past, unit = outputs[-1, 1] - 1, 1 / steps**3 if steps else 1.0
    for output in range(len(outputs)):
        plane, back = outputs[output, 0], outputs[output, 1] * pitch
        for t in range(0, n_bins, REGISTER):
            newer = (past + t + 1) * pitch
            for n in range(0, n_baselines, SPAN):
                if steps:
                    turn_pairs(sums, newer + n, newer + n - back, pitch, places, 2 * n, matrix)
                else:
                    turn_floats(sums, newer + n, newer + n - back, pitch, places, 2 * n, matrix)
            triple_sums(matrix, panels, steps > 0, result)
            for lane in range(min(REGISTER, n_bins - t)):
                out[plane, first_end + (t + lane) * step] += result[lane] * unit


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
    ``tables`` are groups, (row, shift) terms and (plane, bins) outputs. A group is a subband, a
    span of terms, and a span of outputs with the widest last. ``scale`` has axes (look, subband,
    part), real parts first. Integers have ``steps`` for each sigma, and may reach ``most``.
    """
    (n_products, _), (first_bin, stop_bin, quiet_bin) = ring[1], ring[2]
    groups, terms, outputs = tables
    _, pairs, peaks, floats, result, pair_layout, float_layout = scratch
    n_bins, n_looks, pitch = stop_bin - first_bin, len(scale), scale.shape[2]
    room, products = len(pairs) // BATCH, n_products // n_looks
    for number in range(n_looks if n_bins else 0):
        look = scale[number], number * products, products // n_baselines, n_baselines
        for first in range(0, len(groups), BATCH):
            stop = min(first + BATCH, len(groups))
            if steps:
                _running_sums(ring, look, tables, first, stop, steps, pairs, scratch[0], peaks)
            for group in range(first, stop):
                own, n = outputs[groups[group, 3] : groups[group, 4]], group - first
                if first_bin - own[-1, 1] - terms[groups[group, 2] - 1, 1] >= quiet_bin:
                    continue
                limit = splat((most / (steps * own[-1, 1])) ** 2, CHUNK)
                if steps and not any_reaches(load(peaks, n * CHUNK, CHUNK), limit):
                    sums = pairs[n * room :]
                    _add_planes(
                        sums,
                        pitch // 2,
                        n_baselines,
                        own,
                        n_bins,
                        steps,
                        pair_layout,
                        result,
                        target,
                    )
                else:
                    _running_sums(
                        ring, look, tables, group, group + 1, 0.0, floats, scratch[0], result
                    )
                    _add_planes(
                        floats, pitch, n_baselines, own, n_bins, 0.0, float_layout, result, target
                    )
