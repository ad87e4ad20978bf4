"""Dynamic RFI flags for carriers and impulses, decided by what a dispersed burst cannot do.

Brightness alone is never a reason to flag. A burst always reaches the neighbouring channels
within its sweep, and it never starts everywhere in the band at once.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from tercet.core.data import Bools, Floats, Ints
from tercet.plan.plan import Share

_CARRIER_SIGMA, _ONE_IN_A_MILLION = 8.0, 4.75
_NOISE_PEAK_SIGMA = 2.5  # what the highest of a few dozen noise samples reaches
_CONTRAST = 8.0  # how much more power a carrier has than the channels two and three away
_EDGE_CONTRAST, _DARK_SIGMA = 300.0, 4.5
_SMOOTHING = 8  # samples
_LEAST_CHANNELS = 16
_GROUPS = 8
_IMPULSE_SIGMA = 6.0
_IMPULSE_EXCESS = 0.15  # of the noise power; fainter impulses are left to the vetoes
# What lasts and less than doubles the power may be a step in the noise, which is still worth using.
_BRIEF_SAMPLES, _LOUD_EXCESS = 8, 1.0


class CarrierFlagger:
    """Finds RFI up to three channels wide."""

    def __init__(self, share: Share) -> None:
        per_channel = max(tree.delays().max() / max(tree.n_channels - 1, 1) for tree in share.trees)
        self._wait = int(np.ceil(4 * per_channel))  # for a burst to reach its neighbours
        kept = share.block_samples + 2 * self._wait + _SMOOTHING
        self._sigma = np.zeros((share.n_channels, kept), np.float32)

    def channels(self, sigma: Floats) -> Bools:
        """The channels to flag for a block, given its excess power with axes (channel, time)."""
        n_samples = sigma.shape[1]
        self._sigma = np.concatenate([self._sigma[:, n_samples:], sigma], axis=1)
        sums = self._sigma
        for step in (1, 2, _SMOOTHING // 2):
            sums = sums[:, step:] + sums[:, :-step]
        strength = sums[:, 1:] * np.float32(_SMOOTHING**-0.5)
        np.maximum(strength, self._sigma[:, _SMOOTHING:], out=strength)
        lit = strength[:, -n_samples:].max(axis=1) > _CARRIER_SIGMA
        if not lit.any() or len(lit) < _LEAST_CHANNELS:
            return np.zeros_like(lit)
        peak = np.pad(strength.max(axis=1), 3)
        neighbours = np.maximum(np.minimum(peak[:-6], peak[1:-5]), np.minimum(peak[5:-1], peak[6:]))
        limit = _CARRIER_SIGMA + _CONTRAST * np.maximum(neighbours - _NOISE_PEAK_SIGMA, 0)
        settled = strength[:, : strength.shape[1] - self._wait].max(axis=1) > limit
        # What has only just begun may be the edge of a burst, unless the channels above are dark.
        alone = peak[3:-3] > np.maximum(limit, _EDGE_CONTRAST * (neighbours - _DARK_SIGMA))
        alone[-3:] = False
        return lit & (settled | alone)

    def blips(self, n_samples: int, parts: Floats) -> tuple[Ints, Ints]:
        """The times and channels of brief flashes in the block just given.

        The test is a carrier's, but within moments of each bright value: a transmitter that hops
        lights the neighbours too, at other times. Channels with no ``parts`` are passed over.
        """
        sigma, first = self._sigma, self._sigma.shape[1] - n_samples
        least = _rare_power(np.maximum(parts, 1))
        lit = np.flatnonzero((sigma[:, first:].max(axis=1) > least) & (parts > 0))
        if not len(lit) or len(sigma) < _LEAST_CHANNELS:
            return lit[:0], lit[:0]
        near = np.zeros((4, len(lit), n_samples), np.float32)
        for peak, channels in zip(near, lit + np.array([[-3], [-2], [2], [3]]), strict=True):
            inside = (channels >= 0) & (channels < len(sigma))
            peak[inside] = maximum_filter1d(sigma[channels[inside]], 2 * self._wait + 1)[:, first:]
        neighbours = np.maximum(near[:2].min(axis=0), near[2:].min(axis=0))
        limit = least[lit, None] + _CONTRAST * np.maximum(neighbours - _NOISE_PEAK_SIGMA, 0)
        channels, times = np.nonzero(sigma[lit, first:] > limit)
        return times, lit[channels]


def _rare_power(parts: Floats) -> Floats:
    """What noise passes once in a million, in sigma, by Wilson and Hilferty's cube root."""
    spread = np.sqrt(2 / (9 * parts))
    root = 1 - spread * spread + _ONE_IN_A_MILLION * spread
    return (root * root * root - 1) * np.sqrt(parts / 2)


class ImpulseFlagger:
    """Finds integrations in which most of the band lights up together.

    A burst can cross a node's part of the band in one integration, so the nodes pool their power.
    """

    def __init__(self, share: Share) -> None:
        edges = share.band_channels * np.arange(_GROUPS + 1) // _GROUPS - share.channels.start
        edges = edges.clip(0, share.n_channels)
        self._own = np.flatnonzero(np.diff(edges))
        self._starts, self._pool = edges[self._own], share.pool
        self._longest = 2 * share.widths[-1]
        self._level = np.ones(_GROUPS)
        self._before = 0.0  # excess of the brighter groups in the previous integration
        self._peak, self._length = 0.0, 0  # of the impulse under way

    def samples(self, power: Floats, parts: Floats) -> tuple[Bools, slice | None]:
        """The integrations to flag, and the first impulse among them that starts in this block.

        ``power`` has axes (channel, time) and is a sum over ``parts`` (channel,) of unit variance.
        """
        flagged, first = np.zeros(power.shape[1], bool), None
        table = np.zeros((_GROUPS, 1 + power.shape[1]), np.float32)
        table[self._own] = np.add.reduceat(np.column_stack([parts, power]), self._starts)
        table = self._pool(table) if self._pool else table
        counts, sums = table[:, 0], table[:, 1:]
        live = counts > 0
        if live.sum() < 2:  # a sweep shows only between groups
            return flagged, None
        mean = sums[live] / counts[live, None]
        excess = np.sort(mean - self._level[live, None], axis=0)
        typical = np.maximum(np.sort(mean, axis=1)[:, mean.shape[1] // 4], 1)
        self._level[live] += 0.5 * (typical - self._level[live])
        faint, bright = excess[len(excess) // 4], excess[-1 - len(excess) // 4]
        threshold = max(_IMPULSE_EXCESS, _IMPULSE_SIGMA * np.sqrt(2 / counts[live].mean()))
        before, self._before = np.r_[self._before, bright], bright[-1]
        if faint.max() <= threshold:
            self._length = 0
            return flagged, None
        for t, level in enumerate(faint):
            if level > threshold and before[t] < level / 4:
                if self._length == 0 and first is None:
                    first = t
                self._peak, self._length = level, self._length + 1
            elif self._length and level > max(threshold, self._peak / 10):
                self._length += 1
            else:
                self._length = 0
            lasts = self._length > _BRIEF_SAMPLES and self._peak < _LOUD_EXCESS
            flagged[t] = 0 < self._length <= self._longest and not lasts
        if first is None:
            return flagged, None
        return flagged, slice(first, first + int(np.argmin(np.r_[flagged[first:], False])))
