"""Veriloggen's Stream compiler, which schedules a dataflow graph at one word a cycle.

Its operators keep their operands' width and wrap. The functions here widen and saturate instead.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from veriloggen.stream import Stream, stypes

from tercet_hls.unit import Signal, Style, Unit, bits_for, width_of

Node = Any  # a value in the graph


def _at_once(node: Node) -> Node:
    """Merge a small operator into the cycle of the next."""
    node.latency = 0
    return node


def constant(value: int, width: int) -> Node:
    return stypes.Cast(stypes.Int(value % 2**width, signed=False), width=width, signed=False)


def signed(value: Node) -> Node:
    return stypes.Cast(value, signed=True)


def positive(value: Node) -> Node:
    """An unsigned value, with a sign bit added."""
    return stypes.Cast(value, width=value.width + 1, signed=True)


def join(pieces: list[Node]) -> Node:
    """The first piece takes the lowest bits."""
    return stypes.Cat(*reversed(pieces))


def split(word: Node, *widths: int) -> list[Node]:
    """Unsigned pieces, from the lowest bits."""
    return [word[sum(widths[:n]) : sum(widths[: n + 1])] for n in range(len(widths))]


def equals(value: Node, code: int) -> Node:
    return _at_once(stypes.Cast(value, signed=False) == constant(code, value.width))


def either(*bits: Node) -> Node:
    return _at_once(stypes.Uor(stypes.Cat(*bits)))


def choose(condition: Node, yes: Node, no: Node) -> Node:
    width = max(yes.width, no.width)
    return stypes.Cond(condition, stypes.Cast(yes, width=width), stypes.Cast(no, width=width))


def zero_if(condition: Node, value: Node) -> Node:
    return choose(condition, stypes.Cast(constant(0, value.width), signed=value.signed), value)


def shift_up(value: Node, bits: int, low: int = 0) -> Node:
    return signed(stypes.Cat(value, constant(low, bits)))


def shift_down(value: Node, bits: int) -> Node:
    """Rounds down."""
    return signed(value[bits : value.width])


def add(left: Node, right: Node) -> Node:
    width = max(left.width, right.width) + 1
    return stypes.Cast(left, width=width) + stypes.Cast(right, width=width)


def subtract(left: Node, right: Node) -> Node:
    width = max(left.width, right.width) + 1
    return stypes.Cast(left, width=width) - stypes.Cast(right, width=width)


def multiply(left: Node, right: Node) -> Node:
    product = left * right
    product.width = left.width + right.width
    return product


def saturate(value: Node, bits: int) -> tuple[Node, Node]:
    """The nearest signed number of ``bits``, and whether that changed the value."""
    top, sign = value[bits - 1 : value.width], value[value.width - 1 : value.width]
    over = equals(either(equals(top, 0), equals(top, -1)), 0)
    limit = stypes.Cat(sign, *[equals(sign, 0)] * (bits - 1))
    return signed(stypes.Cond(over, limit, value[:bits])), over


def count_ones(bits: list[Node]) -> Node:
    while len(bits) > 1:
        bits = [add(*pair) for pair in zip(bits[::2], bits[1::2], strict=True)]
    return bits[0]


class Ram:
    """One write port and one read port, as every FPGA family has them."""

    def __init__(self, unit: Unit, name: str, width: int, depth: int, style: Style) -> None:
        self.name, self.width, self.address_bits = name, width, bits_for(depth)
        self._unit, self._store = unit, unit.memory(name, width, depth, style)

    def write(self, address: Signal, data: Signal, enable: Signal) -> None:
        self._unit.data_seq.If(enable)(self._store[address[: self.address_bits]](data))

    def read(self, address: Signal, enable: Signal) -> Signal:
        word = self._unit.data_reg(f"{self.name}_read", self.width)
        self._unit.data_seq.If(enable)(word(self._store[address]))
        return word


class Pipeline:
    """Build a graph from :meth:`source`, then :meth:`compile` it. It never stalls."""

    def __init__(self, unit: Unit, name: str) -> None:
        self._unit, self._name = unit, name
        self._stream = Stream(
            module=unit.module,
            clock=unit.clk,
            reset=unit.wire(f"{name}_never_reset", 0),
            seq_name=f"{name}_stages",
            no_hook=True,
        )
        self._connections: list[Callable[[], None]] = []

    def source(self, value: Signal) -> Node:
        """A signal as it is in the cycle when its word enters, registered."""
        width = width_of(value)
        wire = self._unit.module.TmpWire(width, prefix=f"{self._name}_source")
        wire.assign(value)
        return self.hold(self._stream.Variable(wire, width, signed=False))

    def hold(self, value: Node) -> Node:
        return stypes.Uplus(value)

    def read(self, ram: Ram, address: Node, when: Node) -> Node:
        """Two cycles, since a RAM's output is too slow to compute with."""
        address = stypes.Cast(address, width=ram.address_bits)
        node = stypes.ReadRAM(address, when, width=ram.width, signed=False)
        self._connections.append(lambda: node.read_data.assign(ram.read(node.addr, node.enable)))
        return self.hold(node)

    def write(self, ram: Ram, address: Node, data: Node, when: Node) -> None:
        node = self._stream.WriteRAM(address, data, when)
        self._connections.append(lambda: ram.write(node.addr, node.write_data, node.enable))

    def compile(self, **results: Node) -> dict[str, Signal]:
        """The results as signals, all ``latency`` cycles after their word entered."""
        for name, node in results.items():
            node.output(f"{self._name}_{name}")
            self._stream.add(node)
        self._stream.implement()
        for connect in self._connections:
            connect()
        outputs = self._stream.get_output()
        return {name: outputs[f"{self._name}_{name}"].output_sig_data for name in results}

    @property
    def latency(self) -> int:
        return self._stream.pipeline_depth()
