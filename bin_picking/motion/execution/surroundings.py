"""Keeps the planner's obstacles in step with the latest scan of a recipe's bin."""

import cv2
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.motion.planning.planner import Planner, World
from bin_picking.motion.planning.world import Seen, make_world, refilled
from bin_picking.settings.cell import CellConfig

_WIDE = 0.015  # Nothing thinner stands up by itself in a pile.


class Surroundings:
    def __init__(self, config: CellConfig, bin_name: str, planner: Planner) -> None:
        self._config, self._bin_name, self._planner = config, bin_name, planner
        self._scene: Seen | None = None
        self._set(make_world(config))

    @property
    def bin(self) -> Bin:
        return (self._scene and self._scene.bin) or self._config.bins[self._bin_name].nominal()

    def is_over_bin(self, pose: Pose) -> bool:
        return bool(
            (2 * abs((invert(self.bin.base_T_bin) @ pose)[:2, 3]) < self.bin.size[:2]).all()
        )

    def is_blind_near(self, point: Array, radius: float) -> bool:
        """Whether a wide patch there gave no reading, and so may be of any height."""
        heights = self._scene and self._scene.height_map
        if not heights:
            return False
        rows, columns = np.nonzero(np.isnan(heights.surface))
        points = heights.to_base(rows, columns, 0.0)
        local = transform_points(invert(self.bin.base_T_bin), np.vstack([points, point]))[:, :2]
        inside = (2 * abs(local[:-1]) < self.bin.size[:2]).all(axis=1)
        # The camera has seen down into a shadow, but into no part of such a patch.
        ceilings = heights.ceiling[rows, columns]
        blind = np.zeros(heights.surface.shape, np.uint8)
        blind[rows, columns] = inside & (ceilings >= ceilings[inside].max(initial=0.0))
        side = max(round(_WIDE / heights.cell), 2)
        wide = cv2.morphologyEx(blind, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
        near = np.linalg.norm(local[:-1] - local[-1], axis=1) < radius
        return bool(wide[rows, columns][near].any())

    def is_from(self, scene: Seen) -> bool:
        return scene is self._scene

    def see(self, scene: Seen) -> None:
        self._set(make_world(self._config, self._bin_name, scene))
        self._scene = scene

    def assume_refilled(self) -> None:
        if self._scene is not None:
            self._set(refilled(self.world, self.bin))

    def _set(self, world: World) -> None:
        self.world = world
        self._scene = None  # Until the planner has the world.
        self._planner.set_world(world)
