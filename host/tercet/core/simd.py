"""Explicit float32 vectors for numba kernels.

The loops that matter keep a recurrence or a block of accumulators in registers, which no
auto-vectoriser does. These are LLVM's portable vector types, so they compile for AVX-512, AVX2
and NEON alike. Arrays are flat float32, and nothing here checks bounds.
"""

from __future__ import annotations

import operator
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = "" if config.CPU_NAME else binding.get_host_cpu_features().flatten()

_ON_X86 = platform.machine().lower() in ("x86_64", "amd64")
#: Floats in one register, and how many registers there are.
REGISTER = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
REGISTERS = 16 if _ON_X86 and REGISTER < 16 else 32
#: The instruction that multiplies 16-bit pairs and adds each pair's products, where there is one.
PAIRED_MULTIPLY = (
    "llvm.x86.avx512.pmaddw.d.512"
    if "+avx512bw" in _FEATURES
    else "llvm.x86.avx2.pmadd.wd"
    if "+avx2" in _FEATURES and REGISTER == 8
    else ""
)
#: Floats in one register, or in two on NEON, which has registers to spare.
LANES = 16 if "+avx512f" in _FEATURES else 8
#: Four independent vectors hide the latency of a recurrence.
WIDE = 4 * LANES
LINE = 16  # floats in a cache line

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"tercet_float32x{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.lanes))


def pointer(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int | None
) -> Any:
    """For writing intrinsics: to a vector that starts at an element, or for None to that."""
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(element, ir.VectorType(_FLOAT, lanes).as_pointer()) if lanes else element


def cast(builder: Any, vector: Any, element: Any) -> Any:
    """The same bits, as a vector of other elements."""
    old, new = (getattr(kind, "width", 32) for kind in (vector.type.element, element))
    return builder.bitcast(vector, ir.VectorType(element, vector.type.count * old // new))


def constant(like: Any, value: float) -> Any:
    return like.type([value] * like.type.count)


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """The corner turn of a square of vectors, in registers."""
    rows, n = list(rows), len(rows)
    for bit in (1 << k for k in range(n.bit_length() - 1)):
        low = [n + lane - bit if lane & bit else lane for lane in range(n)]
        high = [n + lane if lane & bit else lane + bit for lane in range(n)]
        for row in (row for row in range(n) if not row & bit):
            pair = rows[row], rows[row + bit]
            rows[row], rows[row + bit] = (shuffle(builder, *pair, order) for order in (low, high))
    return rows


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: int) -> Any:
    """The pointer for arguments that begin (array, index)."""
    return pointer(context, builder, signature.args[0], args[0], args[1], lanes)


def shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(order))


def _splat(builder: Any, value: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, _INT(0))
    return shuffle(builder, one, one, [0] * lanes)


def call(builder: Any, name: str, result: Any, args: list[Any]) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _first(builder: Any, count: Any, lanes: int) -> Any:
    """A mask of the first ``count`` lanes."""
    numbers = ir.VectorType(_INT, lanes)(list(range(lanes)))
    return builder.icmp_signed("<", numbers, _splat(builder, builder.trunc(count, _INT), lanes))


@intrinsic
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """``value`` in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    n = lanes.literal_value
    return Vector(n)(types.float32, lanes), lambda c, builder, s, args: _splat(builder, args[0], n)


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """An element of a contiguous array taken as flat, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = pointer(context, builder, array, args[0], args[1], None)
        return context.unpack_value(builder, array.dtype, place)

    return array.dtype(array, types.intp), generate


