"""The MuJoCo model of a whole cell: fixtures, bins, arm, hand and parts."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import IntEnum

import mujoco
import numpy as np

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.tooling import hand_boxes, mounted_hands
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.arm import ARM, ServoArm, add_arm
from bin_picking.sim.hands.fingers import Fingers, add_fingers
from bin_picking.sim.hands.pad import Pad, add_pad
from bin_picking.sim.hands.wrist import (
    HAND,
    OVERLOAD,
    SUFFIXES,
    add_camera_body,
    add_palm,
    seat_hand,
)
from bin_picking.sim.parts.library import Part
from bin_picking.sim.parts.shapes import add_geom, placement, shape_of, triangles_of
from bin_picking.sim.physics import (
    TIME_STEP,
    add_parts,
    body_pose,
    compile_model,
    new_spec,
    step_finely,
)

_FLESH = 75e3  # N/m: the back of a hand, by ISO/TS 15066.


class Role(IntEnum):
    ARM = 0
    PALM = 1
    FINGER = 2  # Or a pad.
    PART = 3
    BIN = 4
    FIXTURE = 5


# A collision is any contact of the arm or palm, or one of a finger with anything but a part.
_FORBIDDEN = np.array(
    [[min(a, b) <= Role.FINGER and {a, b} != {Role.FINGER, Role.PART} for b in Role] for a in Role]
)


class World:
    """`bins` are where the bins truly are, by name. `poses` are base_T_part.

    `obstacles` are in no cell file, and give way as a person's hand does.
    """

    def __init__(
        self,
        config: CellConfig,
        gripper: Gripper,
        bins: Mapping[str, Bin],
        parts: Sequence[Part] = (),
        poses: Sequence[Pose] = (),
        obstacles: Sequence[Box] = (),
    ) -> None:
        self.config, self.gripper, self.bins, self.parts = config, gripper, bins, parts
        self.arm_model = ArmModel(config.arm)
        self._has_targets = any(one.cad and one.cad.target for one in config.recipes.values())
        spec = new_spec()
        for name, bin in bins.items():
            for solid in bin.solids():
                add_geom(spec, spec.worldbody, solid, name=f"bin {name} {solid.name}")
        for solid in config.fixture_solids():
            add_geom(spec, spec.worldbody, solid, name=f"fixture {solid.name}")
        _add_obstacle(spec, obstacles)
        add_arm(spec, self.arm_model)
        if config.camera.mount == "wrist":
            add_camera_body(spec, self.arm_model, config.camera)
        for box in hand_boxes(config):
            add_geom(spec, spec.body(ARM + self.arm_model.flange_frame), box, mass=0.01)
        mounts = mounted_hands(config, gripper)
        palms = {
            each: add_palm(spec, self.arm_model, each, mounts[each], suffix)
            for each, suffix in zip(mounts, SUFFIXES, strict=False)
        }
        bodies = add_parts(spec, parts, poses)
        for each, palm in palms.items():
            if isinstance(each, FingerGripper):
                add_fingers(spec, palm, each)
            else:
                add_pad(spec, palm, each, bodies)
        try:
            self.model = model = compile_model(spec, bodies)
        except ValueError as error:
            reason = " ".join(str(error).split())
            raise InputError(f"MuJoCo cannot build the cell: {reason}") from None
        self.data = data = mujoco.MjData(model)

        self.part_bodies = np.array([body.id for body in bodies], int)
        self.flange_body = model.body(ARM + self.arm_model.flange_frame).id
        self.obstacle_body = model.body("obstacle").id if obstacles else -1
        self.part_of_geom = np.full(model.ngeom, -1)
        for index, body in enumerate(self.part_bodies):
            self.part_of_geom[model.geom_bodyid == body] = index
        self.roles = np.array([self._role(geom) for geom in range(model.ngeom)])
        self.gloss = [part.gloss for part in parts]
        self.removed: set[int] = set()
        overloads = [model.joint(OVERLOAD + suffix) for suffix in SUFFIXES[: len(mounts)]]
        self._overloads = [(int(one.qposadr[0]), int(one.dofadr[0])) for one in overloads]
        self._scenery = {
            geom: triangles_of([shape_of(model, geom)])
            for geom in np.flatnonzero(self.roles != Role.PART).tolist()
        }

        self.arm = ServoArm(self.arm_model, model, data)
        self.hands: dict[Gripper, Fingers | Pad] = {
            each: Fingers(each, model, data)
            if isinstance(each, FingerGripper)
            else Pad(each, model, data, parts, self.part_bodies.tolist())
            for each in mounts
        }
        self.hand = self.hands[gripper]  # Of two, the one that gripped last.
        self._hands = list(self.hands.values())
        seat_hand(model, data)
        mujoco.mj_forward(model, data)

    @property
    def time(self) -> float:
        return float(self.data.time)

    @property
    def base_T_grasp(self) -> Pose:
        return body_pose(
            self.data, self.model.body(HAND + SUFFIXES[self._hands.index(self.hand)]).id
        )

    @property
    def base_T_flange(self) -> Pose:
        return body_pose(self.data, self.flange_body)

    @property
    def overloaded(self) -> bool:
        """Whether the hand is pressing so hard that its mount has given way."""
        return any(self.data.qpos[at] < -0.001 for at, _ in self._overloads)

    @property
    def at_rest(self) -> bool:
        """Nothing is commanded, and every part sleeps. The arm's and the hand's trees never do."""
        busy = self.arm.busy or any(hand.busy for hand in self._hands)
        return self.data.ntree_awake <= 1 + len(self._hands) and not busy

    def part_pose(self, index: int) -> Pose:
        return body_pose(self.data, self.part_bodies[index])

    def step(self) -> None:
        before, controls = self.data.time, self.data.ctrl.copy()
        self.arm.before_step()
        with suppress(mujoco.FatalError):
            if self.overloaded or (self._has_targets and self.hand.gripping):
                step_finely(self.model, self.data, controls)
            else:
                mujoco.mj_step(self.model, self.data)
        # MuJoCo starts again from time 0 when it diverges, and stops short on an error.
        if self.data.time < before + 0.99 * TIME_STEP:
            raise CellError("simulation_unstable", "The simulation became unstable.")
        for hand in self._hands:
            hand.after_step()
            if hand.gripping and not self.hand.gripping:
                self.hand = hand
        # A held part that was ready to sleep would do so in mid-air, the moment it was let go.
        islands = self.data.dof_island[self.model.tree_dofadr]
        for _, dof in self._overloads:
            with_hand = islands == self.data.dof_island[dof]
            self.data.tree_asleep[with_hand] = -1 - mujoco.mjMINAWAKE

    def touching(self) -> Array:
        """The pairs of geoms (N, 2) that are in contact."""
        contacts = self.data.contact
        return np.asarray(contacts.geom[contacts.dist <= 0])

    def collisions(self) -> set[str]:
        """The contacts that count as collisions, each as "palm with bin main"."""
        if self.data.ncon == 0:
            return set()
        pairs = self.touching()
        roles = self.roles[pairs]
        forbidden = pairs[_FORBIDDEN[roles[:, 0], roles[:, 1]]]
        return {
            " with ".join(map(self._describe, sorted(pair, key=self.roles.__getitem__)))
            for pair in forbidden
        }

    def remove(self, index: int) -> None:
        """Take a part out of the cell. It sleeps far below the table, and costs no more time."""
        model, data, body = self.model, self.data, self.part_bodies[index]
        geoms = self.part_of_geom == index
        model.geom_contype[geoms] = model.geom_conaffinity[geoms] = 0
        model.body_contype[body] = model.body_conaffinity[body] = 0
        model.body_gravcomp[body] = 1
        joint = data.joint(model.body_jntadr[body])
        joint.qpos[:3], joint.qvel[:] = (0, 0, -10), 0
        self.removed.add(index)
        for hand in self._hands:
            if isinstance(hand, Pad):
                hand.let_go(index)

    def put_back(self, index: int, base_T_part: Pose) -> None:
        """Have a part at rest at this pose, whether or not it was taken out."""
        model, body = self.model, self.part_bodies[index]
        geoms = self.part_of_geom == index
        model.geom_contype[geoms] = model.geom_conaffinity[geoms] = 1
        model.body_contype[body] = model.body_conaffinity[body] = 1
        model.body_gravcomp[body] = 0
        joint, place = self.data.joint(model.body_jntadr[body]), placement(base_T_part)
        joint.qpos[:], joint.qvel[:] = (*place["pos"], *place["quat"]), 0
        self.removed.discard(index)

    def surface_numbers(self, prefix: str) -> list[int]:
        """The places in `surfaces` of the scenery whose names begin so."""
        names = (self.model.geom(geom).name for geom in self._scenery)
        return [at for at, name in enumerate(names, len(self.parts)) if name.startswith(prefix)]

    def surfaces(self) -> list[Array]:
        """All that can be seen, as triangles in the base frame: each part, then everything else."""
        parts = [
            transform_points(self.part_pose(i), part.surface[: 0 if i in self.removed else None])
            for i, part in enumerate(self.parts)
        ]
        return parts + [
            transform_points(body_pose(self.data, self.model.geom_bodyid[geom]), triangles)
            for geom, triangles in self._scenery.items()
        ]

    def _role(self, geom: int) -> Role:
        name, body = self.model.geom(geom).name, self.model.body(self.model.geom_bodyid[geom])
        if self.part_of_geom[geom] >= 0:
            return Role.PART
        if body.name.startswith("hand/"):
            return Role.PALM if name.startswith("palm") else Role.FINGER
        if not body.name.startswith(ARM):
            return Role.BIN if name.startswith("bin ") else Role.FIXTURE
        return Role.ARM

    def _describe(self, geom: int) -> str:
        name, role = str(self.model.geom(geom).name), self.roles[geom]
        if role == Role.ARM:
            link = str(self.model.body(self.model.geom_bodyid[geom]).name)
            return name if name == "camera" else link.removeprefix(ARM)
        if role == Role.PART:
            return "a part"
        if role == Role.BIN:
            return name.rpartition(" ")[0]  # Without which of its walls.
        return name.partition("_")[0] if role == Role.FINGER else name


def _add_obstacle(spec: mujoco.MjSpec, solids: Sequence[Box]) -> None:
    if not solids:
        return
    body = spec.worldbody.add_body(name="obstacle", gravcomp=1)
    for axis in np.eye(3):
        body.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=axis, stiffness=_FLESH, damping=100.0)
    for solid in solids:
        add_geom(spec, body, solid, name=f"obstacle {solid.name}", mass=0.6 / len(solids))
