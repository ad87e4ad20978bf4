"""What `tercet run` costs on a SPEAD stream at its target rate, with default settings"""

from __future__ import annotations

import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import spead2
from live_rig import Rig
from results import Results

from tercet.config.presets import configured_observation
from tercet.core.data import Observation, dispersion_delay_s
from tercet.io.streams.spead import wire
from tercet.io.streams.spead.layout import Layout, make_layout
from tercet_sim.net.packets import XEngine

# Gb/s, and the most CPU-s per second. `vla` goes in real time, and `poco` six times faster.
TARGETS = {"vla": (9.909, 1.4), "poco": (3.0, 2.0)}
SECONDS = 8
SHARES = 1.0, 0.7, 0.5, 0.35, 0.25, 0.125  # of the target, tried until nothing is lost
PACKET_BYTES = 8192 + 64  # as MeerKAT's
NOISE_BYTES, BATCH_BYTES = 200e6, 4e6  # noise is played in a loop
UDP_SEGMENT, SEGMENTS = 103, 7  # Linux cuts what is sent into packets, this many at a time
PULSE_SWEEP_SAMPLES, PULSE_SNR, COUNTS = 20, 80.0, 1000


class XEngines:
    """Packets that spead2 made beforehand, given new times as they are sent.

    spead2's own sender takes more than a core for `vla`, and so cannot reach its rate.
    """

    def __init__(self, observation: Observation, layout: Layout, addresses: list[Any]) -> None:
        self._layout, self._addresses = layout, addresses
        shape = observation.n_channels, layout.n_wire_products, 2
        self.sample_bytes = 4 * int(np.prod(shape))
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, PACKET_BYTES)
        self.close = self._socket.close
        self._maker = maker = XEngine((0, 0), packet_bytes=PACKET_BYTES)  # it frames nothing
        blank = np.zeros((len(layout.substreams[0]), *shape[1:]), np.int32)
        for packet, address in product(maker.packets(maker.descriptors(blank)), addresses):
            self._socket.sendto(packet, address)

        rng, n_noise = np.random.default_rng(0), int(NOISE_BYTES // self.sample_bytes) | 1
        self._draw = lambda: (COUNTS * rng.standard_normal(shape, np.float32)).astype(np.int32)
        self._noise = [self._heaps(self._draw()) for _ in range(n_noise)]
        delays_s = dispersion_delay_s(1.0, observation.freq_hz, observation.freq_hz[-1])
        self._delays = np.rint(delays_s / delays_s[0] * PULSE_SWEEP_SAMPLES)
        self._pulse: dict[int, list[np.ndarray]] = {}
        n_values = observation.n_channels * observation.n_products
        self._pulse_counts = round(COUNTS * PULSE_SNR / n_values**0.5)

    def plant(self, sample: int) -> None:
        for delay in np.unique(self._delays).astype(int):
            counts = self._draw()
            counts[self._delays == delay, :, 0] += self._pulse_counts
            self._pulse[sample + delay] = self._heaps(counts)

    def send(self, samples: range) -> None:
        for sample in samples:
            heaps = self._pulse.get(sample, self._noise[sample % len(self._noise)])
            ticks = sample * self._layout.step_ticks
            for number, (packets, address) in enumerate(zip(heaps, self._addresses, strict=True)):
                words, step = packets.view(">u8"), PACKET_BYTES // 8
                words[1::step] = (
                    1 << 63 | spead2.HEAP_CNT_ID << 48 | 2 + sample * len(heaps) + number
                )
                words[5::step] = 1 << 63 | wire.TIMESTAMP_ID << 48 | ticks
                for first in range(0, len(packets), SEGMENTS * PACKET_BYTES):
                    self._socket.sendto(packets[first : first + SEGMENTS * PACKET_BYTES], address)

    def _heaps(self, counts: np.ndarray) -> list[np.ndarray]:
        maker = self._maker
        heaps = (maker.heap(0, c.start, counts[c.start : c.stop]) for c in self._layout.substreams)
        return [np.frombuffer(bytearray().join(maker.packets(heap)), np.uint8) for heap in heaps]


def measure(preset: str, gbps: float, seconds: float) -> dict[str, float]:
    """Plays what ``seconds`` hold at the target rate, and gives the costs of one of them."""
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder), preset=preset) as rig:
        observation, settings = configured_observation(rig.config), rig.config.spead
        sender = XEngines(observation, make_layout(observation, settings), settings.addresses)
        interval_s = 8 * sender.sample_bytes / (gbps * 1e9)
        n_samples = round(seconds * TARGETS[preset][0] / gbps / interval_s)
        sender.plant(n_samples // 2)
        step = max(1, int(BATCH_BYTES // sender.sample_bytes))
        batches = [range(n, n + step) for n in range(0, n_samples, step)]
        process, first = psutil.Process(rig.process.pid), len(batches) // 4
        # The first quarter goes at half the rate, while fresh memory is touched for the first time.
        for batch in batches[:first]:
            sender.send(batch)
            time.sleep(2 * step * interval_s)
        began_s, cpu_s = time.perf_counter(), sum(process.cpu_times()[:2])
        own_s = time.process_time()
        for number, batch in enumerate(batches[first:]):
            time.sleep(max(began_s + number * step * interval_s - time.perf_counter(), 0))
            sender.send(batch)
        due_s = (len(batches) - first) * step * interval_s
        sent_gbps = gbps * due_s / max(time.perf_counter() - began_s, due_s)
        sender.close()
        own_s, queued = time.process_time() - own_s, rig.metrics()["queue_fraction"]
        rig.settled_metrics()
        cpu_s, data_s = sum(process.cpu_times()[:2]) - cpu_s, due_s * gbps / TARGETS[preset][0]
        time.sleep(rig.config.live.silence_s + 1)  # after which the search gives its last pulses
        metrics = rig.settled_metrics()
        return {
            "Sent Gb/s": sent_gbps,
            "CPU-s": cpu_s / data_s,
            "Sender's CPU-s": own_s / data_s,
            "Resident GB": process.memory_info().rss / 1e9,
            "Queue at the end": queued,
            "Lost": 1 - (metrics["samples"] - metrics["lost_heaps"] / 4) / (len(batches) * step),
            "Pulses of 1": int(metrics['candidates{verdict="trigger"}']),
        }


def rows(results: Results) -> Iterator[list[object]]:
    for preset, (gbps, most_cpu) in TARGETS.items():
        for share in SHARES:
            row = measure(preset, share * gbps, max(results.trials(SECONDS), 3))
            kept_up = not row["Lost"] and row["Sent Gb/s"] > 0.99 * share * gbps
            kept_up &= row["Queue at the end"] < 0.25 and row["Pulses of 1"] == 1
            verdict = results.verdict(kept_up and row["CPU-s"] <= most_cpu) if share == 1 else ""
            yield [preset, share * gbps, *row.values(), verdict]
            if kept_up:
                break


def main() -> int:
    results = Results("live_rate", __doc__)
    results.table(
        "Four X-engines on loopback; CPU-s for one second's data at the target rate",
        [
            *("Stream", "Gb/s", "Sent Gb/s", "CPU-s", "Sender's CPU-s", "Resident GB"),
            *("Queue at the end", "Lost", "Pulses of 1", "Target"),
        ],
        rows(results),
    )
    return results.exit_status()


if __name__ == "__main__":
    sys.exit(main())
