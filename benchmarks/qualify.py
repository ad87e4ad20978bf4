"""Measures every figure in the manual. Runs to the end even if a part fails, and fails then."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

OUT = Path("build/qualify")
_PYTEST = "-m", "pytest", "-m", "qualify"
#: The arguments of Python for each part. Those that take longest come first.
PARTS: dict[str, tuple[str, ...]] = {
    "benches": (*_PYTEST, "tests/hls"),
    "synth": ("-m", "tercet_firmware.synth"),
    "tests": (*_PYTEST, "--ignore", "tests/hls"),
    "thresholds": ("benchmarks/qualify_thresholds.py",),
} | {
    script.stem.removeprefix("qualify_"): (str(script),)
    for script in sorted(Path(__file__).parent.glob("qualify_*.py"))
}
#: These read a clock, so each has the machine to itself. The others take a core each.
TIMED = {"board", "cpu", "files", "imaging", "live_latency", "live_rate"}
TIMED |= {"numpy_fallback", "real_burst"}


def passes(name: str) -> bool:
    threads = {} if name in TIMED else {"TERCET_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    began_s, path = time.monotonic(), OUT / f"{name}.log"
    with path.open("w") as log:
        status = subprocess.call(
            [sys.executable, *PARTS[name]], stdout=log, stderr=log, env=os.environ | threads
        )
    minutes = (time.monotonic() - began_s) / 60
    print(f"{name:<16}{minutes:5.1f} min  {f'FAILED: {path}' if status else 'ok'}", flush=True)
    return not status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all of {', '.join(PARTS)}")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"there is no part called {', '.join(unknown)}")
    OUT.mkdir(parents=True, exist_ok=True)
    verdicts = [passes(name) for name in names if name in TIMED]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        verdicts += pool.map(passes, [name for name in names if name not in TIMED])
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
