"""The tuned twin of ``background.py`` for spectra as they lie, with columns across the lanes.

Most spans hold nothing missing and nothing to clip. So a pass is filtered without those tests,
and done again with them if it turns out to have needed them.

A ``block`` is five things: ``Strided.source``; the spans' starts, their cells, and the bits of what
is missing; weights, axes (baseline, value); vectors of alpha + beta and of beta, axes
(pass, sample, 2, part); and the state, axes (baseline, span, 2, part).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tercet.core.data import Bools, Floats, Ints
from tercet.core.jit import inlined, kernel
from tercet.core.simd import (
    LANES,
    LINE,
    absolute,
    any_lane,
    cast,
    constant,
    item,
    load,
    maximum,
    minimum,
    on_stack,
    prefetch_near,
    repeated,
    shuffle,
    splat,
    store,
    twice,
    unzip,
    where_nan,
)
from tercet.core.strided import PASS_SAMPLES
from tercet.rfi.background import CLIP_SIGMA

SPAN = 2 * LANES  # floats: two vectors, so that one hides the latency of the other's recurrence
_PROBED_SPANS = 8  # at once, so that their residuals stay in the first cache
_LARGEST = float(np.finfo(np.float32).max)
_PART, _VALUE, _FLOAT = ir.IntType(32), ir.IntType(64), ir.FloatType()
_INTS = ir.VectorType(_PART, SPAN)


@intrinsic
def _needs_care(_: Any, energy: Any, most: Any, least: Any, missing: Any) -> Any:
    """Whether residuals were large or NaN, both parts have been zero, or anything is missing."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = builder.sext(builder.fcmp_ordered("==", args[2], args[2].type(None)), _INTS)
        zeros = builder.and_(zeros, shuffle(builder, zeros, zeros, (n ^ 1 for n in range(SPAN))))
        wild = builder.sext(builder.fcmp_unordered(">=", *args[:2]), _INTS)
        doubts = builder.or_(builder.or_(wild, cast(builder, args[3], _PART)), zeros)
        return any_lane(builder, builder.icmp_signed("!=", doubts, _INTS(None)))

    return types.boolean(energy, most, least, missing), generate


