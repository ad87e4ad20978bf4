"""From an engine's name to the code that runs it."""

from __future__ import annotations

import argparse
import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, get_args

from tercet._config.root import Config, EngineName

if TYPE_CHECKING:
    from tercet._engines.base import Engine
    from tercet._plan.plan import Share

# Each of these modules has open_engine(share, config).
_MODULES = {
    "cpu": "tercet._engines.cpu",
    "rtl": "tercet_sim.rtl",
    "pynq": "tercet._engines.fpga",
    "cuda": "tercet._engines.cuda",
}


def add_engine_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--engine",
        choices=get_args(EngineName),
        help="cpu (the default); rtl, the firmware in simulation; pynq, a board; or cuda",
    )


@dataclass(frozen=True)
class ConfiguredEngine:
    """An engine factory for ``config.engine``. It can be sent to worker processes."""

    config: Config

    def __call__(self, share: Share) -> Engine:
        module = importlib.import_module(_MODULES[self.config.engine])
        return module.open_engine(share, self.config)
