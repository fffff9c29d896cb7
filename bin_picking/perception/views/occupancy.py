"""One scan as a survey: the pile's points, and which cells are occupied, free or occluded."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.views.survey import FREE, OCCLUDED, OCCUPIED, Survey

SPACING = 0.0015  # A survey keeps one point for each cube of this side, whatever the camera.
_CELL = 0.005
_MOST_CELLS = 150_000  # A large bin gets coarser cells.
_HEAP = 0.05  # The grid reaches this far above the rim,
_ON_A_TABLE = 0.15  # or above a table.
_WALL_MARGIN = 0.001


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells that fill a bin. Cell [i, j, k] is centred on (i, j, k) · cell."""

    base_T_grid: Pose
    cell: float
    shape: tuple[int, int, int]

    @classmethod
    def over(cls, bin: Bin) -> "Grid":
        length, width, rim = bin.size
        size = (length, width, rim + _HEAP if rim else _ON_A_TABLE)
        cell = max(_CELL, (math.prod(size) / _MOST_CELLS) ** (1 / 3))
        x, y, z = (max(1, round(side / cell)) for side in size)
        corner = np.array([1 - x, 1 - y, 1]) * cell / 2
        return cls(bin.base_T_bin @ make_pose(corner), cell, (x, y, z))

    def centres(self) -> Array:
        """Of all cells, (N, 3) in the base frame, with k running fastest."""
        return transform_points(
            self.base_T_grid, np.indices(self.shape).reshape(3, -1).T * self.cell
        )

    def counts(self, points: Array) -> Array:
        """How many of these points each cell holds."""
        index = np.rint(transform_points(invert(self.base_T_grid), points) / self.cell).astype(int)
        index = index[((index >= 0) & (index < self.shape)).all(axis=1)]
        flat = np.ravel_multi_index(tuple(index.T), self.shape)
        return np.bincount(flat, minlength=math.prod(self.shape)).reshape(self.shape)


def survey_of(scene: Scene, grid: Grid | None = None) -> Survey:
    """It has no points and no cells if the scene has no bin."""
    scan = scene.scan
    if scene.bin is None:
        nothing = np.empty((0, 3), np.float32)
        return Survey(scan.id, nothing, np.eye(4), _CELL, np.empty((0, 0, 0), np.uint8))
    grid = grid or Grid.over(scene.bin)
    points = _pile_points(scan, scene.bin, scene.noise)
    # The lowest cells' centres are so near the floor that the noise may hide the gap.
    free = (gaps_behind(scan, grid.centres()) > -scene.noise).reshape(grid.shape)
    states = np.where(free, FREE, OCCLUDED).astype(np.uint8)
    states[grid.counts(points) > 0] = OCCUPIED
    # A hole in the depth hides its whole ray, but nothing hangs in the air above the pile.
    levels = np.flatnonzero((states == OCCUPIED).any(axis=(0, 1)))
    states[:, :, levels.max(initial=0) + 2 :] = FREE
    return Survey(scan.id, points, grid.base_T_grid, grid.cell, states)


def gaps_behind(scan: Scan, points: Array) -> Array:
    """How far beyond each point the scan's surface lies: positive where it sees through.

    NaN where it has no reading. The nearest of the pixels around counts, so that no ray slips
    past an edge, and a speck of lost pixels does no harm.
    """
    nearest = cv2.erode(np.where(np.isnan(scan.depth), np.inf, scan.depth), np.ones((3, 3)))
    nearest = np.where(np.isinf(nearest), cv2.erode(nearest, np.ones((3, 3))), nearest)
    local = transform_points(invert(scan.base_T_camera), points)
    ahead = np.flatnonzero(local[:, 2] > 0.01)
    pixels = np.rint(scan.camera.project(local[ahead]))
    in_frame = ((pixels >= 0) & (pixels < nearest.shape[::-1])).all(axis=1)
    (u, v), shown = pixels[in_frame].astype(int).T, ahead[in_frame]
    gaps = np.full(len(points), np.nan)
    gaps[shown] = nearest[v, u] - local[shown, 2]
    gaps[np.isinf(gaps)] = np.nan
    return gaps


def _pile_points(scan: Scan, bin: Bin, noise: float) -> Array:
    depth = scan.depth.ravel()
    rays = scan.camera.rays().reshape(-1, 2)
    bin_T_camera = (invert(bin.base_T_bin) @ scan.base_T_camera).astype(np.float32)
    x, y, z = (
        (rays[:, 0] * row[0] + rays[:, 1] * row[1] + row[2]) * depth + row[3]
        for row in bin_T_camera[:3]
    )
    margin = 0.0 if bin.is_table else _WALL_MARGIN + 2 * noise
    inside = (np.abs(x) < bin.size[0] / 2 - margin) & (np.abs(y) < bin.size[1] / 2 - margin)
    kept = np.flatnonzero(inside & (z > 2 * noise) & (z < bin.size[2] + 1.0))
    points, counts = _thinned(np.column_stack([x[kept], y[kept], z[kept]]))
    # The mean of several readings is steadier than one, so the floor's cut can be finer for it.
    points = points[points[:, 2] > noise * (2 + 3 / counts) + 0.0002]
    return transform_points(bin.base_T_bin, points).astype(np.float32)


def _thinned(points: Array) -> tuple[Array, Array]:
    """The mean of the points in each cube, and their number."""
    cubes = np.floor(points / SPACING).astype(np.int64) + 2**19
    _, cube, counts = np.unique(cubes @ (2**40, 2**20, 1), return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(cube, axis, len(counts)) for axis in points.T])
    return sums / counts[:, None], counts
