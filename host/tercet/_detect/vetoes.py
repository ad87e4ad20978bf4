"""The reasons for which an event does not trigger. docs/detection.md explains each."""

from __future__ import annotations

from collections import deque

import numpy as np

from tercet._candidate import TRIGGER
from tercet._detect.cluster import Event
from tercet._detect.screen import Screen
from tercet._detect.triples import Closure
from tercet._plan.plan import Plan

NOT_POINTLIKE = "not_pointlike"
FEW_ANTENNAS = "few_antennas"
ZERO_DM = "zero_dm"
PERSISTENT = "persistent"
STORM = "storm"

_SURE_RATIO = 6.0  # the best of many trials on random phases stays below this
_MIN_FRACTION = 0.3
_FLANK = 8  # widest boxcars


def structure_veto(closure: Closure) -> str | None:
    """A real source far off axis loses much of its fraction, but keeps a high ratio."""
    if closure.ratio < _SURE_RATIO and closure.fraction < _MIN_FRACTION:
        return NOT_POINTLIKE
    n = closure.live_antennas
    if closure.snr > 6 and closure.antennas < max(0.25 * n, min(4.2, 0.63 * n)):
        return FEW_ANTENNAS
    return None


class Vetoes:
    def __init__(self, plan: Plan, screen: Screen) -> None:
        self._plan, self._screen = plan, screen
        self._interference: deque[Event] = deque(maxlen=256)

    def verdict(self, event: Event, closure: Closure) -> str:
        veto = structure_veto(closure)
        if veto is None and self._plan.interference.veto_zero_dm and self._undispersed(event):
            veto = ZERO_DM
        if veto is None and self._persistent(event):
            veto = PERSISTENT
        if veto is not None:
            self._interference.append(event)
        elif self._in_storm(event):
            veto = STORM
        return veto or TRIGGER

    def _undispersed(self, event: Event) -> bool:
        """Whether DM 0, anywhere along the event's track, explains it about as well."""
        if 2 * event.sweep <= event.width:
            return True
        screen = self._screen
        stop = min(event.end + self._plan.widths[-1], screen.planes.stop)
        start = max(event.top, screen.planes.earliest(event.split, 0))
        # Random phases give a large bispectrum of either sign.
        zero_dm = np.abs(screen.snr(event.split, 0, min(start, stop - 1), stop)).max()
        criterion = screen.criteria[event.split]
        noise = np.sqrt(1 + 9 * event.snr ** (4 / 3) / self._gain(event.split))
        return bool(zero_dm > max(0.7 * criterion.snr, 0.85 * event.snr - 1.5 * noise))

    def _gain(self, split: int) -> float:
        """The squared coherent SNR of a point source whose apparent SNR is 1."""
        n_triples = max(self._screen.criteria[split].n_triples, 1)
        return float(self._screen.live(split).sum() * (4 / n_triples) ** (1 / 3))

    def _persistent(self, event: Event) -> bool:
        """Whether the trial was already lit long before the event."""
        screen, flank = self._screen, _FLANK * self._plan.widths[-1]
        stop = event.bottom - self._plan.widths[-1]
        start = max(stop - flank, screen.planes.earliest(event.split, event.trial))
        if start >= stop:
            return False
        before = np.median(screen.snr(event.split, event.trial, start, stop)[-1])
        return bool(before > max(0.3 * screen.criteria[event.split].snr, 0.1 * event.snr))

    def _in_storm(self, event: Event) -> bool:
        """Whether many vetoed events, each bright enough to have made this one, came with it."""
        settings = self._plan.interference
        window = settings.storm_window_s / self._plan.observation.integration_s
        count = sum(
            abs(other.top - event.top) <= window and other.strength > max(2, event.strength)
            for other in self._interference
        )
        return 0 < settings.storm_events <= count
