"""How low each unmeasured cell of a height map is known to be free.

A cell has no point if something hides it or if the sensor gave no reading. It is taken to be full
up to the top of the pile, except for the part of its column that the camera saw through.
"""

import cv2
import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array, Pose
from bin_picking.geometry.scan import Scan

_SPECK = 3  # Cells. A gap this narrow in one surface is interpolated.
_SEAM = 8 / 640  # Of the image's width. A band this narrow hides nothing nearer than its banks.


def fill_unseen(
    ceiling: Array,
    surface: Array,
    border: int,
    scan: Scan,
    camera_T_cells: Pose,
    pile_top: float,
    same: float,
) -> None:
    """Fill the cells of `ceiling` that are -inf, other than in its `border`, in place."""
    depth, camera = scan.camera.undistorted(scan.depth), scan.camera
    projection, seam = camera.matrix @ camera_T_cells[:3], max(2, round(_SEAM * camera.width))
    _fill(ceiling, surface, border, depth, projection, pile_top, seam, same)


def blank_mirrors(surface: Array, ceiling: Array, bottom: float, standing: float) -> None:
    """Take each trench in the floor for as high as what stands beside it, in place.

    A bright flank mirrors the floor, and reads under it. So that reading is no free space.
    """
    sunken = (surface < bottom).view(np.uint8)
    if not cv2.erode(sunken, np.ones((2, 2), np.uint8), borderValue=(0,)).any():
        return
    count, labels, stats, _ = cv2.connectedComponentsWithStats(sunken)
    trenches, at, tops = np.asarray(labels, int), np.nonzero(sunken), np.zeros(count, np.float32)
    np.maximum.at(tops, trenches[at], cv2.dilate(ceiling, np.ones((3, 3), np.uint8))[at])
    is_flank = ((tops > standing) & (stats[:, cv2.CC_STAT_AREA] > _SPECK**2))[trenches]
    surface[is_flank], ceiling[is_flank] = np.nan, tops[trenches[is_flank]]


@kernel
def _fill(
    ceiling: Array,
    surface: Array,
    border: int,
    depth: Array,
    projection: Array,
    pile_top: float,
    seam: int,
    same: float,
) -> None:
    measured = surface.copy()
    for row in range(border, ceiling.shape[0] - border):
        for column in range(border, ceiling.shape[1] - border):
            if np.isnan(measured[row, column]):
                low, high = _banks(measured, row, column, _SPECK)
                if high - low < 2 * same:
                    surface[row, column], ceiling[row, column] = (low + high) / 2, high
                else:
                    ceiling[row, column] = _see_down(depth, projection, row, column, pile_top, seam)


@helper
def _banks(image: Array, row: int, column: int, widest: int) -> tuple[float, float]:
    """The lesser and greater reading beside a gap, the narrower way across; NaN if too wide."""
    low = high = np.nan
    for down in range(2):
        width, first, last = -1, np.nan, np.nan
        for sign in range(-1, 2, 2):
            first, last, r, c = last, np.nan, row, column
            while np.isnan(last) and width < widest:
                r, c, width = r + sign * down, c + sign * (1 - down), width + 1
                if not (0 <= r < image.shape[0] and 0 <= c < image.shape[1]):
                    break
                last = image[r, c]
        if not np.isnan(first + last):
            low, high, widest = min(first, last), max(first, last), width - 1
    return low, high


@helper
def _see_down(depth: Array, p: Array, row: int, column: int, free: float, seam: int) -> float:
    """Descend the cell's column from `free`, pixel by pixel, while it is seen through."""
    x = p[0, 0] * column + p[0, 1] * row + p[0, 3]
    y = p[1, 0] * column + p[1, 1] * row + p[1, 3]
    z = p[2, 0] * column + p[2, 1] * row + p[2, 3]
    if z + p[2, 2] * free <= 0 or p[2, 2] >= 0:
        return free
    pixels_a_metre = np.hypot(p[0, 2] - x / z * p[2, 2], p[1, 2] - y / z * p[2, 2]) / z
    step = 1.5 / (pixels_a_metre + 1.0)
    while free > 0:
        level = max(0.0, free - step)
        distance = z + p[2, 2] * level
        u, v = (x + p[0, 2] * level) / distance + 0.5, (y + p[1, 2] * level) / distance + 0.5
        if not (0 <= u < depth.shape[1] and 0 <= v < depth.shape[0]):
            break
        reading = float(depth[int(v), int(u)])
        if np.isnan(reading):
            reading = _banks(depth, int(v), int(u), seam)[0]
        if np.isnan(reading):
            break
        if reading <= distance:
            return float(min(free, (reading - z) / p[2, 2]))
        free = level
    return free
