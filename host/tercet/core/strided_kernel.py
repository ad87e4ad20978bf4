"""The tuned corner turn of a ``Strided`` block. A complex64 value travels as one 64-bit word."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tercet.core.data import FLAGGED, Floats
from tercet.core.jit import kernel
from tercet.core.simd import (
    LINE,
    REGISTER,
    cast,
    constant,
    on_stack,
    pointer,
    prefetch,
    splat,
    store,
    transposed,
)

_SIDE = REGISTER // 2  # values in a register
_ROWS = 3 * _SIDE
_WORD, _PART = ir.IntType(64), ir.IntType(32)
_IMAGINARY_SIGN = -(1 << 63)
_SIGNS = _IMAGINARY_SIGN + (1 << 31)
_FLAGGED = int(FLAGGED.view(np.int64))


@intrinsic
def _turn_square(
    _: Any, memory: Any, at: Any, rows: Any, below: Any, out: Any, to: Any, pitch: Any
) -> Any:
    """``rows`` holds the offsets of some baselines, and then the sign bits to flip in each."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def address(number: int, index: Any, lanes: int | None = REGISTER) -> Any:
            return pointer(context, builder, signature.args[number], args[number], index, lanes)

        def words(place: Any) -> Any:
            return cast(builder, builder.load(place, align=4), _WORD)

        offsets = [builder.load(address(2, _WORD(n), None)) for n in range(_SIDE)]
        columns = transposed(builder, [words(address(0, builder.add(args[1], o))) for o in offsets])
        flips = words(address(2, _WORD(_SIDE)))
        # Adding this carries a part that is at its limit, or a NaN, into its sign bit.
        limit, room = builder.zext(builder.bitcast(args[3], _PART), _WORD), flips.type(None)
        for n in range(_SIDE):
            both = builder.mul(limit, _WORD((1 << 32) + 1))
            room = builder.insert_element(room, builder.sub(_WORD(_SIGNS), both), _PART(n))
        for n, column in enumerate(columns):
            sizes, zero = builder.and_(column, constant(column, ~_SIGNS)), column.type(None)
            over = builder.and_(builder.add(sizes, room), constant(column, _SIGNS))
            bad = builder.or_(
                builder.icmp_signed("!=", over, zero), builder.icmp_signed("==", sizes, zero)
            )
            clean = builder.select(bad, constant(column, _FLAGGED), builder.xor(column, flips))
            place = address(4, builder.add(args[5], builder.mul(args[6], args[6].type(n))))
            builder.store(cast(builder, clean, ir.FloatType()), place, align=4)

    index = types.int64
    return types.void(memory, index, rows, types.float32, out, index, index), generate


@kernel
def turn(
    source: Any,
    times: tuple[int, int],
    run: tuple[int, int],
    span: tuple[int, int],
    pitches: tuple[int, int],
    out: Floats,
) -> None:
    """Write a run of baselines, side by side, for a span of columns and for some times.

    ``run`` and ``span`` are each a first and a count, and ``times`` a start and a stop.
    ``pitches`` are those of the times and the columns in ``out``. The last baseline is repeated
    to fill a register.
    """
    memory, starts, baselines, conjugate, below = source
    rows, last = on_stack(_ROWS, np.int64), run[0] + run[1] - 1
    for group in range(0, run[1], _SIDE):
        for n in range(_SIDE):
            baseline = min(run[0] + group + n, last)
            rows[n] = 2 * baselines[baseline]
            rows[_SIDE + n] = _IMAGINARY_SIGN if conjugate[baseline] else 0
            rows[2 * _SIDE + n] = 2 * baselines[min(baseline + _SIDE, last)]
        for t in range(times[0], times[1]):
            to, at = (t - times[0]) * pitches[0] + 2 * group, 2 * (starts[t] + span[0])
            if starts[t] < 0:
                for column in range(span[1]):
                    store(out, to + column * pitches[1], splat(np.nan, REGISTER))
                continue
            # The spectra that come next are fetched meanwhile.
            following = t + 1 if t + 1 < times[1] else times[0]
            ahead, coming = 2 * (starts[following] + span[0]), 0 if following > t else 2 * _SIDE
            for start in range(0, span[1], _SIDE):
                if 2 * start % LINE == 0:
                    for n in range(coming, coming + _SIDE):
                        prefetch(memory, ahead + rows[n] + 2 * start)
                column = min(start, span[1] - _SIDE)
                place = to + column * pitches[1]
                _turn_square(memory, at + 2 * column, rows, below, out, place, pitches[1])
            for n in range(coming, coming + _SIDE):
                prefetch(memory, ahead + rows[n] + 2 * span[1] - 1)
