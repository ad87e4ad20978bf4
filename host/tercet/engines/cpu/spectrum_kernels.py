"""The tuned front end for spectra as they lie. ``reference.py`` says in numpy what it computes.

One baseline goes through a few strips at a time, so the input is read once, in long runs, and all
else stays in the cache. Channels are added into leaves before anything is turned: first to have
time across the lanes, for the tree, and at the end to have baselines there, for the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tercet.core.data import Floats
from tercet.core.jit import inlined, kernel
from tercet.core.packed_kernels import packed
from tercet.core.simd import (
    LANES,
    LINE,
    WIDE,
    Vector,
    cast,
    item,
    load,
    on_stack,
    pointer,
    prefetch,
    shuffle,
    splat,
    store,
    store_some,
    transposed,
)
from tercet.core.strided import PASS_SAMPLES
from tercet.rfi.spectrum_kernels import SPAN, gather_weights, subtract

TILE = 16  # baselines whose rows are written together, a cache line of each
RUN = WIDE // 2  # samples that are summed at once
_SQUARE, _SERIES, _PASS = 8, 2 * PASS_SAMPLES, LANES * PASS_SAMPLES
_VALUE, _FLOAT = ir.IntType(64), ir.FloatType()


@intrinsic
def _by_hand(_: Any, sums: Any, hands: Any) -> Any:
    """Add up the channels in a pass of vectors. Gives a time series for each stored hand."""
    n_hands = len(hands)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cast(builder, args[0], _VALUE)
        while (count := values.type.count) > PASS_SAMPLES * n_hands:
            even, odd = (
                cast(builder, shuffle(builder, values, values, order), _FLOAT)
                for order in ([n for n in range(count) if n // n_hands % 2 == k] for k in (0, 1))
            )
            values = cast(builder, builder.fadd(even, odd), _VALUE)
        series = [
            cast(builder, shuffle(builder, values, values, range(hand, count, n_hands)), _FLOAT)
            for hand in range(n_hands)
        ]
        return context.make_tuple(builder, signature.return_type, series)

    return types.UniTuple(Vector(_SERIES), n_hands)(sums, hands), generate


@intrinsic
def _turned(_: Any, words: Any, at: Any) -> Any:
    """The columns of a square, whose rows lie ``RUN`` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = (builder.add(args[1], args[1].type(n * RUN)) for n in range(_SQUARE))
        rows = [pointer(context, builder, words, args[0], place, _SQUARE) for place in places]
        columns = transposed(builder, [builder.load(row, align=4) for row in rows])
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(Vector(_SQUARE), _SQUARE)(words, types.intp), generate


@kernel
def _add_leaves(
    strip: int,
    leaves: Any,
    residuals: Floats,
    weights: Floats,
    scales: Floats,
    hands: tuple[int, ...],
    rows: Floats,
) -> None:
    """Whiten a pass of a strip's residuals, and add them into its leaves in ``rows``."""
    (firsts, edges, places, starts, masks), sums = leaves, on_stack(_PASS, np.float32)
    for leaf in range(item(firsts, strip), item(firsts, strip + 1)):
        store(sums, 0, splat(0, _PASS))
        vector = item(edges, leaf)
        while vector < item(edges, leaf + 1):
            at = item(starts, vector)
            weight = load(weights, at, LANES) * load(masks, vector * LANES, LANES)
            for t in range(PASS_SAMPLES):
                residual = load(residuals, t * residuals.shape[1] + at, LANES)
                store(sums, t * LANES, load(sums, t * LANES, LANES) + residual * weight)
            vector += 1
        series = _by_hand(load(sums, 0, _PASS), hands)
        for n in range(len(hands)):
            if hands[n] >= 0:
                store(rows, hands[n] + item(places, leaf), series[n] * load(scales, 0, _SERIES))


