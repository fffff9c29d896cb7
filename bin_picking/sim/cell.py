"""A simulated cell behind the drivers' protocols, for use in one process."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    transform_points,
    turn_about_z,
)
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.motion.execution.drivers import Check, Watch, no_check
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.hands.fingers import Fingers
from bin_picking.sim.hands.pad import Pad
from bin_picking.sim.parts.library import Finish, Part, draw_parts, seeded
from bin_picking.sim.pile import pour
from bin_picking.sim.referee import Referee
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.sensors.wrist_force import WristForceSensor
from bin_picking.sim.world import World

REACTION_TIME = 0.016  # From a force to the halt, through two drivers and the executor.
PROTECTIVE_FORCE = 150.0  # Newtons at the flange: the limit that a UR comes with.


def fill_world(
    config: CellConfig,
    part: str,
    count: int,
    seed: int,
    *,
    tuning: bool = False,
    gripper: Gripper | None = None,
    bin_offset: Sequence[float] = (0.0, 0.0, 0.0),
    finish: Finish | None = None,
) -> World:
    """A cell with `count` parts in each bin that a recipe picks from.

    The hand is the first recipe's by default. Each bin truly stands at `bin_offset` from its
    configured pose: x and y along its own axes, then a turn about its centre.
    """
    if not 0 <= count <= 500:
        raise InputError(f"the count of parts must be from 0 to 500, not {count}")
    if len(bin_offset) != 3 or not np.isfinite(bin_offset).all():
        raise InputError(f"the bin's offset is x, y and yaw, not {list(bin_offset)}")
    offset = make_pose((*bin_offset[:2], 0)) @ turn_about_z(bin_offset[2])
    rng = seeded(seed, tuning)
    bins = {}
    parts: list[Part] = []
    poses: list[Pose] = []
    for name, bin in config.bins.items():
        bins[name] = replace(
            bin.nominal(),
            base_T_bin=bin.pose.matrix() @ offset if bin.size[2] else bin.pose.matrix(),
        )
        if any(recipe.bin == name for recipe in config.recipes.values()):
            drawn = draw_parts(part, count, rng, tuning, scale_of(part, config))
            if finish:  # Copies stay one object, and so share their meshes.
                finished = {part: finish.given_to(part) for part in drawn}
                drawn = [finished[part] for part in drawn]
            parts += drawn
            poses += pour(drawn, bins[name], rng)
    return World(config, gripper or load_gripper(config.recipe().gripper), bins, parts, poses)


def scale_of(mesh: str, config: CellConfig) -> float | None:
    """As a recipe gives it for this file."""
    cads = (recipe.cad for recipe in config.recipes.values() if recipe.cad)
    path = Path(mesh).expanduser().resolve()
    return next((cad.scale for cad in cads if Path(cad.mesh).resolve() == path), None)


class SimulatedCell:
    """`arm`, `hand` and `camera` each run the simulation until their call is done.

    While `clears_targets` is set, an agent takes each placed part away, as a machine would.
    """

    def __init__(
        self,
        world: World,
        sensor: DepthSensor | None = None,
        rng: Generator | None = None,
        tray_capacity: int = 0,
    ) -> None:
        self.world = world
        self.stepping_seconds = 0.0  # The processor time that `run_while` has taken.
        self.referee = Referee(world, tray_capacity)
        self.clears_targets = True
        self.force = 0.0  # The true one at the flange, in newtons.
        self.watchers: list[Callable[[], None]] = [self.referee.after_step]
        self.hands = {gripper: SimulatedHand(self, hand) for gripper, hand in world.hands.items()}
        self.arm, self.hand = SimulatedArm(self), self.hands[world.gripper]
        self.camera = SimulatedCamera(world, sensor or DepthSensor(), rng or seeded(0, False))

    def step(self) -> None:
        self.world.step()
        self.force = math.hypot(*self.arm.gauge.true_force())
        if self.force > PROTECTIVE_FORCE and not self.world.arm.is_paused:
            self.world.arm.pause()
        for watch in self.watchers:
            watch()

    def tend_targets(self, report: Callable[[str, bool], None]) -> None:
        """The agent's turn. It reports each target's topic with whether that is free."""
        if self.clears_targets:
            self.referee.clear_targets()
        for topic in {target.free_topic for target in self.referee.targets}:
            report(topic, self.referee.is_free(topic))

    def run_while(self, busy: Callable[[], bool], longest: float = np.inf) -> None:
        end, began = self.world.time + longest, time.process_time()
        self.step()
        while busy() and self.world.time < end:
            self.step()
        self.stepping_seconds += time.process_time() - began

    def refill(self, rng: Generator) -> None:
        """Pour every part into the first recipe's bin anew. The hand must be clear, and empty."""
        world = self.world
        for index, pose in enumerate(pour(world.parts, world.bins[world.config.recipe().bin], rng)):
            world.put_back(index, pose)
        world.step()
        self.referee.note_refill()

    def wait(self, seconds: float) -> None:
        self.run_while(lambda: True, seconds)


