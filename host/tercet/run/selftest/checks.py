"""The checks behind ``tercet selftest``. Each opens a new engine, and says what it found."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from tercet.bispectrum.planes import bispectra_for, reference_planes
from tercet.config.presets import regular_observation, y_array
from tercet.config.search import SearchSettings
from tercet.core.stopwatch import Stopwatch
from tercet.engines.base import ControlledEngine, Engine, EngineFactory
from tercet.engines.fpga.builds import Build
from tercet.engines.fpga.engine import FpgaEngine
from tercet.engines.history import History
from tercet.plan.plan import Share
from tercet.run.selftest import passes
from tercet.run.selftest.compare import Mismatch, check_close
from tercet.run.selftest.exact import check_exact
from tercet.run.selftest.loopback import check_loopback
from tercet.run.selftest.vectors import KINDS, Kind, blocks_for, share_within

Check = tuple[str, Callable[[], str]]
_BISPECTRUM_TOLERANCE = 0.05  # of the planes' RMS; the host rounds to 16-bit integers


def _small_share(build: Build) -> Share:
    """Uses every level of the tree, with a last tile that is partly empty."""
    tiny = os.environ.get("NUMBA_ENABLE_CUDASIM", "0") != "0"  # a Python thread per GPU thread
    n_antennas, n_channels, block = (3, 16, 16) if tiny else (9, build.strip_channels + 3, 14)
    observation = regular_observation(y_array(n_antennas), ("xx",), (1.2e9, 2e9), n_channels, 5e-3)
    search = SearchSettings(
        dm_max=20 if tiny else 100,
        widths=(1, 2),
        subbands=(1,),
        block_samples=min(block, build.block_samples),
        background_s=0.3,
    )
    return share_within(build, observation, search)


def _rows(engine: ControlledEngine, kind: Kind, full_size: bool = False) -> str:
    vectors = blocks_for(engine.share, kind, 2 if full_size else 4)
    return f"within {check_close(engine, vectors):.0e} sigma RMS"


def _passes(engine: FpgaEngine, kind: passes.Kind, full_size: bool = False) -> str:
    n_values = check_exact(engine, passes.steps(engine.layout, kind, 2 if full_size else 8))
    count = engine.counters()["saturations"]
    return f"{n_values:,} values exact" + (f", {count:,} saturations counted" if count else "")


def _bispectra(engine: Engine) -> str:
    share, history, worst = engine.share, History(engine.share), 0.0
    scale = np.ones((len(share.subbands), share.n_products), np.float32)
    shape = (share.plane_offsets[-1], share.block_samples)
    planes, expected = np.empty(shape, np.float32), np.empty(shape, np.float32)
    front_end = engine.front_end(Stopwatch())
    for vis, _ in blocks_for(share, "noise", 2):
        front_end.push(vis)
        if front_end.pull(history.advance()).lost:
            raise Mismatch("the engine lost a block")
        if jobs := bispectra_for(engine)(history, scale, planes):
            jobs.wait()
        reference_planes(share, history, scale, expected)
        if not (error := np.abs(planes - expected).max() / expected.std()) <= _BISPECTRUM_TOLERANCE:
            raise Mismatch(f"they differ from the plain sum by {error:.3g} of their RMS")
        worst = max(worst, error)
    return f"within {worst:.0e} of the plain sum"


def checks(
    open_engine: EngineFactory, build: Build, exact: bool, configured: Share | None
) -> Iterator[Check]:
    """``exact`` is for the firmware. ``configured`` is the user's own plan, if there is one."""

    def on(share: Share, check: Callable[[Any], str]) -> str:
        with closing(open_engine(share)) as engine:
            return check(engine)

    share = _small_share(build)
    rows: Callable[..., str] = _passes if exact else _rows
    for kind, description in (passes.KINDS if exact else KINDS).items():
        yield description, partial(on, share, partial(rows, kind=kind))
    yield "bispectra", partial(on, share, _bispectra)
    if exact:
        yield "network loopback", partial(on, share, lambda engine: check_loopback(engine.driver))
    if configured is not None:
        check = partial(rows, kind="bright", full_size=True)
        yield "the configured plan, at full size", partial(on, configured, check)
