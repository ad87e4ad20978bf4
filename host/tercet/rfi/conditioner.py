"""The host's share of the front end: weights, flags and filter restarts for each block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tercet.core.data import Bools, Complexes, Floats, Ints
from tercet.core.strided import MISSING, Strided
from tercet.plan.plan import Share
from tercet.rfi.controls import Controls
from tercet.rfi.excision import Excision, FlagTally, Impulse, Span, settling_blocks
from tercet.rfi.noise import NoiseEstimate
from tercet.rfi.probe import Probe


@dataclass(frozen=True, eq=False)
class Health:
    """The state of the data; both arrays have axes (channel, product)."""

    noise: Floats  # sigma of one part in the input's units, NaN where there is no estimate
    flagged_fraction: Floats  # missing, masked or excised, from a sample of the integrations


class Conditioner:
    """After :meth:`controls`, the public attributes describe the same block."""

    def __init__(self, share: Share) -> None:
        self._share = share
        self._noise, self._probe = NoiseEstimate(share), Probe(share)
        self._excision, self._tally = Excision(share), FlagTally(share)
        self._strip_starts = [tree.first_channel for tree in share.trees]
        self._weight = np.zeros(share.mask.shape, np.float32)
        self._restart = np.zeros(share.mask.shape, bool)
        self._live = np.zeros(share.mask.shape, bool)
        self._wait = np.zeros(share.mask.shape, np.int16)  # blocks until a cell's weight returns
        self._waiting_blocks = 0
        self._probed_parts = np.zeros(share.n_channels, np.float32)
        self.impulse: Impulse | None = None
        self.live_channels: Ints = np.zeros((len(share.trees), share.n_products), int)

    @property
    def restarted_at(self) -> int | None:
        return self._excision.restarted_at

    @property
    def counters(self) -> dict[str, int]:
        return self._excision.counters | self._tally.counters

    @property
    def narrowband(self) -> Bools | None:
        return self._excision.narrowband

    def restart(self) -> None:
        """Start every background afresh with the next block."""
        self._excision.fit.age = 0

    def controls(self, vis: Complexes | Strided) -> Controls:
        """For the next block. The result's arrays are reused by the call after."""
        excision, self.impulse = self._excision, None
        present = where_present(vis, closely=excision.fit.watchful)
        times = np.flatnonzero(present.any(axis=1))
        if excision.outlasted(present):
            self.restart()
        restart, reweighed = self._weigh(vis) if len(times) else (None, range(0))
        coefficients = excision.begin(present)
        controls = Controls(self._weight, restart, coefficients, excision.excised, reweighed)
        if len(times) and excision.wanted:
            power = self._probe.measure(vis, controls)
            if span := excision.flag(power, self._probed_parts, coefficients):
                self.impulse = self._keep_impulse(vis, span)
        if len(times) and self._tally.is_due():
            t = times[7 * self._tally.n_counted % len(times)]
            self._tally.add(np.isnan(vis[t].real) | excision.excised[t, :, None] | self._share.mask)
        return controls

    def health(self) -> Health:
        inverse = self._noise.inverse
        return Health(1 / np.where(inverse > 0, inverse, np.nan), self._tally.fraction())

    def _weigh(self, vis: Complexes | Strided) -> tuple[Bools | None, range]:
        """Bring the weights up to date. Returns ``Controls.restart`` and ``Controls.reweighed``."""
        share, inverse = self._share, self._noise.inverse
        n_live = self.live_channels.sum()
        if n_live == 0:
            self._noise.forget()
        channels, fresh = self._noise.update(vis)
        stale, fit = self._excision.stale, self._excision.fit
        restart = None
        if fit.age == 0 or n_live < np.count_nonzero(fresh):
            restart, channels = self._restart, slice(None)
            restart[:], self._wait[:], fit.age = True, 0, 0
        elif fresh.any() or stale.any():
            restart = self._restart
            restart[:] = stale[:, None]
            restart[channels] |= fresh
            self._waiting_blocks = settling_blocks(share) + 1
            self._wait[restart] = self._waiting_blocks
        if self._waiting_blocks:
            self._waiting_blocks -= 1
            self._wait -= self._wait > 0
            channels = slice(None)
        np.multiply(inverse[channels], self._wait[channels] == 0, out=self._weight[channels])

        live = self._weight[channels] > 0
        if not np.array_equal(live, self._live[channels]):
            self._live[channels] = live
            self.live_channels = np.add.reduceat(self._live, self._strip_starts, dtype=np.int32)
            self._probed_parts = 2 * self._live[:, self._probe.products].sum(1, dtype=np.float32)
        return restart, range(share.n_channels)[channels]

    def _keep_impulse(self, vis: Complexes | Strided, span: Span) -> Impulse:
        with np.errstate(over="ignore", invalid="ignore"):
            excess = np.asarray(vis[span.start : span.stop]).mean(axis=0) - vis[span.nearest]
            excess *= self._weight
        excess[~(np.abs(excess) < 1e6)] = 0
        return span.impulse(np.add.reduceat(excess, self._strip_starts))


def _present(vis: Complexes | Strided) -> Bools:
    """Which integrations hold any data. Nearly always a few values settle it."""
    few = vis[:, :: vis.shape[1] // 5 + 1, :: vis.shape[2] // 3 + 1]
    present = ~np.isnan(few.real).all(axis=(1, 2))
    doubtful = ~present & (vis.times != MISSING) if isinstance(vis, Strided) else ~present
    for t in np.flatnonzero(doubtful):
        present[t] = not np.isnan(vis[t].view(np.float32)).all()
    return present


def where_present(vis: Complexes | Strided, closely: bool) -> Bools:
    """Where there are data, axes (time, channel). A few products speak for a channel, if any do."""
    present = _present(vis)
    if closely:
        seen = ~np.isnan(vis[:, :, :: vis.shape[2] // 3 + 1].real).all(axis=2)
        if np.array_equal(seen.any(axis=1), present):
            return seen
    return np.broadcast_to(present[:, None], vis.shape[:2])
