"""The innermost loops of the tuned bispectra, in float32 and in 16-bit integers.

A matrix holds the baselines as ``panels.py`` lays them out, with a boxcar in each vector lane. An
entry is two vectors of floats, the real and the imaginary parts, or one of 16-bit pairs. x86 can
multiply and add those pairs in one instruction, so they take half of the work and of the cache.
"""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tercet.core.data import Floats, Ints
from tercet.core.jit import kernel
from tercet.core.simd import (
    LINE,
    PAIRED_MULTIPLY,
    REGISTER,
    REGISTERS,
    Vector,
    call,
    cast,
    constant,
    item,
    pointer,
    prefetch,
    splat,
    transposed,
)

PANEL = 3 if REGISTERS >= 32 else 2  # antennas: a square of their sums fits the registers
SPAN = max(REGISTER, 8)  # baselines that are turned at once; NEON loads two vectors as one
FETCH = 12 * LINE  # words that are fetched for each pair of panels
_SHORT, _INT, _FLOAT = ir.IntType(16), ir.IntType(32), ir.FloatType()
_FLOATS, _INTS = ir.VectorType(_FLOAT, REGISTER), ir.VectorType(_INT, REGISTER)


class _InFloats:
    """How to build each step of a sum. A sum has two vectors, the real and imaginary parts."""

    vectors, zero = 2, _FLOATS(None)

    @staticmethod
    def difference(builder: Any, newer: Any, older: Any) -> Any:
        return builder.fsub(newer, older)

    @staticmethod
    def add_product(builder: Any, sums: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        """Of ``b`` and the conjugate of ``a``."""
        real = _fused(builder, _fused(builder, sums[0], a[0], b[0]), a[1], b[1])
        return [
            real,
            _fused(builder, _fused(builder, sums[1], a[0], b[1]), builder.fneg(a[1]), b[0]),
        ]

    @staticmethod
    def as_floats(builder: Any, sums: list[Any], entry: list[Any]) -> tuple[list[Any], list[Any]]:
        return sums, entry


class _InPairs:
    vectors, zero = 1, _INTS(None)

    @staticmethod
    def difference(builder: Any, newer: Any, older: Any) -> Any:
        """Running sums wrap round, which leaves their differences exact."""
        return cast(
            builder, builder.sub(*(cast(builder, v, _SHORT) for v in (newer, older))), _FLOAT
        )

    @staticmethod
    def add_product(builder: Any, sums: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        left, right = (cast(builder, entry[0], _SHORT) for entry in (a, b))
        lanes = ir.VectorType(_INT, 2 * REGISTER)
        swapped = builder.shuffle_vector(left, left, lanes([n ^ 1 for n in range(2 * REGISTER)]))
        if REGISTER == 8:
            signs = left.type([-1, 1] * REGISTER)
            times_i = call(builder, "llvm.x86.avx2.psign.w", left.type, [swapped, signs])
        else:
            is_real = ir.VectorType(ir.IntType(1), 2 * REGISTER)([1, 0] * REGISTER)
            times_i = builder.select(is_real, builder.sub(left.type(None), swapped), swapped)
        return [
            builder.add(total, call(builder, PAIRED_MULTIPLY, _INTS, [factor, right]))
            for total, factor in zip(sums, (left, times_i), strict=True)
        ]

    @staticmethod
    def as_floats(builder: Any, sums: list[Any], entry: list[Any]) -> tuple[list[Any], list[Any]]:
        pairs = cast(builder, entry[0], _INT)
        parts = (
            builder.ashr(v, constant(v, 16))
            for v in (builder.shl(pairs, constant(pairs, 16)), pairs)
        )
        return [builder.sitofp(v, _FLOATS) for v in sums], [
            builder.sitofp(v, _FLOATS) for v in parts
        ]


def _fused(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return builder.fadd(total, builder.fmul(a, b, flags=["contract"]), flags=["contract"])


def _corner_turn(kind: Any) -> Any:
    @intrinsic
    def turn(
        _: Any, sums: Any, newer: Any, older: Any, pitch: Any, places: Any, at: Any, out: Any
    ) -> Any:
        """Turn ``SPAN`` baselines' differences between rows of ``sums``, and store each."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            def address(number: int, index: Any, lanes: int | None = REGISTER) -> Any:
                return pointer(context, builder, signature.args[number], args[number], index, lanes)

            def plus(index: Any, n: int) -> Any:
                return builder.add(index, index.type(n))

            def turned(part: int) -> list[Any]:
                """A row holds all of the real parts, and then the imaginary ones."""
                step = builder.lshr(args[3], args[3].type(kind.vectors - 1))
                rows = []
                for n in range(REGISTER):
                    offset = builder.mul(step, step.type(n * kind.vectors + part))
                    ends = (address(0, builder.add(end, offset), SPAN) for end in args[1:3])
                    rows.append(kind.difference(builder, *(builder.load(e, align=4) for e in ends)))
                return [
                    vector
                    for lanes in (
                        _INTS([*range(n, n + REGISTER)]) for n in range(0, SPAN, REGISTER)
                    )
                    for vector in transposed(
                        builder, [builder.shuffle_vector(row, row, lanes) for row in rows]
                    )
                ]

            for n, entry in enumerate(zip(*map(turned, range(kind.vectors)), strict=True)):
                place = builder.load(address(4, plus(args[5], n), None))
                for part, vector in enumerate(entry):
                    builder.store(vector, address(6, plus(place, part * REGISTER)), align=4)

        index = types.intp
        return types.void(sums, index, index, index, places, index, out), generate

    return turn


def _triples(kind: Any, pairs: list[tuple[int, int]]) -> Any:
    @intrinsic
    def triples(_: Any, matrix: Any, panels: Any, n_rows: Any, across: Any) -> Any:
        """The sum of Re(conj(V_ik) sum_j conj(V_ji) V_jk) over pairs (i, k) of two panels.

        ``across`` is where each one's columns start in the upper half, its panels, and their pitch.
        """

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            own, n_rows = cgutils.unpack_tuple(builder, args[1]), args[2]
            *others, n_panels, pitch = cgutils.unpack_tuple(builder, args[3])
            row_size = n_rows.type(PANEL * kind.vectors * REGISTER)

            def entry(start: Any, number: int) -> list[Any]:
                offsets = ((number * kind.vectors + n) * REGISTER for n in range(kind.vectors))
                places = (builder.add(start, start.type(n)) for n in offsets)
                address = partial(pointer, context, builder, matrix, args[0], lanes=REGISTER)
                return [builder.load(address(place), align=4) for place in places]

            def add_row(starts: list[Any], offset: Any, numbers: range, least: int = 0) -> None:
                left, right = (builder.add(start, offset) for start in starts)
                for (i, k), parts in (each for each in sums.items() if each[0][0] >= least):
                    factors = entry(left, numbers[i]), entry(right, numbers[k])
                    added = kind.add_product(builder, list(map(builder.load, parts)), *factors)
                    for value, part in zip(added, parts, strict=True):
                        builder.store(value, part)

            sums = {
                pair: [cgutils.alloca_once_value(builder, kind.zero) for _ in "ri"]
                for pair in pairs
            }
            with cgutils.for_range(builder, n_panels) as loop:
                for row in range(PANEL):
                    add_row(others, builder.mul(loop.index, pitch), range(row, PANEL**2, PANEL))
            with cgutils.for_range(builder, n_rows) as loop:
                add_row(own, builder.mul(loop.index, row_size), range(PANEL))
            for row in range(PANEL - 1):  # the first panel's own antennas, each below only some i
                offset = builder.mul(builder.add(n_rows, n_rows.type(row)), row_size)
                add_row(own, offset, range(PANEL), row + 1)
            last = builder.add(own[1], builder.mul(n_rows, row_size))
            totals = [_FLOATS(None)] * 2
            for (i, k), parts in sums.items():
                side = entry(last, i * PANEL + k)
                factors = kind.as_floats(builder, list(map(builder.load, parts)), side)
                totals = [_fused(builder, *each) for each in zip(totals, *factors, strict=True)]
            return builder.fadd(*totals)

        return Vector(REGISTER)(matrix, panels, types.intp, across), generate

    return triples


_ACROSS = list(product(range(PANEL), range(PANEL)))
_WITHIN = [(i, k) for i, k in _ACROSS if i < k]
_Narrow: Any = _InPairs if PAIRED_MULTIPLY else _InFloats  # elsewhere it is never reached
turn_floats, turn_pairs = _corner_turn(_InFloats), _corner_turn(_Narrow)
_floats_within, _floats_across = _triples(_InFloats, _WITHIN), _triples(_InFloats, _ACROSS)
_pairs_within, _pairs_across = _triples(_Narrow, _WITHIN), _triples(_Narrow, _ACROSS)


@kernel
def triple_sums(matrix: Floats, panels: Ints, in_pairs: bool, words: Ints, queue: Ints) -> Any:
    """``panels`` are the spans of ``panels.Panels``.

    Memory is idle meanwhile, so runs of ``words`` are fetched. ``queue`` has the number of those
    that are left, and then their places, last first.
    """
    result, n_left = splat(0, REGISTER), queue[0]
    for n in range(len(panels)):
        first, stop, pitch, n_rows = panels[n, 0], panels[n, 1], panels[n, 2], panels[n, 3]
        second, others = first, panels[n, 4]
        while second < stop:
            if n_left:
                for line in range(0, FETCH, LINE):
                    prefetch(words, item(queue, n_left) + line)
                n_left -= 1
            both, across = (first, second), (panels[n, 4], others, panels[n, 5], panels[n, 6])
            if in_pairs and first == second:
                result += _pairs_within(matrix, both, n_rows, across)
            elif in_pairs:
                result += _pairs_across(matrix, both, n_rows, across)
            elif first == second:
                result += _floats_within(matrix, both, n_rows, across)
            else:
                result += _floats_across(matrix, both, n_rows, across)
            second += pitch
            others += PANEL * PANEL * REGISTER * (1 if in_pairs else 2)
    queue[0] = n_left
    return result


@intrinsic
def add_pairs(_: Any, pairs: Any, real: Any, imaginary: Any) -> Any:
    """Round two vectors of small floats, and add them to the 16-bit parts of a third."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # After this addition, a float's lowest bits are the nearest integer.
        low, high = (cast(builder, builder.fadd(v, constant(v, 3 << 22)), _INT) for v in args[1:])
        words = builder.or_(
            builder.and_(low, constant(low, 0xFFFF)), builder.shl(high, constant(low, 16))
        )
        return cast(
            builder, builder.add(*(cast(builder, v, _SHORT) for v in (args[0], words))), _FLOAT
        )

    return pairs(pairs, real, imaginary), generate