def any_lane(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@intrinsic
def any_nan(_: Any, a: Any) -> Any:
    return types.boolean(a), lambda c, b, s, v: any_lane(b, b.fcmp_unordered("uno", v[0], v[0]))


@intrinsic
def any_reaches(_: Any, a: Any, least: Any) -> Any:
    """Whether any lane is not below ``least``, as a NaN is not."""
    return types.boolean(a, least), lambda c, b, s, v: any_lane(b, b.fcmp_unordered(">=", *v))


@intrinsic
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(
            _address(context, builder, signature, args, lanes.literal_value), align=4
        )

    return Vector(lanes.literal_value)(array, types.intp, lanes), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector.lanes), align=4)

    return types.void(array, types.intp, vector), generate


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any, lanes: Any) -> Any:
    """Like ``load``, but reads at most ``count`` floats; the other lanes are zero."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    n = lanes.literal_value

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, kind = _address(context, builder, signature, args, n), ir.VectorType(_FLOAT, n)
        result = cgutils.alloca_once(builder, kind)
        whole = builder.icmp_signed(">=", args[2], args[2].type(n))
        with builder.if_else(whole, likely=True) as (plain, masked):  # masks are slow off AVX-512
            with plain:
                builder.store(builder.load(address, align=4), result)
            with masked:
                operands = [address, _INT(4), _first(builder, args[2], n), kind(None)]
                builder.store(call(builder, f"llvm.masked.load.v{n}f32", kind, operands), result)
        return builder.load(result)

    return Vector(n)(array, types.intp, types.intp, lanes), generate


@intrinsic
def store_some(_: Any, array: Any, index: Any, count: Any, vector: Any) -> Any:
    """Like ``store``, but writes at most ``count`` floats."""
    n = vector.lanes

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, n)
        whole = builder.icmp_signed(">=", args[2], args[2].type(n))
        with builder.if_else(whole, likely=True) as (plain, masked):
            with plain:
                builder.store(args[3], address, align=4)
            with masked:
                operands = [args[3], address, _INT(4), _first(builder, args[2], n)]
                call(builder, f"llvm.masked.store.v{n}f32", ir.VoidType(), operands)

    return types.void(array, types.intp, types.intp, vector), generate


def _prefetcher(locality: int) -> Any:
    @intrinsic
    def prefetch(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            address = builder.bitcast(
                _address(context, builder, signature, args, 1), cgutils.voidptr_t
            )
            call(
                builder,
                "llvm.prefetch.p0",
                ir.VoidType(),
                [address, _INT(0), _INT(locality), _INT(1)],
            )

        return types.void(array, types.intp), generate

    return prefetch


#: Ask for a line, in the second cache or in the first. Any index is safe, even one past the array.
prefetch, prefetch_near = _prefetcher(2), _prefetcher(3)


@intrinsic
def transpose(_: Any, array: Any, index: Any) -> Any:
    """Transpose in place the LANES x LANES square that starts at ``index``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = _address(context, builder, signature, args, LANES)
        addresses = [builder.gep(start, [_INT(row)]) for row in range(LANES)]
        rows = [builder.load(address, align=4) for address in addresses]
        for row, address in zip(transposed(builder, rows), addresses, strict=True):
            builder.store(row, address, align=4)

    return types.void(array, types.intp), generate


@intrinsic
def twice(_: Any, vector: Any) -> Any:
    """Each lane repeated, which lines real weights up with complex values."""
    order = [lane // 2 for lane in range(2 * vector.lanes)]
    return Vector(len(order))(vector), lambda c, b, s, args: shuffle(b, args[0], args[0], order)


@intrinsic
def repeated(_: Any, vector: Any) -> Any:
    """The whole vector, and then the same again."""
    order = 2 * list(range(vector.lanes))
    return Vector(len(order))(vector), lambda c, b, s, args: shuffle(b, args[0], args[0], order)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of all lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, lanes = args[0], vector.lanes
        while lanes > 1:
            lanes //= 2
            halves = (shuffle(builder, value, value, range(k, k + lanes)) for k in (0, lanes))
            value = builder.fadd(*halves)
        return builder.extract_element(value, _INT(0))

    return types.float32(vector), generate


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane; ``b`` where either is NaN."""
    return a(a, b), lambda c, builder, s, v: builder.select(builder.fcmp_ordered("<", *v), *v)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger in each lane; ``b`` where either is NaN."""
    return a(a, b), lambda c, builder, s, v: builder.select(builder.fcmp_ordered(">", *v), *v)


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return a(a, b, then, otherwise), generate


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    return a(a), lambda c, b, s, v: call(b, f"llvm.fabs.v{a.lanes}f32", v[0].type, list(v))


@intrinsic
def unzip(_: Any, vector: Any) -> Any:
    """The even lanes and the odd ones: real and imaginary parts, if those alternate."""
    halves = types.UniTuple(Vector(vector.lanes // 2), 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [shuffle(builder, args[0], args[0], range(n, vector.lanes, 2)) for n in (0, 1)]
        return context.make_tuple(builder, halves, parts)

    return halves(vector), generate


@intrinsic
def where_nan(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_unordered("uno", args[0], args[0]), *args[1:])

    return test(test, then, otherwise), generate


@intrinsic
def on_stack(_: Any, count: Any, kind: Any) -> Any:
    """A small array of a constant length, which the compiler may keep in registers."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    flat = types.Array(kind.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element, n = context.get_data_type(kind.dtype), count.literal_value
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(element, n))
        room.align, size = 4 * LANES, context.get_abi_sizeof(element)
        array = context.make_array(flat)(context, builder)
        shape, strides = ([context.get_constant(types.intp, each)] for each in (n, size))
        data = builder.bitcast(room, element.as_pointer())
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()

    return flat(count, kind), generate


def _define(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    def infer(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])

    for operation in operations:
        type_callable(operation)(infer)
        lower_builtin(operation, Vector, Vector)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")
