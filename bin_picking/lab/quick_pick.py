"""Trying grasps by the thousand: the cell's hand and contacts, without planning or the arm.

The hand is taken off the arm, and driven along the lines that the executor would plan. No
planner is asked, so a grasp that it would refuse is tried too, and its collisions are reported.
"""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import mujoco
import numpy as np
from numpy.random import Generator

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, invert, make_pose
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.motion.planning.deliveries import LEVELLING
from bin_picking.motion.planning.tooling import PRESS
from bin_picking.motion.timing.segments import GENTLE_DISTANCE, GENTLE_SPEED
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.hands.fingers import Fingers
from bin_picking.sim.hands.wrist import COUPLING, DRIVE_INERTIA, off_the_arm
from bin_picking.sim.parts.library import seeded
from bin_picking.sim.parts.shapes import triangles_of
from bin_picking.sim.physics import TIME_STEP
from bin_picking.sim.referee import Attempt
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.world import Role, World

_RISEN = 0.03  # The referee's height for a part that has been picked up.
_SWING_TIME = 0.07  # Of each quarter of the swing that stands in for the carry.
_STRIDE = 4  # Steps between looks at the contacts.
# What `World.remove` changes in the model.
_MODEL_STATE = (
    "geom_contype",
    "geom_conaffinity",
    "body_contype",
    "body_conaffinity",
    "body_gravcomp",
)


@dataclass
class Verdict(Attempt):
    """`delivered` are the parts that the hand still carried at the end."""

    touched: set[int] = field(default_factory=set)  # By a finger or the pad, until it gripped.
    collisions: set[str] = field(default_factory=set)
    stuck: bool = False  # The mount had given way, and still had once the hand had gripped.
    strain: float = 0.0  # The greatest share of a pad's hold that was used.

    @property
    def success(self) -> bool:
        return self.result == "success"


@dataclass(frozen=True, eq=False)
class SavedPile:
    data: mujoco.MjData
    model: dict[str, Array]
    removed: frozenset[int]


