"""Scales that give each subband's visibilities unit noise.

Whitened channels should add up to a variance equal to their number. Real data can hold more:
neighbouring channels are correlated, a receiver warms up, a glitch lingers in the background.
The DM-0 rows are watched for that. A measured excess counts only once it is significant, so
clean noise keeps its exact statistics.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from tercet.core.data import Bools, Complexes, Floats, Ints
from tercet.core.jit import have_numba
from tercet.core.packed import unpack
from tercet.plan.plan import Share

_HOT = 1.7  # a baseline with this much more power than its strip's median is scaled down
_HOT_SAMPLES = 64
_HOT_CLIP = 6.0
_WINDOWS = (128, 1024)  # samples: one answers quickly, one sees a small excess
_SIGNIFICANT = 4.0


def row_power(rows: Complexes, inverse: Floats, limit: Floats) -> tuple[Floats, Floats]:
    """Scaled power summed over baselines, and, clipped at ``limit``, summed over time.

    ``rows`` has axes (strip, time, polarisation, baseline). The first result has axes (strip,
    polarisation, time); the second, ``inverse`` and ``limit`` have (strip, polarisation, baseline).
    """
    power = (rows.real**2 + rows.imag**2) * inverse[:, None]
    return power.sum(axis=3).swapaxes(1, 2), np.minimum(power, limit[:, None]).sum(axis=1)


class Levels:
    def __init__(self, share: Share) -> None:
        self._share = share
        self._rows = share.row_offsets[:-1]
        shape = (len(share.trees), share.n_polarisations, len(share.baselines))
        self._power, self._hot = np.ones(shape, np.float32), np.ones(shape, np.float32)
        self._recent = np.zeros((*shape[:2], 0), np.float32)
        self._excess = np.ones((*shape[:2], 1), np.float32)
        self._fresh_samples = 0
        strips = np.eye(len(share.trees), dtype=np.float32)
        self._members = np.vstack([*(strips[s.strips].sum(axis=0) for s in share.subbands), strips])
        self._now = 0
        self._counts: deque[tuple[Ints, int]] = deque()  # each with the time that it last held

    def update(self, rows: Ints, live_channels: Ints) -> tuple[Floats, Bools, Floats]:
        """Take a block's packed rows, axes (row, time, product), and its (strip, product) counts.

        Returns the scale of each subband and then of each strip, with a last axis (product,);
        where the subbands' is not zero, axes (subband, polarisation, baseline) with one
        polarisation if they are summed; and the power above noise at DM 0, axis (time,).
        """
        changed = self._watch_channels(live_channels, rows.shape[1])
        channels = live_channels.reshape(self._power.shape).astype(np.float32)
        by_time, by_product = self._measure(rows, np.sign(channels) / np.maximum(2 * channels, 1))
        changed |= self._watch_baselines(by_product, rows.shape[1], channels > 0)
        n_live = (channels > 0).sum(axis=2, keepdims=True)
        changed |= self._watch_strips(by_time, n_live)
        if changed:
            most = np.max([counts for counts, _ in self._counts], axis=0).astype(np.float32)
            self._result = self._scale(most.reshape(channels.shape) * self._hot * self._excess)
        power = 2 * (by_time / self._excess - n_live * (by_time > 0)).sum(axis=(0, 1))
        return *self._result, power

    def _watch_channels(self, live_channels: Ints, n_samples: int) -> bool:
        """Rows at high DM hold the noise of channels that dropped out up to a sweep ago."""
        counts, reach = self._counts, self._share.sweep_samples + self._share.widths[-1]
        changed = not counts or counts[-1][0] is not live_channels
        if not changed:
            counts.pop()
        counts.append((live_channels, self._now + n_samples))
        while counts[0][1] <= self._now - reach:
            counts.popleft()
            changed = True
        self._now += n_samples
        return changed

    def _measure(self, rows: Ints, inverse: Floats) -> tuple[Floats, Floats]:
        """Power in units of what is expected of each baseline, hot ones allowed for."""
        inverse, limit = inverse / self._hot, _HOT_CLIP * np.maximum(self._power / self._hot, 1)
        shape = (*rows.shape[:2], self._share.n_polarisations, -1)
        if not have_numba():
            return row_power(unpack(rows.reshape(shape)[self._rows]), inverse, limit)
        from tercet.rfi.noise_kernels import row_power as tuned

        by_time = np.empty((*inverse.shape[:2], rows.shape[1]), np.float32)
        by_product = np.empty_like(inverse)
        tuned(rows.reshape(-1), self._rows, inverse, limit, by_time, by_product)
        return by_time, by_product

    def _watch_baselines(self, by_product: Floats, n_samples: int, live: Bools) -> bool:
        """A pulse raises every baseline alike, so each is judged against the median."""
        step = min(1, n_samples / _HOT_SAMPLES)
        self._power += step * (np.where(live, by_product * self._hot / n_samples, 1) - self._power)
        if self._power.max() < _HOT and self._hot.max() == 1:
            return False
        ratio = self._power / np.maximum(np.median(self._power, axis=2, keepdims=True), 1)
        hot, self._hot = self._hot, np.where(ratio > _HOT, ratio, np.float32(1))
        return not np.array_equal(hot, self._hot)

    def _watch_strips(self, by_time: Floats, n_live: Ints) -> bool:
        """Medians over time, which a pulse is either too brief or too faint to move much."""
        n_live = np.maximum(n_live, 1)
        power = by_time[..., by_time.any(axis=(0, 1))] / n_live.astype(np.float32)
        self._recent = np.concatenate([self._recent, power], axis=2)[..., -_WINDOWS[-1] :]
        self._fresh_samples += power.shape[2]
        if self._fresh_samples < _WINDOWS[0] // 2:
            return False
        self._fresh_samples = 0
        excess, self._excess = self._excess, np.ones_like(self._excess)
        for window in _WINDOWS:
            recent = self._recent[..., -window:]
            middle = recent.shape[2] // 2
            median = np.partition(recent, middle)[..., middle, None]
            level = median / (1 - 1 / (9 * n_live)) ** 3  # the mean of a chi-squared with it
            error = 1.26 / np.sqrt(n_live * recent.shape[2])
            significant = level > 1.01 + _SIGNIFICANT * error
            np.maximum(self._excess, level, out=self._excess, where=significant, casting="unsafe")
        return not np.array_equal(excess, self._excess)

    def _scale(self, variance: Floats) -> tuple[Floats, Bools]:
        total = np.einsum("ms,spb->mpb", self._members, variance)  # BLAS would spin its threads
        if self._share.sum_polarisations:
            total = total.sum(axis=1, keepdims=True)
        scale = np.sign(total) / np.sqrt(np.maximum(total, 1))
        scale = np.broadcast_to(scale, (len(total), *variance.shape[1:]))
        live = total[: len(self._share.subbands)] > 0
        return np.ascontiguousarray(scale.reshape(len(total), -1), np.float32), live
