"""The front end and the bispectra on an NVIDIA GPU."""

from __future__ import annotations

from tercet._config.root import Config
from tercet._engines.base import Engine
from tercet._errors import TercetError, require
from tercet._plan.plan import Share


def open_engine(share: Share, config: Config) -> Engine:
    cuda = require("numba.cuda", "cuda", "the cuda engine")
    if not cuda.is_available():
        raise TercetError(
            "the cuda engine found no usable NVIDIA GPU. Check that nvidia-smi lists one and that "
            "tercet is installed with the 'cuda' extra, or use --engine cpu."
        )
    from tercet._engines.cuda.engine import CudaEngine

    return CudaEngine(share)
