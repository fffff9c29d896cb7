"""Keeps the planner's obstacles in step with the latest scan of a recipe's bin."""

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Pose, invert
from bin_picking.motion.planning.planner import Planner, World
from bin_picking.motion.planning.world import Seen, make_world, refilled
from bin_picking.settings.cell import CellConfig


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
