"""What a share of the search asks of a board's processor, when the logic does the front end.

The coefficients are Cortex-A53 instructions, fitted to the counts of benchmarks/qualify_arm.py.
"""

from __future__ import annotations

from math import comb
from typing import NamedTuple

from tercet.forecast.imaging import image_operations_per_s
from tercet.plan.boxcars import bin_samples
from tercet.plan.image_trials import image_history_bytes
from tercet.plan.plan import Plan, Share

_PER_BLOCK, _PER_SAMPLE = 4.6e7, 2.5e5
_PER_ROW_VALUE = 10.0  # gathering, levels and bins
_PER_TRIPLE = 2.8
_PER_STREAM_BYTE = 3.0  # the kernel, spead2 and unpacking, where the logic does not receive
_PER_IMAGE_OPERATION = 1.4  # not counted: a butterfly's arithmetic and memory, in four lanes
_WITHOUT_NUMBA = 7.0


class HostCost(NamedTuple):
    instructions_per_s: float
    history_bytes: int


def imaging_cost(plan: Plan, numba: bool) -> HostCost:
    """What the imaging search adds, where one machine runs the whole search."""
    if plan.images is None:
        return HostCost(0.0, 0)
    instructions = _PER_IMAGE_OPERATION * image_operations_per_s(plan)
    return HostCost(instructions * (1 if numba else _WITHOUT_NUMBA), image_history_bytes(plan))


def host_cost(
    share: Share, integration_s: float, stream_bytes_per_s: float, numba: bool
) -> HostCost:
    """``stream_bytes_per_s`` is what comes in through the processor's own Ethernet."""
    hands = 1 if share.sum_polarisations else share.n_polarisations
    n_sums = (share.plane_counts / [bin_samples(width) for width in share.widths]).sum()
    values = share.n_rows * share.n_products
    kernels = _PER_ROW_VALUE * values + _PER_TRIPLE * comb(share.n_antennas, 3) * hands * n_sums
    per_sample = kernels * (1 if numba else _WITHOUT_NUMBA) + _PER_SAMPLE
    per_sample += _PER_BLOCK / share.block_samples
    return HostCost(
        float(per_sample / integration_s + _PER_STREAM_BYTE * stream_bytes_per_s),
        4 * values * (share.kept_samples(1) + 2 * share.block_samples),
    )
