"""The ``cpu`` engine: tuned kernels on every core, or plain numpy where there is no numba."""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.config.root import Config
from tercet.core.data import Complexes
from tercet.core.jit import Jobs, have_numba
from tercet.core.strided import PASS_SAMPLES, Strided
from tercet.engines.base import ControlledEngine
from tercet.engines.cpu.by_product import ByProduct
from tercet.engines.cpu.by_spectrum import BySpectrum
from tercet.engines.reference import ReferenceEngine
from tercet.plan.plan import Share
from tercet.rfi.controls import Controls


def open_engine(share: Share, config: Config | None = None) -> ControlledEngine:
    return CpuEngine(share) if have_numba() else ReferenceEngine(share)


class CpuEngine(ControlledEngine):
    """Its backgrounds are laid out as the blocks are, so a stretch keeps to one layout."""

    def __init__(self, share: Share) -> None:
        super().__init__(share)
        self.in_place = share.block_samples % PASS_SAMPLES == 0
        self._way: Any = None
        self._jobs: Jobs | None = None
        self._columns: Any = ()  # those of the strided blocks that it is for

    def submit(self, vis: Complexes | Strided, controls: Controls) -> None:
        self._block: Any = None, controls
        if isinstance(vis, Strided) and vis.is_blank:
            return
        columns = vis.columns if isinstance(vis, Strided) else ()
        if self._way is None or not np.array_equal(columns, self._columns):
            self._way = (
                BySpectrum(self.share, vis) if isinstance(vis, Strided) else ByProduct(self.share)
            )
            self._columns = columns
        self._block = vis, controls

    def begin(self, out: Any) -> Jobs | None:
        if self._way is None:
            out[:] = 0
        else:
            self._jobs = self._way.begin(*self._block, out)
        return self._jobs

    def collect(self, out: Any) -> bool:
        """The rows are packed if ``out`` holds words."""
        if self._jobs is None:
            self.begin(out)
        self.close()
        return True

    collect_packed = collect

    def close(self) -> None:
        jobs, self._jobs = self._jobs, None
        if jobs is not None:
            jobs.wait()
