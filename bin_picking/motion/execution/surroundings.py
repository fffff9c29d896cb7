"""Keeps the planner's obstacles in step with the latest scan of a recipe's bin."""

from dataclasses import replace

import cv2
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grasp import Grasp
from bin_picking.motion.planning.planner import Planner, World
from bin_picking.motion.planning.world import Seen, make_world, refilled
from bin_picking.settings.cell import CellConfig

_WIDE = 0.015  # Nothing thinner stands up by itself in a pile.
_THINNEST, _STRAYS = 0.0015, 0.02  # Of a part that lies on another; a share of the readings.


class Surroundings:
    def __init__(self, config: CellConfig, bin_name: str, planner: Planner) -> None:
        self._config, self._bin_name, self._planner = config, bin_name, planner
        self._scene: Seen | None = None
        self._blind: Array | None = None
        self.stand(())

    @property
    def bin(self) -> Bin:
        return (self._scene and self._scene.bin) or self._config.bins[self._bin_name].nominal()

    @property
    def blind_spots(self) -> Array:
        """Points (N, 2) of the bin's floor. A wide patch gave no reading there, and may be tall."""
        if self._blind is None:
            heights = self._scene and self._scene.height_map
            self._blind = _blind_spots(heights, self.bin) if heights else np.empty((0, 2))
        return self._blind

    def is_blind_near(self, pose: Pose, radius: float) -> bool:
        here = (invert(self.bin.base_T_bin) @ pose)[:2, 3]
        return bool((np.linalg.norm(self.blind_spots - here, axis=1) < radius).any())

    def heaped_by(self, height: float) -> World:
        """With something that stands so far above the whole bin. The planner is not told."""
        x, y, z = self.bin.size
        return refilled(self.world, replace(self.bin, size=(x, y, z + height)))

    def unseen_between_fingers(self, grasp: Grasp) -> float:
        """By how much a part may be wider than it looked, as a bright one's flanks are dark."""
        heights = self._scene and self._scene.height_map
        if not heights:
            return 0.0
        steps = np.arange(-grasp.opening / 2, grasp.opening / 2, heights.cell)
        line = np.outer(steps, (0, 1, 0))
        x, y, z = transform_points(invert(heights.base_T_map) @ grasp.base_T_grasp, line).T
        at = _cells(heights, x, y)
        return heights.cell * int(np.sum(np.isnan(heights.surface[at]) & (heights.ceiling[at] > z)))

    def lies_over(self, points: Array) -> bool:
        """Whether the scan shows something on top of the body that these points (N, 3) cover."""
        if not (heights := self._scene and self._scene.height_map):
            return False
        x, y, z = transform_points(invert(heights.base_T_map), points).T
        at, tops = _cells(heights, x, y), np.zeros_like(heights.surface)
        np.maximum.at(tops, at, z)
        tops = cv2.dilate(tops, np.ones((5, 5), np.uint8))  # An edge may be a cell or two off.
        return bool(np.mean(heights.surface[at] > tops[at] + _THINNEST) > _STRAYS)

    def is_from(self, scene: Seen) -> bool:
        return scene is self._scene

    def see(self, scene: Seen) -> None:
        self._set(self._with_placed(make_world(self._config, self._bin_name, scene)))
        self._scene = scene

    def stand(self, placed: tuple[Box, ...]) -> None:
        """These parts lie in the tray now. The bin counts as full until it is seen again."""
        self._placed = placed
        self._set(self._with_placed(make_world(self._config)))

    def _with_placed(self, world: World) -> World:
        return replace(world, fixed=world.fixed + self._placed)

    def assume_refilled(self) -> None:
        if self._scene is not None:
            self._set(refilled(self.world, self.bin))

    def _set(self, world: World) -> None:
        self.world = world
        self._blind = None
        self._scene = None  # Until the planner has the world.
        self._planner.set_world(world)


def _cells(heights: HeightMap, x: Array, y: Array) -> tuple[Array, ...]:
    cells = np.rint([y / heights.cell, x / heights.cell]).astype(int)
    return tuple(cells.clip(0, np.subtract(heights.surface.shape, 1)[:, None]))


def _blind_spots(heights: HeightMap, bin: Bin) -> Array:
    side = max(round(_WIDE / heights.cell), 2)
    square = np.ones((side, side), np.uint8)
    rows, columns = np.nonzero(np.isnan(heights.surface))
    spots = transform_points(invert(bin.base_T_bin), heights.to_base(rows, columns, 0.0))[:, :2]
    inside = (2 * abs(spots) < np.subtract(bin.size[:2], 4 * heights.cell)).all(axis=1)
    # The camera has seen down into a shadow, but into no part of such a patch.
    ceilings = heights.ceiling[rows, columns]
    blind = np.zeros(heights.surface.shape, np.uint8)
    blind[rows, columns] = inside & (ceilings >= ceilings[inside].max(initial=0.0))
    return np.asarray(spots[cv2.morphologyEx(blind, cv2.MORPH_OPEN, square)[rows, columns] > 0])
