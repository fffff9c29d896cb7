"""What is in a hand's way, for many poses at once. Poses (N, 4, 4) are in the base frame."""

from itertools import product

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grippers import Gripper
from bin_picking.perception.scene.scene import Scene

_WALL_CLEARANCE = 0.0015
_PALM_CLEARANCE = 0.003
_PALM_STEP = 0.008
_UNSEEN_WEIGHT = 0.25  # Of what may stand in a shadow, against what was measured.


class Surroundings:
    def __init__(self, scene: Scene) -> None:
        assert scene.bin and scene.height_map
        self._bin, self._map = scene.bin, scene.height_map
        self._bin_T_base, self._map_T_base = (
            invert(self._bin.base_T_bin),
            invert(self._map.base_T_map),
        )
        self.up = self._bin.base_T_bin[:3, 2]

    def height(self, points: Array) -> Array:
        """Of points (..., 3) over the floor."""
        return np.asarray(points @ self._bin_T_base[2, :3] + self._bin_T_base[2, 3])

    def cover(self, points: Array) -> Array:
        """How far the measured surface is above each point; NaN where none was measured."""
        return self._above(self._map.surface, points)

    def intrusion(self, points: Array) -> Array:
        """How far something must be pushed down for each point to be reached from above."""
        cover, unseen = self.cover(points), _UNSEEN_WEIGHT * self._above(self._map.ceiling, points)
        return np.asarray(np.maximum(np.where(np.isnan(cover), unseen, cover), 0))

    def clears_walls(self, poses: Array, corners: Array) -> Array:
        """Whether a prism that runs back from these corners (N, M, 3) stays inside the bin."""
        (x, y, rim), poses = self._bin.size, self._bin_T_base @ poses
        if rim == 0:
            return np.ones(len(poses), bool)
        ends, back = placed(poses, corners), -poses[:, None, :3, 2]
        under_rim = rim + _WALL_CLEARANCE - ends[..., 2:]
        at_rim = ends + back * under_rim / back[..., 2:]
        outermost = np.maximum(abs(ends[..., :2]), abs(at_rim[..., :2]))
        inside = outermost < (x / 2 - _WALL_CLEARANCE, y / 2 - _WALL_CLEARANCE)
        return np.asarray((inside | (under_rim < 0)).all(axis=(1, 2)))

    def scrape(self, poses: Array, part: Array) -> Array:
        """How far into a wall each hand drags a part's points (M, 3), as it backs out."""
        (*sides, rim), back = self._bin.size, -poses[:, :3, 2] @ self._bin.base_T_bin[:3, :3]
        points = transform_points(self._bin_T_base, part)
        points = points[points[:, 2] < rim]
        at_rim = points[:, :2] + (rim - points[:, 2:]) * (back[:, :2] / back[:, 2:])[:, None]
        # A part that seems to be in a wall already is only so by an error of its pose.
        walls = np.maximum(np.divide(sides, 2), abs(points[:, :2]))
        return np.asarray((abs(at_rim) - walls).max(axis=(1, 2), initial=0))

    def clears_palm(self, poses: Array, gripper: Gripper) -> Array:
        """Whether the palm's underside is over the pile, the walls and all unseen space."""
        palm = gripper.palm()
        halves = np.divide(palm.size[:2], 2) if isinstance(palm, Box) else np.full(2, palm.radius)
        steps = (np.linspace(-half, half, int(2 * half / _PALM_STEP) + 2) for half in halves)
        grid = np.array(list(product(*steps, [-gripper.reach])))
        if not isinstance(palm, Box):
            grid[:, :2] /= np.maximum(np.hypot(grid[:, :1], grid[:, 1:2]) / palm.radius, 1)
        cells = int(_PALM_STEP / self._map.cell) + 1 | 1
        ceiling = cv2.dilate(self._map.ceiling, np.ones((cells, cells), np.uint8))
        return np.asarray(self._above(ceiling, placed(poses, grid)).max(axis=1) < -_PALM_CLEARANCE)

    def _above(self, heights: Array, points: Array) -> Array:
        local = transform_points(self._map_T_base, points)
        rows, columns = (
            np.clip(np.rint(local[..., axis] / self._map.cell), 0, size - 1).astype(np.intp)
            for axis, size in zip((1, 0), heights.shape, strict=True)
        )
        return np.asarray(heights[rows, columns] - local[..., 2])


def placed(poses: Array, points: Array) -> Array:
    """Points (M, 3) or (N, M, 3) of the hand, at each pose: (N, M, 3)."""
    return np.asarray(points @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3])
