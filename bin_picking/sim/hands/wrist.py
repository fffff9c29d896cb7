"""What all five hands share: the palm, on a mount that gives way under overload."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mujoco
import numpy as np

from bin_picking.geometry.poses import Pose, make_pose
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grippers import Gripper
from bin_picking.motion.arm.model import ArmModel
from bin_picking.settings.camera import CameraConfig
from bin_picking.sim.arm import ARM
from bin_picking.sim.parts.shapes import add_geom, placement
from bin_picking.sim.physics import RIGID

HAND = "hand/grasp_frame"
OVERLOAD, COUPLING, SEAT = "hand/overload", "hand/coupling", "hand/seat"
SUFFIXES = ("", "_second")  # Of those names, for each hand.
DRIVE_INERTIA = 1e4  # So great that no contact turns the hand aside, as none does the servos.
_PRELOAD, _STIFFNESS, _TRAVEL = 50.0, 500.0, 0.04  # N, N/m and m.


def add_palm(
    spec: mujoco.MjSpec, arm: ArmModel, gripper: Gripper, mount: Pose, suffix: str = ""
) -> Any:
    """Add the body whose frame is the grasp frame.

    A preloaded spring holds it against a stop, like the collision protector of a real cell. Without
    one, the servos would drive a finger that lands on a part right through it.
    """
    coupling = _add_coupling(spec, arm, mount @ gripper.flange_T_grasp, suffix)
    hand = coupling.add_body(name=HAND + suffix, gravcomp=1)
    hand.add_joint(
        name=OVERLOAD + suffix,
        type=mujoco.mjtJoint.mjJNT_SLIDE,
        axis=(0, 0, 1),
        range=(-_TRAVEL, 0),
        stiffness=_STIFFNESS,
        springref=_PRELOAD / _STIFFNESS,
        damping=30.0,
        solref_limit=RIGID["solref"],
        solimp_limit=RIGID["solimp"],
    )
    add_geom(spec, hand, gripper.palm(), name="palm" + suffix, mass=0.5)
    last = arm.joints[-1]
    for link in sorted(arm.links_moved_by(last) | {last.parent}):  # It retracts into these.
        spec.add_exclude(bodyname1=hand.name, bodyname2=ARM + link)
    return hand


def _add_coupling(spec: mujoco.MjSpec, arm: ArmModel, flange_T_grasp: Pose, suffix: str) -> Any:
    """A free body, welded to the flange.

    MuJoCo's contacts leave out the centripetal acceleration of a chain of joints, so a part would
    slide out of fingers that were the arm's own links, by a centimetre in each fast swing.
    """
    name, seat = COUPLING + suffix, SEAT + suffix
    spec.body(ARM + arm.flange_frame).add_site(name=seat, **placement(flange_T_grasp))
    coupling = spec.worldbody.add_body(name=name, gravcomp=1, mass=0.5, inertia=[0.005] * 3)
    coupling.ipos, coupling.explicitinertial = (0, 0, 0), True
    coupling.add_freejoint(name=name)
    coupling.add_site(name=name)
    spec.add_equality(
        type=mujoco.mjtEq.mjEQ_WELD,
        objtype=mujoco.mjtObj.mjOBJ_SITE,
        name1=seat,
        name2=name,
        **RIGID,
    ).data[10] = 1.0  # The length that scales torque.
    return coupling


def couplings(model: mujoco.MjModel) -> list[int]:
    """The welds that hold the hands to the flange."""
    return np.flatnonzero(model.eq_objtype == mujoco.mjtObj.mjOBJ_SITE).tolist()


def add_camera_body(spec: mujoco.MjSpec, arm: ArmModel, camera: CameraConfig) -> None:
    if camera.pose is not None:
        behind_lens = camera.optical_T_body @ make_pose((0, 0, -0.001))
        housing = Box("camera", camera.pose.matrix() @ behind_lens, camera.body)
        add_geom(spec, spec.body(ARM + arm.flange_frame), housing, name="camera", mass=0.1)


@contextmanager
def off_the_arm(model: mujoco.MjModel, data: mujoco.MjData, base_T_grasp: Pose) -> Iterator[Any]:
    """Gives the hand's free joint, at rest at this pose, to be driven by force."""
    joint, place = data.joint(COUPLING), placement(base_T_grasp)
    dofs = model.joint(COUPLING).dofadr[0] + np.arange(6)
    weld = (model.eq_objtype == mujoco.mjtObj.mjOBJ_SITE) & (
        model.eq_obj2id == model.site(COUPLING).id
    )
    data.eq_active[weld], model.dof_armature[dofs] = False, DRIVE_INERTIA
    joint.qpos[:], joint.qvel[:] = (*place["pos"], *place["quat"]), 0
    try:
        yield joint
    finally:
        data.eq_active[weld] = True
        model.dof_armature[dofs] = joint.qvel[:] = 0
        seat_hand(model, data)


def seat_hand(model: mujoco.MjModel, data: mujoco.MjData) -> None:
    """Bring the hand to an arm that has been put somewhere at once."""
    mujoco.mj_kinematics(model, data)
    for suffix in SUFFIXES:
        if mujoco.mj_name2id(model, mujoco.mjtObj.mjOBJ_SITE, SEAT + suffix) >= 0:
            seat, pose = data.site(SEAT + suffix), data.joint(COUPLING + suffix).qpos
            pose[:3] = seat.xpos
            mujoco.mju_mat2Quat(pose[3:], seat.xmat)
