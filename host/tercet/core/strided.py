"""Visibilities that stay in a user's array, as a spectrum for each time and baseline.

Turning them into the usual layout would write and read them all once more. The kernels instead
work along each spectrum.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from tercet.core.buffers import flat
from tercet.core.data import FLAGGED, Bools, Complexes, Floats, Ints

MISSING = -1
MIN_COLUMNS = 16  # the kernels read as many at once
PASS_SAMPLES = 8  # that the kernels filter at once; memory serves no more streams well
_NOTHING = np.zeros(MIN_COLUMNS, np.complex64)


@dataclass(frozen=True, eq=False)
class Strided:
    """Stands in for the array of a ``Block``. A value lies at time + baseline + column in memory.

    Zero is missing, and so is a value with a part that is NaN or not ``below`` the limit.
    """

    memory: Complexes  # flat
    times: Ints  # (time,), or MISSING
    baselines: Ints  # (baseline,)
    conjugate: Bools  # (baseline,)
    columns: Ints  # (channel, polarisation)
    n_columns: int  # that can be read in every spectrum
    stored_hands: int  # columns for each channel: 1, 2 or 4
    below: float = np.inf

    @classmethod
    def blank(cls, n_samples: int, n_channels: int, n_hands: int, n_baselines: int) -> Strided:
        """Flagged throughout, in no memory."""
        baselines, columns = np.zeros(n_baselines, int), np.zeros((n_channels, n_hands), int)
        times = np.full(n_samples, MISSING)
        return cls(_NOTHING, times, baselines, baselines > 0, columns, MIN_COLUMNS, 1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.times), len(self.columns), self.columns.shape[1] * len(self.baselines)

    @property
    def is_blank(self) -> bool:
        return bool(np.all(self.times == MISSING))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Any) -> Any:
        """A run of times stays in place. One time, or slices of all three axes, give an array."""
        if isinstance(index, slice):
            return dataclasses.replace(self, times=self.times[index])
        if not isinstance(index, tuple):
            return np.asarray(self[index : index + 1])[0]
        times, channels, products = index
        hands, baselines = np.divmod(np.arange(self.shape[2])[products], len(self.baselines))
        starts = self.times[times, None, None]
        vis = self.memory[starts + (self.columns[channels][:, hands] + self.baselines[baselines])]
        valid = (np.abs(vis.real) < self.below) & (np.abs(vis.imag) < self.below) & (vis != 0)
        vis = np.where(self.conjugate[baselines], vis.conj(), vis)
        return np.where(valid & (starts != MISSING), vis, FLAGGED)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Complexes:
        """What ``self[:, :, :]`` gives, by the tuned kernel."""
        from tercet.core.strided_kernel import turn

        n_baselines, (first, count) = len(self.baselines), self.span(slice(None))
        padded = n_baselines + -n_baselines % MIN_COLUMNS
        turned = np.empty((len(self), count, padded), np.complex64)
        pitches, out = (2 * count * padded, 2 * padded), turned.reshape(-1).view(np.float32)
        turn(self.source(), (0, len(self)), (0, n_baselines), (first, count), pitches, out)
        return turned[:, self.columns - first, :n_baselines].reshape(self.shape)

    def padded(self, n_samples: int) -> Strided:
        """The same, with missing integrations added to make up this many."""
        times = np.append(self.times, np.full(n_samples - len(self), MISSING))
        return dataclasses.replace(self, times=times)

    def span(self, channels: slice) -> tuple[int, int]:
        """The first column that holds these channels, and how many to turn."""
        low, high = int(self.columns[channels].min()), int(self.columns[channels].max())
        count = max(high + 1 - low, MIN_COLUMNS)
        return min(low, self.n_columns - count), count

    def source(self) -> tuple[Floats, Ints, Ints, Bools, np.float32]:
        """As kernels take it."""
        below = np.float32(self.below)
        return flat(self.memory), self.times, self.baselines, self.conjugate, below
