"""The registers of AMD's AXI DMA in direct register mode, as pynq's driver uses them."""

from __future__ import annotations

from tercet_sim.rtl.harness import Harness, Transfer

_CHANNEL_BYTES = 0x30  # memory to stream first, then stream to memory
_CONTROL, _STATUS, _ADDRESS, _LENGTH = 0x00, 0x04, 0x18, 0x28
_RUN, _RESET = 0b001, 0b100
_HALTED, _IDLE, _INTERNAL_ERROR = 0x01, 0x02, 0x10


class Dma:
    def __init__(self, harness: Harness, length_bits: int) -> None:
        self._harness, self._length_mask = harness, 2**length_bits - 1
        self.reset()

    def reset(self) -> None:
        shared = self._harness.shared
        shared.send, shared.receive = Transfer(), Transfer()
        self._running = [False, False]

    def _channel(self, number: int) -> Transfer:
        return self._harness.shared.receive if number else self._harness.shared.send

    def read(self, offset: int) -> int:
        number, register = divmod(offset, _CHANNEL_BYTES)
        with self._harness.lock:
            transfer, running = self._channel(number), self._running[number]
            if register == _STATUS:
                if transfer.failed or not running:
                    return _HALTED | _INTERNAL_ERROR * transfer.failed
                return _IDLE if transfer.bytes and not transfer.active else 0
            values = {_CONTROL: _RUN * running, _ADDRESS: transfer.address, _LENGTH: transfer.moved}
            return values.get(register, 0)

    def write(self, offset: int, value: int) -> None:
        number, register = divmod(offset, _CHANNEL_BYTES)
        with self._harness.lock:
            shared, transfer = self._harness.shared, self._channel(number)
            if register == _CONTROL and value & _RESET:
                self.reset()
            elif register == _CONTROL:
                self._running[number] = bool(value & _RUN)
            elif register == _ADDRESS:
                transfer.address = value
            elif register == _LENGTH and self._running[number]:
                transfer.bytes, transfer.moved = value & self._length_mask, 0
                transfer.not_before = shared.cycles + shared.latency_cycles
                transfer.active = transfer.bytes > 0
