"""The ``pynq`` engine: the firmware on a board. The ``rtl`` engine shares all but the board.

The planner and the generator import this package's formats, so it loads the driver only on demand.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tercet._config.root import Config
    from tercet._engines.fpga.engine import FpgaEngine
    from tercet._plan.plan import Share


def open_engine(share: Share, config: Config) -> FpgaEngine:
    from tercet._engines.fpga.board import open_board
    from tercet._engines.fpga.capacity import checked_layout
    from tercet._engines.fpga.engine import FpgaEngine

    driver = open_board(config.firmware)
    return FpgaEngine(share, driver, checked_layout(share, driver.build))
