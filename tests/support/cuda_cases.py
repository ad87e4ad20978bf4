"""Small searches for the cuda engine. Run as a script, it puts them through numba's simulator.

The simulator is chosen when numba.cuda is imported, so it needs a process of its own.
"""

import dataclasses
import pickle
import sys
import threading
from pathlib import Path

import numpy as np

from tercet.config.presets import regular_observation, y_array
from tercet.config.root import Config
from tercet.config.search import SearchSettings
from tercet.core.data import FLAGGED, Block
from tercet.core.packed import pack
from tercet.engines.history import History
from tercet.pipeline.pipeline import Pipeline
from tercet.plan.build import make_plan
from tercet.rfi import alpha_beta
from tercet.rfi.controls import Controls
from tercet_sim.sky import Pulse, SimulatedRecording


@dataclasses.dataclass(frozen=True)
class Case:
    antennas: int = 3
    polarisations: tuple = ("xx",)
    channels: int = 24
    missing_baseline: bool = False
    strips: range | None = None
    blocks: int = 3
    submit_early: bool = False
    geometry: tuple = (1, 1)
    search: dict = dataclasses.field(default_factory=dict)

    def share(self):
        return self.plan().share(self.strips)

    def plan(self):
        observation = regular_observation(
            y_array(self.antennas), self.polarisations, (0.7e9, 0.8e9), self.channels, 1e-2
        )
        if self.missing_baseline:
            observation = dataclasses.replace(
                observation, baselines=np.delete(observation.baselines, 2, axis=0)
            )
        search = {"dm_max": 20.0, "widths": (1, 3), "subbands": (2,), "block_samples": 4}
        config = Config(search=SearchSettings(**search | self.search))
        return make_plan(observation, config)


CASES = {
    "sweeps longer than a block, until every ring wraps": Case(
        channels=27, blocks=10, search={"dm_max": 80.0, "subbands": (1, 3), "dm_step_samples": 2.5}
    ),
    "two hands and a missing baseline": Case(5, ("rr", "ll"), 9, missing_baseline=True),
    "a boxcar made of bins": Case(channels=8, blocks=9, search={"widths": (1, 32)}),
    "summed hands": Case(4, ("rr", "ll"), 8, search={"polarisations": "summed"}),
    "the upper half of a band": Case(strips=range(4, 8), search={"widths": (2, 7)}),
    "the next block submitted before the bispectra": Case(blocks=5, submit_early=True),
    "several blocks of several threads": Case(4, channels=16, blocks=2, geometry=(2, 4)),
}


def _blocks(share, count):
    rng = np.random.default_rng(5)
    shape = (share.block_samples, share.n_channels, share.n_products)
    for number in range(count):
        vis = (3 + rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)
        vis[rng.random(shape) < 0.05] = FLAGGED
        if number == count - 1:
            vis[-1, 0, 0] = 1e30
        noise = rng.uniform(0.5, 2, shape[1:]).astype(np.float32)
        yield (
            vis,
            Controls(
                weight=noise * (rng.random(shape[1:]) > 0.05),
                restart=rng.random(shape[1:]) < 0.2 if number == 1 else None,
                coefficients=alpha_beta.coefficients(
                    share.background_samples, 2 + number * shape[0], shape[0]
                ),
                excise=rng.random(shape[:2]) < 0.05,
            ),
        )


def run(engine, case):
    """The rows and the planes of every block."""
    share, history = engine.share, History(engine.share)
    scale = np.random.default_rng(6).uniform(0.5, 2, (len(share.subbands), share.n_products))
    shape = (case.blocks, share.plane_offsets[-1], share.block_samples)
    rows, planes = [], np.empty(shape, np.float32)
    rows_now = np.empty(history.newest.shape, np.complex64)
    waiting = _blocks(share, case.blocks)

    def submit():
        if block := next(waiting, None):
            engine.submit(*block)

    submit()
    for out in planes:
        assert engine.collect(rows_now)
        rows.append(rows_now.copy())
        history.advance()[:] = pack(rows_now)
        history.bin()
        if case.submit_early:
            submit()
        engine.bispectra(history, scale.astype(np.float32), out)
        if not case.submit_early:
            submit()
    engine.close()
    return np.array(rows), planes


def search(engine_factory):
    """The whole pipeline on a pulse that follows a gap: each trigger's sample, DM and S/N."""
    plan = Case(4, channels=8, search={"subbands": (1,), "background_s": 0.3}).plan()
    recording = SimulatedRecording(plan.observation, 1200, [Pulse(1170, 15.0, 30.0)])
    with Pipeline(plan, engine_factory) as pipeline:
        found = pipeline.push(Block(0, recording.read(0, 100)))
        found += pipeline.push(Block(1080, recording.read(1080, 1200))) + pipeline.finish()
    return [(each.sample, each.dm, each.snr) for each in found if each.verdict == "trigger"]


def _simulate():
    """Each case's results, the arguments that each kernel was launched with, and the search's."""
    from numba.cuda.simulator.kernel import BlockThread

    from tercet.engines.cuda import kernels, open_engine
    from tercet.engines.cuda.engine import CudaEngine, Geometry

    # The simulator polls its threads without a pause, which takes the interpreter from them.
    BlockThread.is_alive = lambda self: self.join(2e-4) or threading.Thread.is_alive(self)
    names = {id(value): name for name, value in vars(kernels).items()}
    launches, launch = {}, CudaEngine._launch

    def record(self, kernel, n_items, *arguments):
        launches[names[id(kernel)]] = [
            each.copy_to_host() if hasattr(each, "copy_to_host") else each for each in arguments
        ]
        launch(self, kernel, n_items, *arguments)

    CudaEngine._launch = record
    results = {}
    for name, case in CASES.items():
        if case.geometry == (1, 1):
            engine = open_engine(case.share(), Config())
        else:
            engine = CudaEngine(case.share(), Geometry(*case.geometry))
        results[name] = run(engine, case)
    return results, launches, search(lambda share: open_engine(share, Config()))


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(_simulate()))
