"""Sums of the bispectrum over all closed triples, for every row, width and time."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from itertools import combinations
from operator import add, iadd

import numpy as np

from tercet.bispectrum.panels import lay_out
from tercet.core.buffers import aligned_zeros
from tercet.core.data import Complexes, Floats, Ints
from tercet.core.jit import Jobs, have_numba, threads_for
from tercet.engines.base import Engine
from tercet.engines.history import History
from tercet.plan.boxcars import bin_samples
from tercet.plan.plan import Share

_Job = tuple[int, tuple[Ints, Ints, Ints]]  # a width, and tables for the ring that serves it
_BINS, _PEAK_SIGMA = 16, 6.0  # boxcars of this many such values still fit in integers
_JOBS_PER_THREAD, _VALUES_PER_JOB = 8, 4_000_000  # each job has to wait for Python's lock
_QUEUED = 4096  # runs of words to fetch, which would fill the cache
_TERMS_PER_OUTPUT = 6  # strips that are added in the time of one sum over triples, roughly


def triple_sum(vis: Complexes, baselines: Ints, n_antennas: int) -> Floats:
    """The sum of ``Re(V_ij V_jk conj(V_ik))`` over i < j < k; the last axis is (baseline,)."""
    by_baseline = np.ascontiguousarray(np.moveaxis(vis, -1, 0))
    side = dict(zip(map(tuple, baselines.tolist()), by_baseline, strict=True))
    total = np.zeros(vis.shape[:-1], vis.dtype)
    for i, k in combinations(range(n_antennas), 2):
        middles = [j for j in range(i + 1, k) if (i, j) in side and (j, k) in side]
        if middles and (i, k) in side:
            total += reduce(iadd, (side[i, j] * side[j, k] for j in middles)) * side[i, k].conj()
    return total.real


def reference_planes(share: Share, history: History, scale: Floats, out: Floats) -> None:
    """Fill ``out``, axes (plane, time), for the newest block of ``history``.

    Each value is :func:`triple_sum` of a plain boxcar sum that *ends* at that time, added over
    polarisations, or zero if none ends then. ``scale``, float32 with axes (subband, product),
    multiplies the visibilities. Polarisations that are summed have the same scale.
    """
    out[:] = 0
    for k, (width, subbands) in enumerate(zip(share.widths, share.boxcar_subbands, strict=True)):
        ring = history.ring_for(width)
        step, n_bins, boxcars = ring.step, width // ring.step, []
        bins = np.arange(history.start // step - n_bins + 1, ring.stop)
        if len(bins) < n_bins:
            continue
        for number, subband in enumerate(subbands):
            rows = subband.row + share.row_offsets[subband.strips]
            terms = zip(rows.T[..., None], subband.shift.T[..., None] // step, strict=True)
            vis = reduce(iadd, (ring.read(row, bins - shift) for row, shift in terms))
            boxcars.append(_boxcars(vis, n_bins) * scale[number])
        vis = np.concatenate(boxcars)
        vis = vis.reshape(*vis.shape[:2], share.n_polarisations, -1)
        if share.sum_polarisations:
            vis = vis.sum(axis=2, keepdims=True)
        spans = zip(share.first_planes[:, k], share.plane_counts[:, k], strict=True)
        planes = np.concatenate([first + np.arange(count) for first, count in spans])
        sums = triple_sum(vis, share.baselines, share.n_antennas).sum(axis=-1)
        out[planes, _ends(history.start, step)] = sums


def _boxcars(vis: Complexes, n_bins: int) -> Complexes:
    """Sums of every ``n_bins`` in a row, along the second axis."""
    if n_bins % 2:
        return reduce(add, (vis[:, n : vis.shape[1] - n_bins + 1 + n] for n in range(n_bins)))
    halves = _boxcars(vis, n_bins // 2)
    return halves[:, n_bins // 2 :] + halves[:, : -n_bins // 2]


def _ends(start: int, step: int) -> slice:
    """The times in a block at which bins end."""
    return slice(step - 1 - start % step, None, step)


def bispectra_for(engine: Engine) -> Callable[[History, Floats, Floats], Jobs | None]:
    """The engine's own ``bispectra`` where it keeps the rows on a device, or else the host's.

    If it returns jobs, the planes are ready once those have been waited for.
    """
    return getattr(engine, "bispectra", None) or HostBispectra(engine.share).begin


class HostBispectra:
    """:func:`reference_planes` on every core, by the tuned kernel where there is numba."""

    def __init__(self, share: Share) -> None:
        self._share = share
        self._jobs: list[_Job] = []

    def begin(self, history: History, scale: Floats, out: Floats) -> Jobs | None:
        share = self._share
        if not have_numba():
            reference_planes(share, history, scale, out)
            return None
        if not self._jobs:
            self._prepare(history)
        n_baselines, n_looks = len(share.baselines), len(self._scale)
        by_look = scale.reshape(len(scale), -1, 1, n_baselines).swapaxes(0, 1)[:n_looks]
        np.multiply(by_look, self._signs[:, :n_baselines], out=self._scale[..., :n_baselines])
        factors, start = self._scale.reshape(n_looks, len(scale), -1), history.start
        out[:], rings = 0, {}
        for width in {width for width, _ in self._jobs}:
            ring = history.ring_for(width)
            bins = start // ring.step, ring.stop, -(-history.quiet_from // ring.step)
            pitches = share.n_products, ring.run * share.n_products
            target = out, _ends(start, ring.step).start, ring.step
            rings[width] = (ring.words, pitches, bins, ring.offsets()), target
        # No sum over a panel's rows of products of two boxcars may pass 31 bits.
        most = min((2**31 / share.n_antennas) ** 0.5, 2**15) - _BINS

        def work(thread: int, job: int) -> None:
            width, tables = self._jobs[job]
            ring, target = rings[width]
            steps = most / (_BINS * _PEAK_SIGMA * target[2] ** 0.5) if self._in_pairs else 0.0
            self._kernel(
                ring, factors, n_baselines, tables, steps, most, self._scratch[thread], target
            )

        return Jobs(work, len(self._jobs), len(self._scratch))

    def _prepare(self, history: History) -> None:
        from tercet.bispectrum.planes_kernels import BATCH, CHUNK, planes
        from tercet.bispectrum.triple_sums import PAIRED_MULTIPLY, PANEL, REGISTER

        share, self._kernel, self._in_pairs = self._share, planes, bool(PAIRED_MULTIPLY)
        padded = -(-len(share.baselines) // CHUNK) * CHUNK
        layouts = [
            lay_out(share.baselines, share.n_antennas, padded, PANEL, REGISTER, n) for n in (1, 2)
        ]
        n_looks = 1 if share.sum_polarisations else share.n_polarisations
        self._signs = layouts[0].signs
        self._scale = np.zeros((n_looks, len(share.subbands), 2, padded), np.float32)
        n_values = share.plane_offsets[-1] * share.n_products * share.block_samples
        n_threads = threads_for(n_values)
        n_jobs = n_threads * min(2 + n_values // _VALUES_PER_JOB, _JOBS_PER_THREAD)
        self._jobs = _jobs(share, history, n_jobs if n_threads > 1 else 1)
        n_rows = max(width // bin_samples(width) for width in share.widths) + share.block_samples
        room = (n_rows + REGISTER) * padded
        self._scratch = [
            (
                np.zeros(len(share.trees) * share.n_polarisations, np.int64),
                np.zeros(_QUEUED, np.int64),
                *map(aligned_zeros, (BATCH * room, BATCH * CHUNK, 2 * room, CHUNK)),
                *((each.places, each.spans, aligned_zeros(each.size)) for each in layouts),
            )
            for _ in range(n_threads)
        ]


def _jobs(share: Share, history: History, n_jobs: int) -> list[_Job]:
    """Planes that add the same rows make a group. Neighbouring groups share most of their rows."""
    by_step: dict[int, dict[tuple[int, bytes], tuple[Ints, list[tuple[int, int]]]]] = {}
    for plane, (subband, width, added) in enumerate(share.plane_terms()):
        step = bin_samples(width)
        group = by_step.setdefault(step, {}).setdefault((subband, added.tobytes()), (added, []))
        group[1].append((plane, width // step))
    jobs = []
    for step, groups in by_step.items():
        terms, outputs = [own for own, _ in groups.values()], [own for _, own in groups.values()]
        sizes = np.array([[len(each) for each in column] for column in (terms, outputs)])
        stops = np.cumsum(sizes, axis=1)
        subbands = [subband for subband, _ in groups]
        table = np.stack([subbands, *(stops - sizes), *stops], axis=1)[:, [0, 1, 3, 2, 4]]
        width = step * outputs[0][0][1]
        rows, shifts = np.concatenate(terms).T
        tables = np.stack([history.ring_for(width).place[rows], shifts // step, 0 * rows], axis=1)
        costs = np.cumsum(sizes[0] + _TERMS_PER_OUTPUT * sizes[1])
        count = n_jobs if step == 1 else 1
        pieces = np.split(table, np.searchsorted(costs, costs[-1] * np.arange(1, count) / count))
        flat_outputs = np.array([output for each in outputs for output in each])
        for piece in pieces:
            _mark_fetched(piece, tables, flat_outputs)
        jobs += [(width, (np.ascontiguousarray(piece), tables, flat_outputs)) for piece in pieces]
    return jobs


def _mark_fetched(groups: Ints, terms: Ints, outputs: Ints) -> None:
    """Set each term's last column: how far back a job's subband has read its row before."""
    reached: dict[tuple[int, int], int] = {}
    for subband, first, stop, _, last in groups.tolist():
        past = int(outputs[last - 1, 1]) - 1
        for n, (row, shift, _) in enumerate(terms[first:stop].tolist(), first):
            terms[n, 2] = before = reached.get((subband, row), -(2**30))
            reached[subband, row] = max(before, shift + past)