@intrinsic
def _usable(_: Any, sample: Any, below: Any, missing: Any, t: Any) -> Any:
    """NaN in place of a value that is zero, not ``below`` the limit, or marked by bit ``t``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts, limit, missing = (cast(builder, v, _PART) for v in args[:3])
        # As integers, sizes are in the order of the floats, with NaN last.
        sizes = builder.and_(parts, constant(parts, 0x7FFF_FFFF))
        bit = builder.shl(_PART(1), builder.trunc(args[3], _PART))
        bits = builder.insert_element(_INTS(None), bit, _PART(0))
        marked = builder.and_(missing, shuffle(builder, bits, bits, [0] * SPAN))
        over = builder.sext(builder.icmp_signed(">=", sizes, limit), _INTS)
        faults, values = (cast(builder, v, _VALUE) for v in (builder.or_(over, marked), parts))
        bad = builder.or_(
            builder.icmp_signed("!=", faults, values.type(None)),
            builder.icmp_signed("==", cast(builder, sizes, _VALUE), values.type(None)),
        )
        return cast(builder, builder.or_(values, builder.sext(bad, values.type)), _FLOAT)

    return sample(sample, below, missing, types.intp), generate


@kernel
def forget(cells: Ints, marked: Bools, state: Floats) -> None:
    """``marked`` has axes (cell, baseline)."""
    for span in range(len(cells)):
        for value in range(SPAN // 2):
            for baseline in range(marked.shape[1] if cells[span, value] >= 0 else 0):
                if marked[cells[span, value], baseline]:
                    state[baseline, span, 0, 2 * value : 2 * value + 2] = np.nan
                    state[baseline, span, 1, 2 * value : 2 * value + 2] = 0


@kernel
def reweigh(
    weight: Floats, products: Ints, pitch: int, first: int, places: Ints, out: Floats
) -> None:
    """Copy weights, axes (channel, product), to the ``places`` of channels from ``first`` on.

    Axes are (hand, baseline) for ``products``, (channel, hand) for ``places``, and (baseline,
    value) for ``out``.
    """
    for start in range(0, len(places), LINE):
        for baseline in range(len(out)):
            for hand in range(len(products)):
                at = first * pitch + products[hand, baseline]
                for channel in range(start, min(start + LINE, len(places))):
                    out[baseline, np.uint64(places[channel, hand])] = item(
                        weight, at + channel * pitch
                    )


@kernel
def gather_weights(block: Any, baseline: int, first: int, stop: int, weights: Floats) -> None:
    """For some spans of a baseline, from their own places in ``weights``, axes (2, part).

    The first row gets the weights, whose signs conjugate the values if they need it. The second
    gets the most that a pass's squared residuals can add up to without needing care.
    """
    (_, _, _, conjugate, below), own = block[0], block[2][baseline]
    signs, largest = on_stack(SPAN, np.float32), min(below, _LARGEST) / 2
    for part in range(SPAN):
        signs[part] = -1 if part % 2 and conjugate[baseline] else 1
    for at in range(first * SPAN, stop * SPAN, SPAN):
        weight = twice(load(own, at // 2, LANES))
        store(weights, at, weight * load(signs, 0, SPAN))
        limit = splat(CLIP_SIGMA, SPAN) / weight
        limit = minimum(limit, splat(largest, SPAN))
        store(weights, weights.shape[1] + at, limit * limit)


@inlined
def subtract(
    block: Any, baseline: int, start: int, first: int, stop: int, weights: Floats, out: Floats
) -> None:
    """Residuals of some spans for the pass from sample ``start``; ``out`` has axes (time, part)."""
    (memory, times, baselines, _, below), (starts, _, missing), _, all_gains, all_state = block
    number, zero, pitch = start // PASS_SAMPLES, splat(0, SPAN), out.shape[1]
    gains, state, marks = all_gains[number], all_state[baseline], missing[number]
    spectra = on_stack(PASS_SAMPLES, np.int64)
    for t in range(PASS_SAMPLES):  # one that is missing lies anywhere
        spectra[t] = 2 * (max(item(times, start + t), 0) + item(baselines, baseline))
    for span in range(first, stop):
        column, at, to = item(starts, span), span * SPAN, (span - first) * SPAN
        level, slope = load(state, 2 * at, SPAN), load(state, 2 * at + SPAN, SPAN)
        energy, least = zero, splat(1, SPAN)
        for t in range(PASS_SAMPLES):
            # The spectra often share the cache's sets, so each is fetched at a distance of its own.
            for line in range(0, SPAN, LINE):
                prefetch_near(memory, item(spectra, t) + column + (4 + 2 * t) * LINE + line)
            sample = load(memory, item(spectra, t) + column, SPAN)
            residual = sample - level
            level = (level + slope) + repeated(load(gains, t * SPAN, LANES)) * residual
            slope += repeated(load(gains, t * SPAN + LANES, LANES)) * residual
            energy, least = energy + residual * residual, minimum(least, absolute(sample))
            store(out, t * pitch + to, residual)
        most, bits = load(weights, weights.shape[1] + at, SPAN), load(marks, at, SPAN)
        if _needs_care(energy, most, least, bits):
            level, slope = load(state, 2 * at, SPAN), load(state, 2 * at + SPAN, SPAN)
            limit = splat(CLIP_SIGMA, SPAN) / absolute(load(weights, at, SPAN))
            limit = minimum(limit, splat(_LARGEST, SPAN))
            for t in range(PASS_SAMPLES):
                sample = load(memory, item(spectra, t) + column, SPAN)
                sample = _usable(sample, splat(below, SPAN), bits, t)
                level = where_nan(level, sample, level)
                residual = minimum(maximum(sample - level, zero - limit), limit)
                residual = where_nan(sample, zero, residual)
                level = (level + slope) + repeated(load(gains, t * SPAN, LANES)) * residual
                slope += repeated(load(gains, t * SPAN + LANES, LANES)) * residual
                store(out, t * pitch + to, residual)
        store(state, 2 * at, level)
        store(state, 2 * at + SPAN, slope)


@kernel
def probe(block: Any, first: int, stop: int, scratch: Any, n_hands: int, power: Floats) -> None:
    """Add the squared whitened residuals of some spans to ``power``, axes (channel, time)."""
    (weights, residuals, sums), cells, n_baselines = scratch, block[1][1], len(block[4])
    n_times = power.shape[1]
    sums[:] = 0
    for baseline in range(n_baselines):
        gather_weights(block, baseline, first, stop, weights)
        for start in range(0, n_times, PASS_SAMPLES):
            for low in range(first, stop, _PROBED_SPANS):
                high = min(low + _PROBED_SPANS, stop)
                subtract(block, baseline, start, low, high, weights, residuals)
                for span in range(low, high):
                    weight, at = load(weights, span * SPAN, SPAN), (span - low) * SPAN
                    to = (start * (stop - first) + (span - first) * PASS_SAMPLES) * LANES
                    for t in range(PASS_SAMPLES):
                        whitened = load(residuals, t * residuals.shape[1] + at, SPAN) * weight
                        real, imaginary = unzip(whitened * whitened)
                        store(sums, to, load(sums, to, LANES) + real + imaginary)
                        to += LANES
    for start in range(0, n_times, PASS_SAMPLES):
        for span in range(first, stop):
            at = (start * (stop - first) + (span - first) * PASS_SAMPLES) * LANES
            for value in range(LANES):
                if cells[span, value] >= 0:
                    own = power[np.uint32(cells[span, value]) // np.uint32(n_hands), start:]
                    for t in range(PASS_SAMPLES):
                        own[t] += item(sums, at + t * LANES + value)
