"""Two or three fingers, geared together and limited in force. They hold by friction alone."""

from itertools import combinations
from typing import Any

import mujoco
import numpy as np

from bin_picking.geometry.solids import Box
from bin_picking.grasping.grippers import FingerGripper, ParallelGripper, ThreeFingerOpeningGripper
from bin_picking.sim.parts.shapes import Hull, add_geom
from bin_picking.sim.physics import RIGID, TIME_STEP

_FRICTION = 0.6  # Knurled or coated jaws.
_PATCH = 0.002  # The radius of a contact, which is what resists turning about it.
_CHAMFER = 0.00015
_SPEED = 0.06  # Of each finger, in metres a second.
_BAND = 0.0004  # The distance from its goal at which a finger pushes with full force.
_TOLERANCE = 0.0001
_STALL_SPEED, _STALL_TIME = 0.004, 0.04


def add_fingers(spec: mujoco.MjSpec, hand: Any, gripper: FingerGripper) -> None:
    """Each joint's position is half of the opening."""
    names = []
    for finger in gripper.fingers(0.0):
        assert isinstance(finger, Box)
        names.append(name := f"hand/{finger.name}")
        body = hand.add_body(name=name, gravcomp=1)
        body.add_joint(
            name=name,
            type=mujoco.mjtJoint.mjJNT_SLIDE,
            axis=finger.pose[:3, 1],
            armature=0.3,
            damping=gripper.force / _SPEED,
        )
        if isinstance(gripper, ParallelGripper) and gripper.arc_radius:
            _add_arc(spec, body, gripper)
        geom = add_geom(
            spec, body, _deburred(finger), name=finger.name, mass=0.03, priority=1, condim=4
        )
        geom.friction = (_FRICTION, _FRICTION * _PATCH, 0.0)
    for name in names[1:]:
        gear = spec.add_equality(
            type=mujoco.mjtEq.mjEQ_JOINT,
            name1=name,
            name2=names[0],
            **RIGID,
        )
        gear.data[:2] = 0, 1
    for first, second in combinations(names, 2):
        spec.add_exclude(bodyname1=first, bodyname2=second)
    for name in names:
        motor = spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        motor.set_to_position(kp=gripper.force / _BAND)
        motor.forcerange = (-gripper.force, gripper.force)


def _add_arc(spec: mujoco.MjSpec, finger: Any, gripper: ParallelGripper) -> None:
    """A second slide, along the finger, that is geared to the first."""
    lift = f"{finger.name}_arc"
    finger.add_joint(name=lift, type=mujoco.mjtJoint.mjJNT_SLIDE, axis=(0, 0, -1), armature=0.3)
    openings = np.linspace(0.0, gripper.max_opening, 20)
    curve = np.polynomial.polynomial.polyfit(openings / 2, list(map(gripper.drawback, openings)), 4)
    gear = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=lift, name2=finger.name, **RIGID)
    gear.data[:5] = curve


def _deburred(finger: Box) -> Hull:
    """A perfectly sharp tip would lift a part by the top hundredths of a millimetre of its side."""
    x, y, z = np.divide(finger.size, 2)
    levels = (y, -z), (y, z - _CHAMFER), (y - _CHAMFER, z)
    corners = [(a * x, b * half, end) for half, end in levels for a in (-1, 1) for b in (-1, 1)]
    return Hull(finger.name, finger.pose, np.array(corners))


class Fingers:
    def __init__(self, gripper: FingerGripper, model: mujoco.MjModel, data: mujoco.MjData) -> None:
        self._gripper, self._model, self._data = gripper, model, data
        self.force = gripper.force
        names = [f"hand/{finger.name}" for finger in gripper.fingers(0.0)]
        self._qpos = [model.joint(name).qposadr[0] for name in names]
        self._dofs = [model.joint(name).dofadr[0] for name in names]
        self._motors = [model.actuator(name).id for name in names]
        ends = gripper.max_opening, gripper.closed_opening
        spreads = isinstance(gripper, ThreeFingerOpeningGripper)
        self.rest_opening, self.grip_opening = ends[::-1] if spreads else ends
        self.put(self.rest_opening)

    @property
    def opening(self) -> float:
        return 2 * float(self._data.qpos[self._qpos[0]])

    @property
    def gripping(self) -> bool:
        """Whether the fingers have been sent to the end of their stroke."""
        return abs(self._goal - self.grip_opening) < 2 * _TOLERANCE

    @property
    def speed(self) -> float:
        """At which the opening grows."""
        return 2 * float(self._data.qvel[self._dofs[0]])

    @property
    def busy(self) -> bool:
        """Until the fingers arrive or stall."""
        return not self.is_at(self._goal) and self._still_for < _STALL_TIME

    def is_at(self, opening: float) -> bool:
        return abs(self.opening - opening) < _TOLERANCE

    def put(self, opening: float) -> None:
        """Be there at once."""
        self.move_to(opening)
        self._data.qpos[self._qpos] = self._goal / 2
        if isinstance(self._gripper, ParallelGripper) and self._gripper.arc_radius:
            self._data.qpos[np.add(self._qpos, 1)] = self._gripper.drawback(self._goal)

    def move_to(self, opening: float, force: float | None = None) -> None:
        """`force` can lower the gripper's own limit."""
        gripper = self._gripper
        self._goal = float(np.clip(opening, gripper.closed_opening, gripper.max_opening))
        force = min(force or gripper.force, gripper.force)
        self._data.ctrl[self._motors] = self._goal / 2
        self._model.actuator_forcerange[self._motors] = (-force, force)
        self._model.dof_damping[self._dofs] = force / _SPEED
        self._still_for = 0.0

    def after_step(self) -> None:
        still = abs(self.speed) < _STALL_SPEED
        self._still_for = self._still_for + TIME_STEP if still else 0.0
