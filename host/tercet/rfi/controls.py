"""What an engine is told for each block."""

from __future__ import annotations

from dataclasses import dataclass

from tercet.core.data import Bools, Floats


@dataclass(frozen=True, eq=False)
class Controls:
    """The host's instructions for one block. ``background.py`` shows exactly what they do."""

    weight: Floats  # (channel, product) float32: 1 / sigma of one part, or 0 to leave it out
    restart: Bools | None  # (channel, product): forget these cells' backgrounds first
    coefficients: Floats  # (time, 3) float32: the alpha-beta filter's alpha, beta and output scale
    excise: Bools  # (time, channel): treat every product as flagged
    reweighed: range | None = None  # the only channels whose weights are not the last block's
