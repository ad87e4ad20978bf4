"""The noise of one split's two statistics, summed over its cells (subbands and polarisations)."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tercet._data import Bools, Ints, all_baselines
from tercet._statistics.bispectrum_noise import Shape, shape_of, snr_law
from tercet._statistics.coherent_noise import Network, coherent_law, network_of
from tercet._statistics.law import Law, total


@dataclass(frozen=True)
class Cell:
    shape: Shape | None
    network: Network | None
    n_baselines: int


@dataclass(frozen=True, eq=False)
class Noise:
    cells: tuple[Cell, ...]  # those with any data; at least one has a closed triple

    @cached_property
    def shapes(self) -> list[Shape]:
        return [cell.shape for cell in self.cells if cell.shape]

    @cached_property
    def n_triples(self) -> int:
        return sum(shape.n_triples for shape in self.shapes)

    @cached_property
    def n_baselines(self) -> int:
        return sum(cell.n_baselines for cell in self.cells)

    @cached_property
    def cubic(self) -> float:
        """Far out, the SNR is this times the cube of the sigma: one cell then does it all."""
        return max(s.cubic * (s.n_triples / self.n_triples) ** 0.5 for s in self.shapes)

    @cached_property
    def snr(self) -> Law:
        """Cells that differ by a few baselines share one law, which keeps the sums few."""
        alike = defaultdict(list)
        for shape in self.shapes:
            key = np.rint(8 * np.log([shape.n_triples, shape.kurtosis, shape.cubic]))
            alike[tuple(key)].append(shape)
        return total(
            _snr_of_copies(group[len(group) // 2], len(group)).scaled(
                (sum(shape.n_triples for shape in group) / self.n_triples) ** 0.5
            )
            for group in alike.values()
        )

    @cached_property
    def networks(self) -> list[Network]:
        """One for each cell, or none at all if the coherent statistic of any has no known law."""
        networks = [cell.network for cell in self.cells if cell.network]
        return networks if len(networks) == len(self.cells) else []

    @cached_property
    def coherent(self) -> Law:
        return total(
            coherent_law(network).scaled((network.n_baselines / self.n_baselines) ** 0.5).times(n)
            for network, n in Counter(self.networks).items()
        )


def noise_of(live: Bools, baselines: Ints, n_antennas: int) -> Noise | None:
    """``live`` has axes (cell, baseline). None if no triple closes."""
    cells = []
    for row in live[live.any(axis=1)]:
        linked = np.zeros((n_antennas, n_antennas), bool)
        linked[tuple(baselines[row].T)] = True
        cells.append(_cell(np.packbits(linked | linked.T).tobytes(), n_antennas))
    return _noise(tuple(cells)) if any(cell.shape for cell in cells) else None


def complete_noise(n_antennas: int, n_cells: int = 1) -> Noise:
    """For an array of three or more antennas with every baseline."""
    baselines = all_baselines(n_antennas)
    noise = noise_of(np.ones((1, len(baselines)), bool), baselines, n_antennas)
    if noise is None:
        raise ValueError(f"{n_antennas} antennas close no triple")
    return _noise(noise.cells * n_cells)


_noise = lru_cache(maxsize=256)(Noise)


@lru_cache(maxsize=2048)
def _cell(packed: bytes, n_antennas: int) -> Cell:
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=n_antennas**2)
    linked = bits.reshape(n_antennas, n_antennas).astype(np.float32)
    return Cell(shape_of(linked), network_of(linked), int(np.count_nonzero(bits)) // 2)


@lru_cache(maxsize=256)
def _snr_of_copies(shape: Shape, count: int) -> Law:
    return snr_law(shape).times(count).scaled(count**-0.5)
