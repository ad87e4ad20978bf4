"""The dirty image of the whole field, with the w-term, and its peaks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tercet._data import LIGHT_M_S, Floats, Observation
from tercet._errors import TercetError
from tercet._imaging.aperture import Samples
from tercet._jit import thread_count
from tercet._plan.field import half_power_radius_deg

MAX_PIXELS = 8192  # on a side
_MIN_PIXELS = 256
_PIXELS_PER_FRINGE = 3.0, 2.2  # on the longest baseline: as wished, and at the least
_FIRST_NULL = 2.4  # half-power radii
_ACCURACY = 1e-3


@dataclass(frozen=True, eq=False)
class Image:
    """Natural weighting, in the units of the visibilities, not corrected for the primary beam."""

    pixels: Floats  # (m, l), both ascending, with the phase centre at index n / 2
    pixel_rad: float

    @property
    def radius_rad(self) -> float:
        """Half of the side, as a direction cosine."""
        return len(self.pixels) / 2 * self.pixel_rad

    def peaks(self, count: int) -> list[Floats]:
        """The direction cosines of the highest local maxima, highest first."""
        from scipy import ndimage

        pixels = self.pixels
        # The maximum of each tile narrows the search from millions of pixels to a few.
        tile = 8
        tops = pixels.reshape(len(pixels) // tile, tile, -1).max(axis=1)
        tops = tops.reshape(len(tops), -1, tile).max(axis=2).ravel()
        found: dict[tuple[int, int], float] = {}
        for number in np.argsort(tops)[: -4 * count - 1 : -1]:
            corner = np.maximum(np.multiply(divmod(number, len(pixels) // tile), tile) - 1, 0)
            patch = pixels[corner[0] :, corner[1] :][: tile + 2, : tile + 2]
            for row, column in np.argwhere(patch == ndimage.maximum_filter(patch, 3)) + corner:
                around = pixels[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
                if pixels[row, column] == around.max():
                    found[column, row] = pixels[row, column]
        highest = sorted(found, key=found.__getitem__, reverse=True)[:count]
        return [(np.array(place) - len(pixels) // 2) * self.pixel_rad for place in highest]


def field_radius_rad(observation: Observation) -> float:
    """The primary beam's first null in the lowest channel, as a direction cosine."""
    stretch = observation.freq_hz.mean() / observation.freq_hz[0]
    return min(1.0, _FIRST_NULL * stretch * math.radians(half_power_radius_deg(observation)))


def make_image(samples: Samples, radius_rad: float) -> Image:
    """Out to ``radius_rad``, or as far as ``MAX_PIXELS`` allow."""
    try:
        from ducc0.wgridder import vis2dirty
    except ImportError as error:
        raise TercetError(f"imaging needs ducc0, which failed to import ({error})") from error

    fringe_rad = 1 / max(np.abs(samples.uvw[:, :2]).max(), 1)
    wished, least = _PIXELS_PER_FRINGE
    side = 16 * math.ceil(2 * radius_rad * wished / fringe_rad / 16)
    side = min(max(side, _MIN_PIXELS), MAX_PIXELS)
    pixel_rad = min(2 * radius_rad / side, fringe_rad / least)
    # ducc0 sums V exp(2 pi i (ux + vy - w(n - 1))) onto axes (x, y); ours is the conjugate.
    u, v, w = samples.uvw.T
    pixels = vis2dirty(
        uvw=np.stack([v, u, -w], axis=1),
        freq=np.array([LIGHT_M_S]),
        vis=(samples.vis.conj() * (samples.weight / samples.weight.sum()))[:, None].astype("c8"),
        npix_x=side,
        npix_y=side,
        pixsize_x=pixel_rad,
        pixsize_y=pixel_rad,
        epsilon=_ACCURACY,
        do_wgridding=True,
        divide_by_n=False,
        sigma_max=1.5,  # bounds the memory of the grid
        nthreads=thread_count(),
    )
    squares = ((np.arange(side) - side // 2) * pixel_rad) ** 2
    if 2 * squares[0] >= 1:
        pixels[squares[:, None] + squares >= 1] = 0  # below the horizon
    return Image(pixels, float(pixel_rad))