class QuickPicker:
    """Takes over a world, whose arm then stays at home. `camera` is the cell's own.

    With `halts_on_crash`, a try ends as a miss once the hand's mount gives way, or has nothing in
    it. That saves much time. `carry_acceleration` is the cell's, until it is set.
    """

    halts_on_crash = False

    def __init__(
        self, world: World, sensor: DepthSensor | None = None, rng: Generator | None = None
    ) -> None:
        self.world, self._rng = world, rng or seeded(0, False)
        self._cell = SimulatedCell(world, sensor, self._rng)
        self._cell.watchers.clear()
        self.camera = self._cell.camera
        self._coupling = world.data.joint(COUPLING)
        self._only_axis = world.arm_model.only_axis()
        self.carry_acceleration = world.config.arm.carry_acceleration
        self._verdict = Verdict()
        self._settle()

    @property
    def remaining(self) -> int:
        return len(self.world.parts) - len(self.world.removed)

    def scan(self, base_T_camera: Pose | None = None) -> Scan:
        """From the camera's own place; or from any other, where the robot is not seen."""
        if base_T_camera is None:
            return self.camera.capture()
        world, sensor = self.world, self.camera.sensor
        bins = [solid for bin in world.bins.values() for solid in bin.solids()]
        scenery = triangles_of([*bins, *world.config.fixture_solids()])
        surfaces = [*world.surfaces()[: len(world.parts)], scenery]
        depth, ids = sensor.measure(surfaces, base_T_camera, self._rng, world.gloss)
        self.camera.part_ids = np.where(ids < len(world.parts), ids, -1)
        return Scan(depth, sensor.camera, base_T_camera, stamp=world.time)

    def can_tilt_to(self, grasp: Grasp) -> bool:
        """An arm such as a SCARA approaches along one axis only. `trial` and `pick` do not ask."""
        axis = self._only_axis
        return axis is None or bool(abs(grasp.base_T_grasp[:3, 2] @ axis) > math.cos(LEVELLING))

    def save(self) -> SavedPile:
        world = self.world
        arrays = {name: getattr(world.model, name).copy() for name in _MODEL_STATE}
        return SavedPile(copy.copy(world.data), arrays, frozenset(world.removed))

    def restore(self, pile: SavedPile) -> None:
        world = self.world
        for name, values in pile.model.items():
            getattr(world.model, name)[:] = values
        mujoco.mj_copyData(world.data, world.model, pile.data)
        world.removed = set(pile.removed)

    def trial(self, grasp: Grasp) -> Verdict:
        """What would come of this grasp. The pile is left as it was."""
        pile = self.save()
        try:
            return self._attempt(grasp)
        finally:
            self.restore(pile)

    def pick(self, grasp: Grasp) -> Verdict:
        """Try the grasp, take away what it delivers, and let the pile come to rest."""
        verdict = self._attempt(grasp)
        for index in verdict.delivered:
            self.world.remove(index)
        self._settle()
        return verdict

    def _attempt(self, grasp: Grasp) -> Verdict:
        world, gripper = self.world, self.world.gripper
        press = PRESS * gripper.compliance if isinstance(gripper, VacuumGripper) else 0.0
        bottom = grasp.base_T_grasp @ make_pose((0.0, 0.0, press))
        approach, top = bottom[:3, 2], self._top_of_pile()
        self._verdict = verdict = Verdict()
        descent = self._line(self._way_out(bottom, top), halts=False)[::-1]
        with self._taking_the_hand(bottom @ make_pose((0.0, 0.0, -descent[0])), grasp.opening):
            self._drive(bottom[:3, 3] - np.outer([*descent, 0, 0], approach))
            if verdict.overloaded and self.halts_on_crash:
                return verdict
            self._cell.hand.grip()
            self._watch(approaching=True)
            heights, verdict.stuck = self._heights(), world.overloaded
            if self.halts_on_crash and not self._carried():
                return verdict
            # Far enough for a part that hangs from the hand to clear the others, and the rim.
            hanging = max(*(2 * part.radius for part in world.parts), _RISEN)
            rim = max(bin.base_T_bin[2, 3] + bin.size[2] for bin in world.bins.values())
            lift = self._line(self._way_out(bottom, max(top, rim) + hanging), halts=True)
            path = bottom[:3, 3] - np.outer(lift, approach)
            for leg in np.array_split(np.vstack([path, path[-1] + self._swing()]), 8):
                self._drive(leg)
                risen = set(np.flatnonzero(self._heights() > heights + _RISEN).tolist())
                verdict.lifted |= risen
                if not (carried := self._carried()):
                    break
            verdict.delivered = carried & risen if self._cell.hand.is_holding() else set()
        return verdict

    def _top_of_pile(self) -> float:
        poses = map(self.world.part_pose, range(len(self.world.parts)))
        return max(
            float((part.surface @ pose[2, :3]).max() + pose[2, 3])
            for part, pose in zip(self.world.parts, poses, strict=True)
        )

    def _way_out(self, bottom: Pose, height: float) -> float:
        """How far back along its axis the hand must be for its tips to be over this height."""
        world, slope = self.world, max(-bottom[2, 2], 0.3)
        tip = world.gripper.solids(getattr(world.gripper, "max_opening", 0.0))[0]
        aside = tip.pose[1, 3] + sum(tip.size[:2]) if isinstance(tip, Box) else tip.radius
        lean = math.sqrt(max(1 - slope**2, 0.0)) * aside  # By which a tilted tip hangs lower.
        above = height + lean + 0.002 - bottom[2, 3]
        return float(max(above / slope, GENTLE_DISTANCE))

    def _line(self, length: float, halts: bool) -> Array:
        """The distance from the grasp at each step of a move that is gentle close to it."""
        arm = self.world.config.arm
        acceleration, gentle = self.carry_acceleration * arm.speed**2, GENTLE_SPEED * arm.speed
        distances, speed = [0.0], 0.0
        while (left := length - distances[-1]) > 0:
            speed += acceleration * TIME_STEP
            if distances[-1] < GENTLE_DISTANCE:
                speed = min(speed, gentle)
            if halts:
                speed = min(speed, math.sqrt(2 * acceleration * left))
            distances.append(distances[-1] + speed * TIME_STEP)
        return np.array(distances)

    def _swing(self) -> Array:
        """Offsets (N, 3): towards the place pose and back, as sharply as a carry may be."""
        config = self.world.config
        towards = np.subtract(config.recipe().place.xyz, self.world.base_T_grasp[:3, 3]) * (1, 1, 0)
        towards /= max(float(np.linalg.norm(towards)), 1e-9)
        signs = np.repeat([1, -1, -1, 1], round(_SWING_TIME / TIME_STEP))
        acceleration = self.carry_acceleration * config.arm.speed**2
        return np.outer(signs.cumsum().cumsum() * acceleration * TIME_STEP**2, towards)

    @contextmanager
    def _taking_the_hand(self, base_T_grasp: Pose, opening: float) -> Iterator[None]:
        hand = self.world.hand
        with off_the_arm(self.world.model, self.world.data, base_T_grasp):
            if isinstance(hand, Fingers):
                hand.put(opening)
            try:
                yield
            finally:
                if isinstance(hand, Fingers):
                    hand.put(hand.rest_opening)
                else:
                    self._verdict.strain = hand.most_strain
                    hand.switch(False)
                    hand.after_step()

    def _drive(self, path: Array) -> None:
        """Push the hand so that it is at the next of these positions after each step."""
        world, coupling = self.world, self._coupling
        position, velocity, force = coupling.qpos[:3], coupling.qvel[:3], coupling.qfrc_applied[:3]
        approaching = not world.hand.gripping
        if approaching:
            velocity[:] = (path[1] - path[0]) / TIME_STEP
            path = path[1:]
        for step, goal in enumerate(path):
            force[:] = ((goal - position) / TIME_STEP - velocity) * (DRIVE_INERTIA / TIME_STEP)
            world.step()
            if step % _STRIDE == 0:
                self._watch(approaching)
                if approaching and self._verdict.overloaded and self.halts_on_crash:
                    break
        force[:] = 0

    def _watch(self, approaching: bool) -> None:
        world, verdict = self.world, self._verdict
        verdict.collisions |= world.collisions()
        if approaching:
            verdict.overloaded |= world.overloaded
            verdict.touched |= self._against(world.roles == Role.FINGER)

    def _against(self, geoms: Array) -> set[int]:
        """The parts that touch any of these geoms, which are given as a mask."""
        pairs = self.world.touching()
        return set(self.world.part_of_geom[pairs][geoms[pairs][:, ::-1]].tolist()) - {-1}

    def _carried(self) -> set[int]:
        """The parts in the hand, and those that lie on them or hang from them."""
        world = self.world
        if isinstance(world.hand, Fingers):
            parts = self._against(world.roles == Role.FINGER)
        else:
            parts = set(world.hand.held)
        while more := self._against(np.isin(world.part_of_geom, list(parts))) - parts:
            parts |= more
        return parts

    def _heights(self) -> Array:
        return np.asarray(self.world.data.xpos[self.world.part_bodies, 2])

    def _settle(self) -> None:
        """A part that ends outside the bins is lost, as the referee has it."""
        world = self.world
        self._cell.run_while(lambda: not world.at_rest, longest=0.6)
        for index in set(range(len(world.parts))) - world.removed:
            if not any(_is_over(bin, world.part_pose(index)) for bin in world.bins.values()):
                world.remove(index)
        mujoco.mj_kinematics(world.model, world.data)


def _is_over(bin: Bin, base_T_part: Pose) -> bool:
    position = (invert(bin.base_T_bin) @ base_T_part)[:2, 3]
    return bool((abs(position) <= np.divide(bin.size[:2], 2) + bin.wall).all())