@kernel
def _add_up(sums: Any, rows: Floats, saved: Floats, n_times: int, words: Floats, lane: int) -> None:
    """Run one hand's ``sums``, and pack the outputs into a ``lane`` of ``words``."""
    (terms, steps, past), term, length = sums, 0, WIDE * words.shape[1]
    for n in range(len(past)):
        store(rows, item(past, 2 * n), load(saved, item(past, 2 * n + 1), LANES))
    for step in range(len(steps)):
        stop, target, at = item(steps, 2 * step), item(steps, 2 * step + 1), 0
        while at < length:
            value, n = load(rows, at + item(terms, term), WIDE), term + 1
            while n < stop:
                value += load(rows, at + item(terms, n), WIDE)
                n += 1
            if target >= 0:
                store(rows, at + target, value)
            else:
                to = (~target * length + at) * (TILE // 2) + lane * RUN
                store(words, to, packed(value))
            at += WIDE
        term = stop
    for n in range(len(past) - 1, -1, -1):
        store(saved, item(past, 2 * n + 1), load(rows, item(past, 2 * n) + 2 * n_times, LANES))


@kernel
def _write(words: Floats, count: int, first: int, n_baselines: int, out: Floats) -> None:
    """Turn ``count`` baselines' words, axes (hand, row, run, baseline, time), into ``out``."""
    (n_rows, n_times, n_products), n_hands = out.shape, len(words)
    for row in range(n_rows):
        for hand in range(n_hands):
            own, start = words[hand, row], row * n_times * n_products + hand * n_baselines + first
            for square in range(n_times // _SQUARE * (TILE // _SQUARE)):
                t, lane = (
                    square // (TILE // _SQUARE) * _SQUARE,
                    square % (TILE // _SQUARE) * _SQUARE,
                )
                to = start + t * n_products + lane
                for column in _turned(own, (t // RUN * TILE + lane) * RUN + t % RUN):
                    prefetch(out, to + n_times * n_products + lane - lane // _SQUARE)
                    store_some(out, to, max(count - lane, 0), column)
                    to += n_products


@inlined
def _fetch_share(array: Floats, first: int, count: int, turn: int, n_turns: int) -> None:
    """One turn's part of fetching ``count`` floats."""
    share = int(np.float32(count) / np.float32(n_turns * LINE)) * LINE + LINE
    for at in range(turn * share, min((turn + 1) * share, count), LINE):
        prefetch(array, first + at)


@kernel
def front_end(
    block: Any, scales: Floats, section: Any, run: tuple[int, int], scratch: Any, out: Floats
) -> None:
    """Run a ``run`` of baselines through a section, whose rows are ``out``.

    ``block`` is that of ``rfi.spectrum_kernels``, and ``scales`` has axes (time, part).
    ``by_spectrum.Section`` describes the ``section``.
    """
    (spans, hands, leaves, sums, saved), (weights, residuals, rows, words) = section, scratch
    n_times, n_hands = out.shape[1], saved.shape[1]
    size, n_turns = len(rows) // n_hands, n_times // PASS_SAMPLES * (len(spans) - 1)
    by_value, state, n_spans = block[2], block[4], spans[-1] - spans[0]
    for baseline in range(run[0], run[1]):
        gather_weights(block, baseline, spans[0], spans[-1], weights)
        turn, coming = 0, (baseline + 1) * state.shape[1] + spans[0]
        for start in range(0, n_times, PASS_SAMPLES):
            own_scales, own_rows = scales[2 * start :], rows[2 * start :]
            for strip in range(len(spans) - 1):
                subtract(block, baseline, start, spans[strip], spans[strip + 1], weights, residuals)
                _fetch_share(saved, baseline * saved[0].size, saved[0].size, turn, n_turns)
                _fetch_share(state, 2 * SPAN * coming, 2 * SPAN * n_spans, turn, n_turns)
                _fetch_share(by_value, LANES * coming, LANES * n_spans, turn, n_turns)
                turn += 1
                own = weights[0, spans[strip] * SPAN :]
                _add_leaves(strip, leaves, residuals, own, own_scales, hands, own_rows)
        lane = (baseline - run[0]) % TILE
        for hand in range(n_hands):
            _add_up(sums, rows[hand * size :], saved[baseline, hand], n_times, words[hand], lane)
        if lane == TILE - 1 or baseline == run[1] - 1:
            _write(words, lane + 1, baseline - lane, len(saved), out)
