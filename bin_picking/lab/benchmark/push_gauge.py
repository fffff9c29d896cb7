"""How hard each push was, which the cell itself cannot feel."""

from collections import defaultdict

import mujoco
import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.outcomes import Outcome
from bin_picking.perception.scene.scene import Scene
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.world import Role, World
from bin_picking.tasks.protocols import Pusher


class PushGauge:
    """Stands in for `arm`. `peaks` gains the greatest `tip_force` of each push that moves it."""

    def __init__(self, cell: SimulatedCell, arm: Pusher) -> None:
        self._cell, self._arm = cell, arm
        self.peaks: list[float] = []

    def push(self, scene: Scene, push: Push) -> Outcome:
        forces: list[float] = []
        self._cell.watchers.append(lambda: forces.append(tip_force(self._cell.world)))
        try:
            return self._arm.push(scene, push)
        finally:
            self._cell.watchers.pop()
            if forces:
                self.peaks.append(round(max(forces), 1))


def tip_force(world: World) -> float:
    """In newtons, on whichever finger or pad's stem bears the most."""
    contacts, wrench = world.data.contact, np.zeros(6)
    totals: dict[int, Array] = defaultdict(lambda: np.zeros(3))
    for index, side in np.argwhere(world.roles[contacts.geom] == Role.FINGER).tolist():
        mujoco.mj_contactForce(world.model, world.data, index, wrench)
        on_second = wrench[:3] @ contacts.frame[index].reshape(3, 3)
        totals[contacts.geom[index, side]] += on_second if side else -on_second
    return float(max(map(np.linalg.norm, totals.values()), default=0.0))
