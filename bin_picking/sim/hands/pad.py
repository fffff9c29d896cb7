"""A vacuum cup or a jamming bag: a soft joint to the part, which breaks when it is overloaded."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mujoco
import numpy as np

from bin_picking.geometry.poses import Array, Pose, invert, make_pose
from bin_picking.geometry.solids import Cylinder
from bin_picking.grasping.grippers import JammingGripper, VacuumGripper
from bin_picking.sim.hands.holds import Hold, jamming_holds, vacuum_holds
from bin_picking.sim.parts.library import Part
from bin_picking.sim.parts.shapes import add_geom, placement
from bin_picking.sim.physics import FRICTION, TIME_STEP, body_pose

_SWITCH_TIME = 0.06  # For the air to be drawn out, or let back in.
GIVE_TIME = 0.03  # The rubber rides out a load that is briefer than this.
_SEAL_STEPS = 5


def add_pad(
    spec: mujoco.MjSpec, hand: Any, pad: VacuumGripper | JammingGripper, parts: Sequence[Any]
) -> None:
    """The stem is rigid. The last `compliance` of it is soft, and pushes nothing."""
    radius, soft = pad.pad_diameter / 2, min(pad.compliance, pad.stem_length / 2)
    centre = make_pose((0, 0, -(pad.stem_length + soft) / 2))
    add_geom(spec, hand, Cylinder("pad", centre, radius, pad.stem_length - soft), name="pad")
    lip = Cylinder("lip", make_pose((0, 0, -soft / 2)), radius, soft)
    add_geom(spec, hand, lip, name="lip", contype=0, conaffinity=0)
    for body in parts:
        spec.add_equality(
            name=body.name,
            type=mujoco.mjtEq.mjEQ_WELD,
            objtype=mujoco.mjtObj.mjOBJ_BODY,
            name1=body.name,
            name2=hand.name,
            active=False,
            solref=(0.02, 1.0),
        )


class Pad:
    def __init__(
        self,
        pad: VacuumGripper | JammingGripper,
        model: mujoco.MjModel,
        data: mujoco.MjData,
        parts: Sequence[Part],
        bodies: Sequence[int],
    ) -> None:
        self._pad, self._model, self._data = pad, model, data
        self._parts, self._bodies = parts, list(bodies)
        self._welds = [model.equality(model.body(body).name).id for body in bodies]
        self._hand = model.geom("pad").bodyid[0]
        self._reach = np.array([part.radius + pad.pad_diameter + pad.compliance for part in parts])
        self._holds: dict[int, Hold] = {}
        self._strain: dict[int, float] = {}
        self.most_strain = 0.0  # Since it was last switched on.
        self._can_take = self.gripping = False
        self._steps = round(2 * _SWITCH_TIME / TIME_STEP)  # Since the valve last switched.

    @property
    def held(self) -> list[int]:
        return list(self._holds)

    @property
    def busy(self) -> bool:
        return self._steps * TIME_STEP < _SWITCH_TIME + GIVE_TIME

    def switch(self, on: bool) -> None:
        if on != self.gripping:
            self._can_take = self.gripping = on
            self._steps, self.most_strain = 0, self.most_strain * (not on)

    def let_go(self, index: int) -> None:
        self._data.eq_active[self._welds[index]] = False
        self._holds.pop(index, None)

    def after_step(self) -> None:
        self._steps += 1
        for index in self.held:
            self._strain[index] += (self._load(index) - self._strain[index]) * (
                TIME_STEP / GIVE_TIME
            )
            self.most_strain = max(self.most_strain, self._strain[index])
            if self._strain[index] > 1 or not self.gripping:
                self.let_go(index)
        switched = self._steps * TIME_STEP >= _SWITCH_TIME
        if self._can_take and switched and self._steps % _SEAL_STEPS == 0:
            self._take()

    def _take(self) -> None:
        """A bag hardens once. A cup sucks until it has sealed, and does not catch a part again."""
        data, base_T_grasp = self._data, body_pose(self._data, self._hand)
        near = np.linalg.norm(data.xpos[self._bodies] - base_T_grasp[:3, 3], axis=1) < self._reach
        nearby = {
            i: (self._parts[i], invert(base_T_grasp) @ body_pose(data, self._bodies[i]))
            for i in np.flatnonzero(near).tolist()
        }
        if isinstance(self._pad, VacuumGripper):
            holds = vacuum_holds(self._pad, nearby)
            self._can_take = not holds
        else:
            holds = jamming_holds(self._pad, nearby)
            self._can_take = False
        grip = self._model.geom("pad").friction[0] / FRICTION  # 1, unless the parts are oily.
        holds = {
            i: replace(h, shear=h.shear * grip, twist=h.twist * grip) for i, h in holds.items()
        }
        self._holds, self._strain = holds, dict.fromkeys(holds, 0.0)
        for index in holds:
            weld_on(self._model, data, self._bodies[index], invert(nearby[index][1]))

    def _load(self, index: int) -> float:
        data, hand = self._data, self._hand
        wrench = weld_wrench(self._model, data, self._welds[index], data.xpos[hand])
        return self._holds[index].strain(*wrench @ data.xmat[hand].reshape(3, 3))


def weld_on(
    model: mujoco.MjModel, data: mujoco.MjData, body: int, part_T_grasp: Pose, reach: float = 0.0
) -> int:
    """Join a part to the pad as they now are, `reach` in front of its centre. Gives the weld."""
    weld = model.equality(model.body(body).name).id
    anchor = placement(part_T_grasp @ make_pose((0.0, 0.0, reach)))
    # The last number is the length that scales torque.
    model.eq_data[weld, :11] = (0, 0, reach, *anchor["pos"], *anchor["quat"], 1.0)
    data.eq_active[weld] = True
    return int(weld)


def weld_wrench(model: mujoco.MjModel, data: mujoco.MjData, weld: int, about: Array) -> Array:
    """(2, 3): the force and the moment that a weld alone put on its part in the last step."""
    body, rows = model.eq_obj1id[weld], np.flatnonzero(data.efc_id[: data.ne] == weld)
    forces, generalised = np.zeros(data.nefc), np.zeros(model.nv)
    forces[rows] = data.efc_force[rows]
    mujoco.mj_mulJacTVec(model, data, generalised, forces)
    # A free joint takes force in the base frame, and torque in the body's about its origin.
    wrench, moment = generalised[model.body_dofadr[body] :][:6].reshape(2, 3), np.zeros(3)
    mujoco.mju_cross(moment, data.xpos[body] - about, wrench[0])
    wrench[1] = moment + data.xmat[body].reshape(3, 3) @ wrench[1]
    return wrench
