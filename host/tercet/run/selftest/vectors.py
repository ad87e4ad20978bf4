"""Seeded blocks and controls that exercise a floating-point engine."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Literal

import numpy as np

from tercet.config.root import Config
from tercet.config.search import SearchSettings
from tercet.core.data import FLAGGED, Complexes, Floats, Observation
from tercet.engines.fpga.builds import Build
from tercet.engines.fpga.capacity import fit
from tercet.plan.build import make_plan
from tercet.plan.plan import Share
from tercet.rfi import alpha_beta
from tercet.rfi.controls import Controls

Kind = Literal["noise", "bright", "flags", "weights"]
Vector = tuple[Complexes, Controls]
KINDS: dict[Kind, str] = {
    "noise": "noise of a different level in every cell",
    "bright": "a fringe of 100 sigma and pulses of 1000",
    "flags": "flagged samples, cells, channels and integrations",
    "weights": "weights and restarts that change between blocks",
}


def turns(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return np.exp(2j * np.pi * rng.random(shape)).astype(np.complex64)


def _chosen(rng: np.random.Generator, shape: tuple[int, ...], *values: float) -> Floats:
    return rng.choice(np.array(values, np.float32), shape)


def blocks(
    shape: tuple[int, int, int],
    kind: Kind,
    n_blocks: int,
    seed: int = 0,
    background_samples: int = 16,
) -> Iterator[Vector]:
    """``shape`` is a block's (time, channel, product)."""
    rng = np.random.default_rng(seed)
    n_samples, cells = shape[0], shape[1:]
    sigma = (10 ** rng.uniform(-6, 6, cells)).astype(np.float32)
    sky, drift = 100 * turns(rng, cells), np.ones(cells, np.float32)
    for number in range(n_blocks):
        vis = rng.standard_normal((*shape[:2], 2 * shape[2]), np.float32).view(np.complex64)
        coefficients = alpha_beta.coefficients(background_samples, number * n_samples, n_samples)
        inverse, excise = 1 / sigma, np.zeros(shape[:2], bool)
        weight, restart = inverse, None if number else np.ones(cells, bool)
        if kind in ("bright", "weights"):
            times = number * n_samples + np.arange(n_samples)
            vis += sky * np.exp(0.002j * times).astype(np.complex64)[:, None, None]
        if kind == "bright" and number:
            vis[rng.integers(n_samples)] += 1000 * turns(rng, cells)
        if kind == "flags":
            vis[rng.random(shape) < 0.1] = FLAGGED
            vis[:, rng.random(cells) < 0.1] = FLAGGED
            vis[rng.integers(n_samples)] = FLAGGED
            excise = rng.random(shape[:2]) < 0.05
        if kind == "weights":
            drift = np.clip(drift * _chosen(rng, cells, 0.55, 0.9, 1.1, 1.8), 0.7, 3)
            inverse = inverse * drift
            weight = inverse * (rng.random(cells) < 0.9)
            restart = rng.random(cells) < (0.1 if number else 1)
        vis.view(np.float32)[:] *= sigma.repeat(2, axis=1)
        yield vis, Controls(weight, restart, coefficients, excise)


def share_within(build: Build, observation: Observation, search: SearchSettings) -> Share:
    """The search, with its DM range halved as often as the build needs."""
    while True:
        share = make_plan(observation, Config(search=search)).share()
        if share.n_rows == len(share.trees) or not fit(share, build).problems:
            return share
        search = dataclasses.replace(search, dm_max=(search.dm_max or 0) / 2)


def blocks_for(share: Share, kind: Kind, n_blocks: int, seed: int = 0) -> Iterator[Vector]:
    shape = (share.block_samples, share.n_channels, share.n_products)
    return blocks(shape, kind, n_blocks, seed, share.background_samples)
