"""Holds any Verilog for the core to the model: generated, mutated or synthesized."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tercet.facade.engine import KINDS, check_exact, share_within, steps
from tercet.facade.hardware import Build, Layout
from tercet.facade.plan import FirmwareSettings, SearchSettings, Share, regular_observation, y_array
from tercet_sim.rtl.ddr import MemoryModel
from tercet_sim.rtl.engine import RtlEngine
from tercet_sim.rtl.harness import compile_sources


def random_share(build: Build, seed: int, most_channels: int = 200) -> Share:
    """A plan within the build, with uneven channels and any number of products."""
    rng = np.random.default_rng(seed)
    n_channels = int(rng.integers(1, min(most_channels, 8 * build.strip_channels) + 1))
    hands = ("xx", "yy")[: rng.integers(1, 3)]
    observation = regular_observation(
        y_array(int(rng.integers(3, 10))), hands, (1.2e9, 2.0e9), n_channels, 5e-3, (83.6, 22.0)
    )
    observation = dataclasses.replace(
        observation, freq_hz=np.sort(rng.uniform(1.2e9, 2.0e9, n_channels))
    )
    search = SearchSettings(
        dm_max=rng.uniform(0, 1500),
        subbands=(int(rng.integers(1, min(n_channels, 12) + 1)),),
        block_samples=int(rng.integers(4, min(build.block_samples, 40) + 1)),
        background_s=5e-3 * 2 ** int(rng.integers(5, 11)),
    )
    return share_within(build, observation, search)


def check_random_plan(
    build: Build, library: Path, seed: int, most_channels: int = 200, n_passes: int = 8
) -> int:
    """The plan, the data, the bursts and the memory's timing all follow from the seed.

    Returns how many values agreed, or raises ``Mismatch``.
    """
    rng = np.random.default_rng([seed, 1])
    share = random_share(build, seed, most_channels)
    most_words = 2 ** int(rng.integers(1, 6))
    layout = Layout(share.trees, share.n_products, share.block_samples, build, min(most_words, 16))
    memory = MemoryModel(
        latency_cycles=int(rng.integers(1, 200)),
        bytes_per_cycle=int(rng.integers(1, 5)) * build.beat_bytes,
        stall_probability=float(rng.choice([0, 0.1, 0.5])),
    )
    engine = RtlEngine(share, layout, FirmwareSettings(timeout_s=2e-2), memory, library)
    try:
        return check_exact(engine, steps(layout, list(KINDS)[seed % len(KINDS)], n_passes, seed))
    finally:
        engine.close()


def check_sources(build: Build, paths: Sequence[Path], flags: Sequence[str] = ()) -> int:
    """Small plans with every kind of data, through files whose top module is ``tercet_core``.

    A netlist runs at some 1,500 cycles a second, so the plans have few channels.
    ``flags`` go to Verilator. Returns how many values agreed, or raises ``Mismatch``.
    """
    sources = {f"{n}_{path.name}": path.read_text() for n, path in enumerate(paths)}
    library = compile_sources(sources, flags, fast=False)
    return sum(check_random_plan(build, library, seed, 8, 3) for seed in range(len(KINDS)))
