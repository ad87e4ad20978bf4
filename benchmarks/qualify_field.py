"""Completeness across the vla beam: the default splits against the best single one"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from injections import SETTLING_SAMPLES, half_point, plan_at, triggered
from monte_carlo import Array, faintest, noise
from results import Results

from tercet._config.observation import Band
from tercet._config.search import SearchSettings
from tercet._data import Bools, Complexes, Floats, Observation
from tercet._inject import Injection
from tercet._plan import forecast
from tercet._plan.build import make_plan
from tercet._plan.plan import Plan
from tercet._plan.presets import configured_observation, preset_config, preset_observation
from tercet._statistics.criterion import Criterion
from tercet._statistics.thresholds import planned_criteria
from tercet_sim.sky import Pulse, random_gains
from tercet_sim.sky.gains import baseline_gains

SINGLES = (1, 2, 3, 4, 6, 8, 12, 16, 24)
OFFSETS = np.array([0, 0.1, 0.19, 0.3, 0.5, 0.75, 1])  # of the half-power radius
DELAYS_S = (0.0, 2e-9, 4e-9)
TOLERANCE = 1.1
PIPELINE_DELAY_S = 2e-9


def coarse_vla(n_channels: int) -> Observation:
    """Simulated channels are points in frequency, so that a few stand in for the 1,024."""
    config = preset_config("vla")
    settings = dataclasses.replace(config.observation, band=Band(1.2e9, 2e9, n_channels))
    return configured_observation(dataclasses.replace(config, observation=settings))


def vla_plan(subbands: tuple[int, ...] | None) -> Plan:
    return make_plan(preset_observation("vla"), preset_config("vla", subbands=subbands))


def direction(offset_deg: float, rng: np.random.Generator) -> tuple[float, float]:
    place = np.sin(np.radians(offset_deg)) * np.exp(2j * np.pi * rng.random())
    return place.real, place.imag


def signals(
    observation: Observation, offset_deg: float, delay_s: float, n_events: int
) -> Complexes:
    """Unit pulses, each with its own direction and gains; axes (event, channel, product)."""
    rng = np.random.default_rng(1)
    vis = np.zeros((n_events, observation.n_channels, observation.n_products), np.complex64)
    for n in range(n_events):
        snr = len(observation.polarisations) ** -0.5
        Injection(observation, Pulse(0, 0, snr, lm=direction(offset_deg, rng))).apply(
            0, vis[n, None]
        )
        gains = random_gains(observation, n, amplitude=0, delay_s=delay_s, bandpass=0)
        vis[n] *= baseline_gains(observation, gains)
    return vis


def in_cells(vis: Complexes, counts: Sequence[int]) -> Complexes:
    """The cells of several splits, one split after another; axes (event, cell, baseline)."""
    sums = [vis.reshape(len(vis), n, -1, vis.shape[2]).sum(axis=2) for n in counts]
    cells = np.concatenate([v * np.float32((v.shape[1] / vis.shape[1]) ** 0.5) for v in sums], 1)
    return cells.reshape(len(vis), 2 * sum(counts), -1)


def any_passes(criteria: Sequence[Criterion], vis: Complexes) -> Bools:
    parts = np.split(
        vis, np.cumsum([criterion.n_cells for criterion in criteria[:-1]], dtype=int), 1
    )
    arrays = (Array.complete(27, criterion.n_cells) for criterion in criteria)
    return np.any(list(map(Array.passes, arrays, criteria, parts)), axis=0)


def limits(plan: Plan, signal: Complexes, vis: Complexes) -> Floats:
    counts = [len(split.subbands) for split in plan.splits]
    passes = partial(any_passes, planned_criteria(plan))
    return faintest(passes, in_cells(signal, counts), in_cells(vis, counts))


def single_trials(results: Results, default: Plan, best: dict[float, int]) -> None:
    """The preset's own thresholds on the same noise. Fills in ``best`` for the pipeline's runs."""
    observation, singles = coarse_vla(48), {count: vla_plan((count,)) for count in SINGLES}
    offsets_deg, noise_mjy = (
        OFFSETS * default.field_radius_deg,
        1e3 * forecast.baseline_noise_jy(default, 400),
    )
    n_events = results.trials(200)
    vis = noise(np.random.default_rng(0), n_events, observation.n_channels, observation.n_products)
    rows = []
    with results.plot("field", 1, len(DELAYS_S), sharey=True) as panels:
        for panel, delay_s in zip(panels, DELAYS_S, strict=True):
            predicted = forecast.flux_limits(default, offsets_deg, delay_s).min(axis=0)
            curves = []
            for offset_deg, expected in zip(offsets_deg, predicted, strict=True):
                signal = signals(observation, offset_deg, delay_s, n_events)
                ours = noise_mjy * np.quantile(limits(default, signal, vis), [0.5, 0.9])
                each = [noise_mjy * np.median(limits(p, signal, vis)) for p in singles.values()]
                ratio, count = ours[0] / min(each), SINGLES[int(np.argmin(each))]
                if delay_s == PIPELINE_DELAY_S:
                    best[offset_deg] = count
                curves.append([ours[0], *each])
                place, verdict = (
                    [1e9 * delay_s, 60 * offset_deg],
                    results.verdict(ratio <= TOLERANCE),
                )
                rows.append([*place, *ours, noise_mjy * expected, count, min(each), ratio, verdict])
            for name, curve in zip(("default", *SINGLES), np.transpose(curves), strict=True):
                if name in (1, 2, 4, 8, 16):
                    panel.plot(60 * offsets_deg, curve, label=f"{name} subbands", linewidth=1)
            panel.plot(60 * offsets_deg, np.array(curves)[:, 0], "ko", label="default")
            panel.set(title=f"antenna delays of {1e9 * delay_s:g} ns", xlabel="offset (arcmin)")
        panels[0].set(ylabel="half of the pulses found (mJy)", ylim=(0, 260))
        panels[0].legend()
    header = [
        "Delay, ns",
        "Offset, '",
        "50%",
        "90%",
        "Forecast",
        "Best split",
        "Its 50%",
        "Ratio",
        "",
    ]
    results.table("Single trials: completeness in mJy, after the primary beam", header, rows)


def pipeline_rows(
    results: Results, default: Plan, best: dict[float, int]
) -> Iterator[list[object]]:
    """The same pulses and noise through both searches, at the preset's chance per trial."""
    observation, rng = coarse_vla(48), np.random.default_rng(2)
    gains = random_gains(observation, delay_s=PIPELINE_DELAY_S)
    noise_mjy = 1e3 * forecast.baseline_noise_jy(default, 400) * np.sqrt(2)  # of one polarisation
    for offset_deg, count in list(best.items())[::3]:
        guess = forecast.flux_limits(default, offset_deg, PIPELINE_DELAY_S).min() / 2**0.5
        fluxes = guess * rng.uniform(0.8, 1.25, results.trials(200))
        pulses = [
            Pulse(SETTLING_SAMPLES + 32 * n, 0, s, lm=direction(offset_deg, rng))
            for n, s in enumerate(fluxes)
        ]
        halves = []
        for model in (default, vla_plan((count,))):
            counts = tuple(len(split.subbands) for split in model.splits)
            search = SearchSettings(dm_max=0.0, widths=(1,), subbands=counts)
            plan = plan_at(observation, search, planned_criteria(model)[0].probability)
            halves.append(noise_mjy * half_point(fluxes, triggered(plan, pulses, gains, seed=3)))
        ratio = halves[0] / halves[1]
        yield [
            60 * offset_deg,
            halves[0],
            count,
            halves[1],
            ratio,
            results.verdict(ratio <= TOLERANCE),
        ]


def main() -> int:
    results, default, best = Results("field", __doc__), vla_plan(None), dict[float, int]()
    single_trials(results, default, best)
    results.table(
        f"The whole pipeline, with delays of {1e9 * PIPELINE_DELAY_S:g} ns",
        ["Offset, '", "50%", "Best split", "Its 50%", "Ratio", ""],
        pipeline_rows(results, default, best),
    )
    return results.exit_status()


if __name__ == "__main__":
    sys.exit(main())