class SimulatedArm:
    def __init__(self, cell: SimulatedCell) -> None:
        self._cell, self._servos = cell, cell.world.arm
        self.gauge = WristForceSensor(cell.world, seeded(0, False))
        self.sensor: WristForceSensor | None = self.gauge  # None for an arm that reports no force.

    def positions(self) -> Array:
        return self._servos.positions

    def wait(self, seconds: float) -> None:
        self._cell.wait(seconds)

    def force(self) -> Array | None:
        return self.sensor.read() if self.sensor else None

    def follow(self, trajectory: Trajectory, watch: Watch | None = None) -> None:
        def is_busy() -> bool:
            if self._servos.is_paused:
                self._servos.halt()
                raise CellError(Code.PROTECTIVE_STOP, "The robot is in a protective stop.")
            if watch:
                watch(self.positions())
            return self._servos.busy

        self._servos.start(trajectory)
        try:
            self._cell.run_while(is_busy)
        except CellError as error:
            if error.code == Code.CONTACT:
                self._cell.wait(REACTION_TIME)
                self._servos.halt()
                self._cell.run_while(lambda: self._servos.busy)
            raise


class SimulatedHand:
    def __init__(self, cell: SimulatedCell, hand: Fingers | Pad) -> None:
        self._cell, self._hand = cell, hand
        self._config = cell.world.config.hand

    def release(self, opening: float, effort: float = 1.0) -> None:
        if isinstance(self._hand, Fingers):
            self._hand.move_to(opening, effort * self._hand.force)
            self._finish()
        elif self._hand.gripping:
            self._hand.switch(False)
            self._cell.wait(self._config.vacuum.release_time)

    def grip(self, check: Check = no_check) -> None:
        if isinstance(self._hand, Fingers):
            self._hand.move_to(self._hand.grip_opening)
            self._finish(check)
        else:
            self._hand.switch(True)
            self._finish()

    def is_holding(self) -> bool:
        if isinstance(self._hand, Fingers):
            gap = abs(self._hand.opening - self._hand.grip_opening)
            return self._hand.gripping and gap > self._config.fingers.empty_within
        return bool(self._hand.held)

    def may_be_holding(self) -> bool:
        if isinstance(self._hand, Fingers):
            ends = self._hand.rest_opening, self._hand.grip_opening
            nearest = min(abs(self._hand.opening - end) for end in ends)
            return nearest > self._config.fingers.empty_within
        return bool(self._hand.held)

    def finger_gap(self) -> float:
        return self._hand.opening if isinstance(self._hand, Fingers) else 0.0

    def _finish(self, check: Check = no_check) -> None:
        def is_busy() -> bool:
            check()
            return self._hand.busy

        try:
            self._cell.run_while(is_busy, longest=2.0)
        except CellError as error:
            if error.code == Code.CONTACT:
                self._cell.wait(REACTION_TIME)
            raise


class SimulatedCamera:
    """`part_ids` is the truth behind the last scan: each pixel's part, or -1."""

    def __init__(self, world: World, sensor: DepthSensor, rng: Generator) -> None:
        if world.config.camera.pose is None:
            raise InputError("the simulator needs camera.pose in the cell file")
        self._world, self._rng = world, rng
        self._is_on_wrist = world.config.camera.mount == "wrist"
        self._mount_T_camera = world.config.camera.pose.matrix()
        camera_T_base = invert(self._pose())
        recipes = world.config.recipes if self._is_on_wrist else world.config.all_recipes()
        bins = [world.config.bins[recipe.bin] for recipe in recipes.values()]
        corners = np.array([(x, y, 1) for x in (-0.5, 0.5) for y in (-0.5, 0.5)])
        rims = [
            transform_points(camera_T_base @ b.pose.matrix(), corners * b.nominal().at_rim.size)
            for b in bins
        ]
        distance = float(np.linalg.norm(transform_points(camera_T_base, bins[0].pose.xyz)))
        self.sensor = sensor.chosen_for(np.vstack(rims), distance, world.config.camera.distorted)
        self.part_ids = self.surface_ids = np.empty((0, 0), int)
        self._count = 0

    def capture(self, further_look: bool = False) -> Scan:
        return replace(self.expose()(), further_look=further_look)

    def expose(self) -> Callable[[], Scan]:
        """Note the scene as it is now. The slow rest needs the world no more, and is returned."""
        world = self._world
        pose, surfaces, stamp = self._pose(), world.surfaces(), world.time

        def develop() -> Scan:
            depth, ids = self.sensor.measure(surfaces, pose, self._rng, world.gloss)
            self.part_ids, self.surface_ids = np.where(ids < len(world.parts), ids, -1), ids
            self._count += 1
            return Scan(depth, self.sensor.camera, pose, self._count, stamp)

        return develop

    def _pose(self) -> Pose:
        if self._is_on_wrist:
            return self._world.base_T_flange @ self._mount_T_camera
        return self._mount_T_camera
