"""The tuned twin of ``Grid.peaks``. Each vector lane holds another image, so nothing is shuffled.

In every buffer a complex value is two vectors, the real one first.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tercet.core.data import Floats, Ints
from tercet.core.jit import allocating_kernel, inlined, kernel
from tercet.core.simd import LANES, load, maximum, prefetch, splat, store, transpose

PAIR = 2 * LANES


@inlined
def _get(buffer: Floats, at: int) -> Any:
    return load(buffer, at, LANES), load(buffer, at + LANES, LANES)


@inlined
def _put(buffer: Floats, at: int, real: Any, imaginary: Any) -> None:
    store(buffer, at, real)
    store(buffer, at + LANES, imaginary)


@inlined
def _butterfly(line: Floats, at: int, step: int) -> Any:
    """The transform of four values, as outputs 0, 2, 1 and 3."""
    ar, ai = _get(line, at)
    br, bi = _get(line, at + step)
    cr, ci = _get(line, at + 2 * step)
    dr, di = _get(line, at + 3 * step)
    pr, pi, qr, qi = ar + cr, ai + ci, ar - cr, ai - ci
    rr, ri, sr, si = br + dr, bi + di, br - dr, bi - di
    return pr + rr, pi + ri, pr - rr, pi - ri, qr + si, qi - sr, qr - si, qi + sr


@inlined
def _put_turned(line: Floats, at: int, real: Any, imaginary: Any, turns: Floats, k: int) -> None:
    cos, sin = splat(turns[2 * k], LANES), splat(turns[2 * k + 1], LANES)
    _put(line, at, real * cos - imaginary * sin, real * sin + imaginary * cos)


@kernel
def _transform(line: Floats, turns: Floats) -> None:
    """A forward FFT in place, which leaves its outputs in bit-reversed order."""
    n = size = len(turns) // 2
    while size > 4:
        quarter, stride = size // 4, n // size
        step = quarter * PAIR
        for first in range(0, n, size):
            for k in range(quarter):
                at = (first + k) * PAIR
                ar, ai, br, bi, cr, ci, dr, di = _butterfly(line, at, step)
                _put(line, at, ar, ai)
                _put_turned(line, at + step, br, bi, turns, 2 * k * stride)
                _put_turned(line, at + 2 * step, cr, ci, turns, k * stride)
                _put_turned(line, at + 3 * step, dr, di, turns, 3 * k * stride)
        size = quarter
    for at in range(0, n * PAIR, size * PAIR):
        if size == 4:
            ar, ai, br, bi, cr, ci, dr, di = _butterfly(line, at, PAIR)
            _put(line, at + 2 * PAIR, cr, ci)
            _put(line, at + 3 * PAIR, dr, di)
        else:
            cr, ci = _get(line, at)
            dr, di = _get(line, at + PAIR)
            ar, ai, br, bi = cr + dr, ci + di, cr - dr, ci - di
        _put(line, at, ar, ai)
        _put(line, at + PAIR, br, bi)


@kernel
def _grid(ring: Floats, starts: Ints, targets: Ints, square: Floats, out: Floats) -> None:
    """Adds one strip of LANES images to their grid points. ``starts`` has axes (lane, sample)."""
    for part in range(0, 2 * len(targets), LANES):
        for lane in range(LANES):
            total = splat(0, LANES)
            for sample in range(starts.shape[1]):
                prefetch(ring, starts[lane, sample] + part + 64)
                total += load(ring, starts[lane, sample] + part, LANES)
            store(square, lane * LANES, total)
        transpose(square, 0)
        for number in range(LANES // 2):
            target = targets[part // 2 + number]
            (ar, ai), (br, bi) = _get(square, number * PAIR), _get(out, target)
            _put(out, target, ar + br, ai + bi)


@kernel
def _transform_rows(
    points: Floats, tables: Any, turns: Floats, columns: Ints, line: Floats, out: Floats
) -> None:
    """Takes the grid's occupied points, and leaves them zero. ``out`` has axes (column, row)."""
    edges, targets, signs = tables
    n_rows, zero = len(edges) - 1, splat(0, LANES)
    for row in range(n_rows):
        for at in range(0, len(turns) * LANES, LANES):
            store(line, at, zero)
        for entry in range(edges[row], edges[row + 1]):
            real, imaginary = _get(points, entry * PAIR)
            _put(points, entry * PAIR, zero, zero)
            ar, ai = _get(line, targets[entry])
            _put(line, targets[entry], ar + real, ai + imaginary * splat(signs[entry], LANES))
        if edges[row] < edges[row + 1]:
            _transform(line, turns)
        for column in range(len(columns)):
            real, imaginary = _get(line, columns[column])
            _put(out, (column * n_rows + row) * PAIR, real, imaginary)


