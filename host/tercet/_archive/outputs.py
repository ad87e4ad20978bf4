"""A search with its output folder: candidates as they come, then dumps and the report."""

from __future__ import annotations

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from tercet._archive.checkpoints import Checkpoints
from tercet._archive.jobs import Job
from tercet._archive.run import run_jobs
from tercet._candidate import Candidate
from tercet._engines.conditioner import Health
from tercet._outputs.folder import OutputFolder, read_candidates
from tercet._report.page import write_report
from tercet._report.stretch import Stretch, merge_health
from tercet._sources.uvh5_writer import write_uvh5
from tercet._triggers.request import DM_KEY, ID_KEY, MJD_KEY, dump_window

if TYPE_CHECKING:
    from distributed import Client

MAX_DUMPS = 20  # the data are on disk already, and each dump can take gigabytes
_HEALTH_CHUNKS = 8  # spread over each recording

_log = logging.getLogger(__name__)


def search_into(
    out: Path,
    jobs: Sequence[Job],
    fingerprint: str,
    client: Client | None,
    progress: Callable[[int], object],
) -> list[Candidate]:
    """Search, or resume the interrupted search with this fingerprint. Returns every candidate."""
    checkpoints = Checkpoints(out, fingerprint)
    checkpoints.refuse_another_search()
    with OutputFolder(out, resume=checkpoints.resumable) as folder:
        checkpoints.begin()
        # A resumed search gives the same candidates in the same order, so counting will do.
        stored = list(read_candidates(out))
        owners: list[Job] = []
        healths: defaultdict[Job, list[Health]] = defaultdict(list)
        counters: defaultdict[Job, Counter[str]] = defaultdict(Counter)
        with closing(run_jobs(jobs, checkpoints, client, progress)) as results:
            for number, (job, findings) in enumerate(results):
                stored += folder.add(findings.candidates[len(stored) - len(owners) :])
                owners += [job] * len(findings.candidates)
                counters[job].update(findings.counters)
                if number % -(-len(job.chunks) // _HEALTH_CHUNKS) == 0:
                    healths[job].append(findings.health)
        _write_dumps(folder, stored, owners)
        write_report(out, [_stretch(job, healths[job], counters[job]) for job in jobs])
        checkpoints.finish()
    return stored


def _write_dumps(folder: OutputFolder, stored: Sequence[Candidate], owners: Sequence[Job]) -> None:
    triggers = [pair for pair in zip(stored, owners, strict=True) if pair[0].is_trigger]
    if len(triggers) > MAX_DUMPS:
        _log.info("dumping the %d strongest of %d triggers", MAX_DUMPS, len(triggers))
    for candidate, job in sorted(triggers, key=lambda pair: -pair[0].significance)[:MAX_DUMPS]:
        path, window = folder.dump_path(candidate.id), dump_window(candidate, job.plan.observation)
        if path.exists():  # from before an interruption
            continue
        write_uvh5(
            path,
            job.recording,
            max(window.start - job.recording.first_sample, 0),
            min(window.stop - job.recording.first_sample, job.recording.n_samples),
            history=f"Cut from {candidate.file}.",
            keywords={ID_KEY: candidate.id, DM_KEY: candidate.dm, MJD_KEY: candidate.mjd},
        )
        job.recording.close()


def _stretch(job: Job, healths: Sequence[Health], counters: Counter[str]) -> Stretch:
    files = tuple(map(str, job.recording.paths))
    return Stretch(job.plan, job.recording.n_samples, merge_health(healths), dict(counters), files)
