"""A height map as the network takes it: in the cup's radii, so that one net serves every cup."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, invert
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.perception.scene.scene import Scene

FINE = 6  # A view's cells to a radius. The net's pixels are twice as wide.
BLOCK = 16  # A view's sides are multiples of this, since the net halves them four times.
PLANES = 23
_LEVEL, _LIP, _REGIONS = 16, slice(18, 20), 20  # Where these are among the planes.
TO_MIDDLE, MIDDLE_SCALE = slice(_REGIONS, _REGIONS + 2), 3.0  # Those that are offsets.
BIN, EDGE, REGION, WALL = range(4)  # Marks.
_AROUND = 1.5  # Radii of the walls that are in view.
_USUAL_LIP = 0.55, 0.8


@dataclass(frozen=True, eq=False)
class View:
    heights: Array  # NaN where none was measured.
    marks: Array
    lip: tuple[float, float]  # The steepest slope that it follows, and its give in radii.
    corner: tuple[float, float] = (0.0, 0.0)  # The x and y of the first cell, in the map.
    cell: float = 1.0

    def pixels_of(self, points: Array) -> Array:
        """The net's (row, column), with fractions, of each (x, y) of the map."""
        return np.asarray(((points - self.corner) / self.cell - 0.5)[..., ::-1] / 2)

    def points_of(self, pixels: Array) -> Array:
        return np.asarray((2 * pixels[..., ::-1] + 0.5) * self.cell + self.corner)

    def read(self, values: Array, points: Array) -> Array:
        """From a value for each of the net's pixels, those at points (..., 2) of the map."""
        pixels = np.moveaxis(self.pixels_of(points), -1, 0)
        return np.asarray(ndimage.map_coordinates(values, pixels, order=1, mode="nearest"))


def view_of(scene: Scene, cup: VacuumGripper, tile: tuple[Array, int] | None = None) -> View:
    """Of the bin's inside; or of a square with this middle in the map, and so many cells a side."""
    radius = cup.pad_diameter / 2
    lip = math.tan(cup.max_tilt), cup.compliance / radius
    assert scene.height_map and scene.bin and scene.labels is not None
    heights = scene.height_map
    middle = (invert(heights.base_T_map) @ scene.bin.base_T_bin)[:2, 3]
    half, cell = np.divide(scene.bin.size[:2], 2), radius / FINE
    size = BLOCK * np.ceil(2 * (half + _AROUND * radius) / cell / BLOCK).astype(int)
    size = np.full(2, tile[1]) if tile else size
    corner = (tile[0] if tile else middle) - (size - 1) / 2 * cell
    to_map = np.column_stack([cell * np.eye(2), corner]) / heights.cell

    def resampled(values: Array, how: int) -> Array:
        flags = how | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(values, to_map, size.tolist(), flags=flags)

    seen = np.isfinite(heights.surface)
    total = resampled(np.nan_to_num(heights.surface).astype(np.float32), cv2.INTER_LINEAR)
    share = resampled(seen.astype(np.float32), cv2.INTER_LINEAR)
    surface = np.where(share > 0.5, total / np.maximum(share, 0.5), np.float32(np.nan))
    labels = resampled(scene.labels.astype(np.float32), cv2.INTER_NEAREST)
    marks = np.where(labels > 0, np.uint8(REGION), np.uint8(BIN))
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    marks[(labels != 0) & (cv2.morphologyEx(labels, cv2.MORPH_GRADIENT, cross) > 0)] = EDGE
    past_x, past_y = (
        abs(corner[k] + np.arange(size[k]) * cell - middle[k]) > half[k] for k in (0, 1)
    )
    outside = past_x | past_y[:, None]
    surface[outside], marks[outside] = scene.bin.size[2], WALL
    return View(surface / np.float32(radius), marks, lip, tuple(corner.tolist()), cell)


def planes_of(view: View) -> Array:
    """float32 (rows / 2, columns / 2, PLANES). Each pixel keeps the slopes of its four cells."""
    heights, marks = np.ascontiguousarray(view.heights, np.float32), np.array(view.marks, np.uint8)
    down, right = (np.tanh(FINE * each) for each in np.gradient(heights))
    planes = np.zeros((len(heights) // 2, heights.shape[1] // 2, PLANES), np.float32)
    _fill_surface(heights, down, right, marks, planes)
    planes[..., _LIP] = 5 * (view.lip[0] - _USUAL_LIP[0]), 2 * (view.lip[1] - _USUAL_LIP[1])
    inside = (marks == REGION).astype(np.uint8)
    _, labels, sizes, middles = cv2.connectedComponentsWithStats(inside, connectivity=4)
    _fill_regions(labels, middles, np.log1p(sizes[:, cv2.CC_STAT_AREA] / FINE**2) / 3, planes)
    return planes


@kernel
def _fill_surface(heights: Array, down: Array, right: Array, marks: Array, planes: Array) -> None:
    """Four planes for each cell, then the pixel's level, and whether it is wall or floor."""
    for row, column in np.ndindex(planes.shape[:2]):
        total, seen, walls = 0.0, 0, 0
        for cell in range(4):
            at = 2 * row + cell // 2, 2 * column + cell % 2
            planes[row, column, 4 * cell] = 0 if math.isnan(down[at]) else down[at]
            planes[row, column, 4 * cell + 1] = 0 if math.isnan(right[at]) else right[at]
            planes[row, column, 4 * cell + 2] = math.isnan(heights[at])
            planes[row, column, 4 * cell + 3] = marks[at] == EDGE
            walls += marks[at] == WALL
            if not math.isnan(heights[at]):
                total, seen = total + heights[at], seen + 1
        level = total / max(seen, 1)
        planes[row, column, _LEVEL] = min(level, 30) / 5
        planes[row, column, _LEVEL + 1] = walls / 4 - math.exp(-abs(level) * 4) * (seen > 0)


@kernel
def _fill_regions(labels: Array, middles: Array, sizes: Array, planes: Array) -> None:
    """From each pixel to the middle of its region, and its size: slow for a net to work out."""
    for row, column in np.ndindex(planes.shape[:2]):
        y, x = 2 * row, 2 * column
        label = max(labels[y, x], labels[y, x + 1], labels[y + 1, x], labels[y + 1, x + 1])
        if label:
            right = (middles[label, 0] - x - 0.5) / FINE / MIDDLE_SCALE
            down = (middles[label, 1] - y - 0.5) / FINE / MIDDLE_SCALE
            planes[row, column, _REGIONS] = min(max(right, -4.0), 4.0)
            planes[row, column, _REGIONS + 1] = min(max(down, -4.0), 4.0)
            planes[row, column, _REGIONS + 2] = sizes[label]
