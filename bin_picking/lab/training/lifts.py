"""What it takes to lift a part straight out of a pile. One lift tells it for every place of a cup.

The part is driven up, without turning, as a cup would take it. All forces on it grow with the
parts' density, so they are given in its own weights, and hold for parts of any material.
"""

import copy
import math
from dataclasses import dataclass

import mujoco
import numpy as np
from scipy.signal import lfilter

from bin_picking.geometry.poses import Array, invert, pose_from_rpy
from bin_picking.motion.timing.segments import GENTLE_DISTANCE, GENTLE_SPEED
from bin_picking.sim.hands.holds import RUBBER_FRICTION
from bin_picking.sim.hands.pad import GIVE_TIME, weld_on, weld_wrench
from bin_picking.sim.hands.wrist import DRIVE_INERTIA, off_the_arm
from bin_picking.sim.physics import TIME_STEP
from bin_picking.sim.world import World

JAMMED = 40.0  # A load, in the part's weights, past which the figure is of no use.
_GRAVITY = 9.81
_ALOFT = 0.2


@dataclass(frozen=True, eq=False)
class Lift:
    """At each step, the wrench that holds the part, about its centre of mass, in base axes."""

    centre: Array  # Of its mass, before the lift.
    forces: Array
    moments: Array
    is_alone: bool  # No other part came up with it.

    def loads(self, points: Array, radius: float) -> Array:
        """The least pull, in the part's weights, of an upright cup at each of these points."""
        moments = self.moments + np.cross((self.centre - points)[:, None], self.forces)
        moments /= radius
        peeling = np.hypot(moments[..., 0], moments[..., 1])
        slipping = np.hypot(np.hypot(*self.forces[:, :2].T), moments[..., 2]) / RUBBER_FRICTION
        strains = np.maximum(self.forces[:, 2], 0) + np.maximum(peeling, slipping)
        share = TIME_STEP / GIVE_TIME
        return np.clip(lfilter([share], [1, share - 1], strains).max(axis=1), 1, JAMMED)


def lift(world: World, index: int, acceleration: float) -> Lift:
    """With the world's own pad, which is kept clear of the pile. The world is left as it was."""
    model, body, data = world.model, world.part_bodies[index], copy.copy(world.data)
    centre, before = data.xipos[body].copy(), data.xpos[world.part_bodies, 2]
    base_T_grasp = pose_from_rpy(centre + (0, 0, _ALOFT), (math.pi, 0, 0))
    height, risen, speed = GENTLE_DISTANCE + 1.5 * world.parts[index].radius, 0.0, 0.0
    weight, wrenches = model.body_mass[body] * _GRAVITY, list[Array]()
    with off_the_arm(model, data, base_T_grasp) as hand:
        weld = weld_on(model, data, body, invert(world.part_pose(index)) @ base_T_grasp, _ALOFT)
        data.qvel[model.body_dofadr[body]] += 1e-9  # Any speed wakes a part.
        while risen < height and not _is_jammed(wrenches):
            speed = min(
                speed + acceleration * TIME_STEP,
                GENTLE_SPEED if risen < GENTLE_DISTANCE else math.inf,
            )
            hand.qfrc_applied[2] = (speed - hand.qvel[2]) * DRIVE_INERTIA / TIME_STEP
            mujoco.mj_step(model, data)
            wrenches.append(weld_wrench(model, data, weld, centre + (0, 0, risen)) / weight)
            risen += speed * TIME_STEP
    others = np.delete(data.xpos[world.part_bodies, 2] - before, index)
    forces, moments = np.swapaxes(wrenches, 0, 1)
    return Lift(centre, forces, moments, bool((others < 0.6 * height).all()))


def _is_jammed(wrenches: list[Array]) -> bool:
    return len(wrenches) > 12 and all(force[2] > JAMMED for force, _ in wrenches[-12:])
