"""A second opinion on a planned motion: MuJoCo's collision test at each point along it."""

from collections.abc import Mapping

import mujoco
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.grasping.grippers import Gripper
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.hands.fingers import Fingers
from bin_picking.sim.hands.wrist import seat_hand
from bin_picking.sim.world import World

_INTERVAL = 0.002  # Seconds.


class Replay:
    """The cell without its parts. `bins` are the true ones, and the configured ones by default."""

    def __init__(
        self, config: CellConfig, gripper: Gripper, bins: Mapping[str, Bin] | None = None
    ) -> None:
        bins = bins or {name: bin.nominal() for name, bin in config.bins.items()}
        self._world = World(config, gripper, bins)

    def collisions(self, trajectory: Trajectory, opening: float = 0.0) -> list[str]:
        """What the arm, palm or fingers touch, each as "finger with bin main"."""
        world = self._world
        if isinstance(world.hand, Fingers):
            world.hand.put(opening)
        states = trajectory.positions
        if len(states) > 1:
            count = int(trajectory.duration / _INTERVAL) + 2
            states = trajectory.spline()(np.linspace(0, trajectory.duration, count))
        found: set[str] = set()
        for state in states[:, [trajectory.joint_names.index(n) for n in world.arm.joint_names]]:
            world.arm.put(state)
            seat_hand(world.model, world.data)
            mujoco.mj_fwdPosition(world.model, world.data)
            found |= world.collisions()
        return sorted(found)