@kernel
def _note(top: Floats, pixels: Floats, column: int, height: int, best: Floats, place: Ints) -> None:
    """Raises ``best`` to the ``top`` of a column, in the lanes where that is higher."""
    for lane in range(LANES):
        if top[lane] > 2 * best[lane]:
            best[lane], place[lane, 0] = top[lane] / 2, column
            for y in range(2 * height + 1):
                if pixels[y * LANES + lane] == top[lane]:
                    place[lane, 1] = y - height


@kernel
def _search_columns(half: Floats, tables: Any, scratch: Any, best: Floats, place: Ints) -> None:
    """Each transform gives twice the pixels of two columns, as its real and imaginary parts.

    ``best`` has axes (kind, lane): the image itself, then its sum with the one before.
    """
    (turns, order, heights), (line, image, sums, tops) = tables, scratch
    n, first = len(order), 0
    n_rows = n // 2 + 1
    for column in range(0, len(heights), 2):
        other = min(column + 1, len(heights) - 1)
        for row in range(n_rows):
            ar, ai = _get(half, (column * n_rows + row) * PAIR)
            br, bi = _get(half, (other * n_rows + row) * PAIR)
            if row == 0 or 2 * row == n:
                _put(line, row * PAIR, ar + ar, br + br)
            else:
                _put(line, row * PAIR, ar - bi, ai + br)
                _put(line, (n - row) * PAIR, ar + bi, br - ai)
        _transform(line, turns)
        for which in range(column, other + 1):
            height, at = heights[which], (which - column) * LANES
            top = top_sum = splat(-np.inf, LANES)
            for y in range(2 * height + 1):
                pixel = load(line, order[(y - height) & (n - 1)] + at, LANES)
                total = pixel + load(image, first + y * LANES, LANES)
                store(image, first + y * LANES, pixel)
                store(sums, y * LANES, total)
                top, top_sum = maximum(top, pixel), maximum(top_sum, total)
            _put(tops, 0, top, top_sum)
            higher = False
            for lane in range(LANES):
                higher |= tops[lane] > 2 * best[0, lane] or tops[LANES + lane] > 2 * best[1, lane]
            if higher:
                _note(tops, image[first:], which, height, best[0], place[0])
                _note(tops[LANES:], sums, which, height, best[1], place[1])
            first += (2 * height + 1) * LANES


@allocating_kernel
def peaks(
    ring: Floats, length: int, bins: Any, tables: Any, scratch: Any, best: Floats, places: Ints
) -> None:
    """For LANES trials, raises ``best`` (time, kind, lane) to any higher peak, and notes where.

    ``bins`` is the rows and the first bin's ends, with axes (lane, strip), and the step.
    """
    (rows, ends, step), (targets, gridding, turns, columns, search) = bins, tables
    points, half, buffers = scratch
    line, pitch, starts = buffers[0], 2 * targets.shape[1], np.empty((LANES, step), np.int64)
    for time in range(len(best)):
        for strip in range(len(targets)):
            for lane in range(LANES):
                for back in range(step):
                    sample = (ends[lane, strip] + time * step - back) % length
                    starts[lane, back] = (rows[lane, strip] * length + sample) * pitch
            _grid(ring, starts, targets[strip], line, points)
        _transform_rows(points, gridding, turns, columns, line, half)
        _search_columns(half, search, buffers, best[time], places[time])
