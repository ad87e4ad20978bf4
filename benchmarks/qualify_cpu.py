"""How the cpu engine's cost grows with antennas, channels, widths, splits and duration."""

from __future__ import annotations

import json
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

from results import Results

from tercet.cli.bench_cpu import bench
from tercet.config.presets import regular_observation, y_array
from tercet.core.simd import REGISTER

HAS_AVX512 = REGISTER == 16
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi2",
    "NPY_DISABLE_CPU_FEATURES": "AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL AVX512_ICL",
}
#: What each case changes. Keys other than the array's and the duration go under ``search``.
CASES: dict[str, dict[str, Any]] = {
    "vla": {},
    **({"vla, held to AVX2": {}} if HAS_AVX512 else {}),
    "vla for 60 s": {"duration_s": 60.0},
    "widths to 256": {"widths": [2**n for n in range(9)]},
    "8 antennas": {"antennas": 8},
    "8 antennas, 16 subbands": {"antennas": 8, "subbands": [16]},
    # With 1024 channels, the input alone would be 6 GB.
    "128 antennas, 256 channels": {"antennas": 128, "channels": 256},
    "the same, 16 subbands": {"antennas": 128, "channels": 256, "subbands": [16]},
}
MOST_FLOORS = {
    "vla": 6 if HAS_AVX512 else 12,
    "vla, held to AVX2": 12,
    "8 antennas, 16 subbands": 7.5,
    "the same, 16 subbands": 13,
}
MOST_GB = {"vla for 60 s": 2, "128 antennas, 256 channels": 4.5}


def measure(change: dict[str, Any]) -> dict[str, Any]:
    """The median of five runs, unless they are long."""
    search, band_hz = dict(change), (1.2e9, 2.0e9)
    array, n_channels = y_array(search.pop("antennas", 27)), search.pop("channels", 1024)
    observation = regular_observation(array, ("rr", "ll"), band_hz, n_channels, 0.01)
    duration_s = search.pop("duration_s", 20.0)
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "case.yaml")
        config.write_text(json.dumps({"search": search}))
        n_runs = 1 if observation.n_antennas > 27 else 5
        runs = [bench(observation, duration_s, config, stages=False) for _ in range(n_runs)]
    return sorted(runs, key=lambda run: run["floor_ratio"])[n_runs // 2]


def rows(results: Results) -> Iterator[list[object]]:
    costs = {}
    for name, change in CASES.items():
        # A process each, so that the peak memory is the case's own.
        with (
            patch.dict(os.environ, AVX2 if "AVX2" in name else {}),
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ):
            figures = pool.submit(measure, change).result()
        costs[name], floors = figures["seconds_per_data_second"], figures["floor_ratio"]
        peak_gb = figures["peak_memory_bytes"] / 1e9
        met = floors <= MOST_FLOORS.get(name, floors) and peak_gb <= MOST_GB.get(name, peak_gb)
        met &= name != "widths to 256" or costs[name] <= 1.25 * costs["vla"]
        yield [
            name,
            costs[name],
            floors,
            peak_gb,
            figures["input_bytes"] / 1e9,
            results.verdict(met),
        ]


def main() -> int:
    results = Results("cpu", __doc__)
    header = ("Case", "s/s", "Floors", "Peak GB", "Input GB", "")
    results.table("Each case changes the vla preset", header, rows(results))
    return results.exit_status()


if __name__ == "__main__":
    sys.exit(main())
