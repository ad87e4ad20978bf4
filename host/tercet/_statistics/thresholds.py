"""Thresholds that give the requested rate of false alarms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from tercet._data import Bools
from tercet._plan.plan import Plan


@dataclass(frozen=True)
class Criterion:
    snr: float
    screen: float
    coherent: float
    n_triples: int
    max_tests_per_sample: float
    dimensions: int

    def significance(self, snr: float, coherent: float) -> float:
        scale = np.sqrt(self.dimensions / 4.5 + 1)
        return float(scale * np.arcsinh(snr / scale))


def criteria(plan: Plan, live: Sequence[Bools]) -> tuple[Criterion, ...]:
    observation = plan.observation
    trials = 3600 / observation.integration_s * len(plan.dms) * len(plan.widths) * len(live)
    sigma = -special.ndtri(min(1.5 * plan.false_alarms_per_hour / trials, 0.1))
    found = []
    for cells in live:
        linked = np.zeros((len(cells), observation.n_antennas, observation.n_antennas))
        linked[:, observation.baselines[:, 0], observation.baselines[:, 1]] = cells
        n_triples, dimensions = int((linked @ linked * linked).sum()), 2 * int(cells.sum())
        scale = np.sqrt(dimensions / 4.5 + 1)
        snr = float(scale * np.sinh(sigma / scale) * (1 + 4 / scale**2)) if n_triples else np.inf
        found.append(Criterion(snr, snr, np.inf, n_triples, 0.0, dimensions))
    return tuple(found)
