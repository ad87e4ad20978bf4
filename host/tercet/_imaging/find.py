"""Finds the pulse to image, when its time or its DM is not given."""

from __future__ import annotations

import logging
import math

from tercet._candidate import Candidate
from tercet._config.root import Config
from tercet._config.search import SearchSettings
from tercet._data import Recording
from tercet._imaging.shape import lag_samples
from tercet._outputs.ranking import strength
from tercet._pipeline import search_recording
from tercet._plan.build import make_plan

_log = logging.getLogger(__name__)
_FALSE_ALARMS = 0.1  # in the whole search: imaging is the sterner test
_MARGIN_SAMPLES = 256  # searched on each side of a given sample
_NEAR_SAMPLES = 16
_DM_SLACK = 0.1


def find_pulse(recording: Recording, sample: int | None, dm: float | None) -> Candidate | None:
    """The strongest trigger that agrees with what is given; failing that, a vetoed event.

    The search needs no calibration, so it also finds a pulse whose gains are wrong.
    """
    observation = recording.observation
    lag_per_dm = lag_samples(observation, 1.0)[0]
    slack = math.inf
    if dm is not None and lag_per_dm:
        slack = max(_DM_SLACK * dm, _NEAR_SAMPLES / lag_per_dm)
    searched = recording.n_samples if sample is None else 2 * _MARGIN_SAMPLES
    settings = SearchSettings(
        dm_max=dm + slack if dm is not None and lag_per_dm else None,
        widths=(1, 2, 4, 8, 16),
        false_alarms_per_hour=_FALSE_ALARMS * 3600 / (searched * observation.integration_s),
    )
    plan = make_plan(observation, Config(search=settings))
    start, stop = 0, recording.n_samples
    if sample is not None:
        start = max(start, sample - _MARGIN_SAMPLES)
        stop = min(stop, sample + plan.sweep_samples + _MARGIN_SAMPLES)
    _log.info("searching %d samples for the pulse, up to DM %.0f", stop - start, plan.dms[-1])
    events = [
        event
        for event in search_recording(recording, plan, start=start, stop=stop)
        if (sample is None or abs(event.sample - sample) <= _NEAR_SAMPLES + event.width_samples)
        and (dm is None or abs(event.dm - dm) <= slack)
    ]
    return max(events, key=strength, default=None)
