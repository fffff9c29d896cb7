"""The real task, perception and planner in a simulated cell that differs from its file."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator

from bin_picking.errors import CellError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, make_pose, pose_from_rpy, turn_about_z
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grasp import GraspSet
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.benchmark.timekeeping import Timekeeper
from bin_picking.motion.execution.continuous import ContinuousExecutor
from bin_picking.outcomes import Code
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.in_cell import segment_in_cell
from bin_picking.perception.scene.scene import Scene
from bin_picking.pipeline import Pipeline
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.library import FAMILIES, draw_parts, seeded
from bin_picking.sim.physics import TIME_STEP
from bin_picking.sim.pile import pour
from bin_picking.sim.world import Role, World
from bin_picking.tasks.empty_bin import empty_bin
from bin_picking.tasks.task import Task, task_for

_PARTS, _ATTEMPTS, _PUSHES = 8, 4, 50


def _box(name: str, xyz: Sequence[float], size: Any, rpy: Sequence[float] = (0, 0, 0)) -> Box:
    return Box(name, pose_from_rpy(xyz, rpy), size)


_HAND = (
    _box("palm", (0.02, 0.0, 0.057), (0.07, 0.08, 0.025)),
    _box("forearm", (0.2, 0.0, 0.1), (0.3, 0.06, 0.045), (0, -0.1, 0)),
    _box("thumb", (0.01, 0.05, 0.045), (0.05, 0.018, 0.018), (0, 0, -0.5)),
    *(_box(f"digit {y}", (-0.05, 0.012 * y, 0.05), (0.075, 0.016, 0.016)) for y in (-3, -1, 1, 3)),
)
_BAR = (_box("bar", (0.0, 0.0, 0.081), (0.03, 0.2, 0.02)),)


@dataclass(frozen=True)
class Hazard:
    """Each seed draws the pile, and the direction of whatever is shifted or turned."""

    obstacle: tuple[Box, ...] = ()  # In the bin's frame.
    gives_readings: bool = True
    slide: float = 0.0  # Of the camera, and then its tilt and its turn about the view.
    tilt: float = 0.0
    yaw: float = 0.0
    shrink: tuple[float, float, float] = (0.0, 0.0, 0.0)  # Of the bin.
    specks: float = 0.0  # The share of the pixels that read mid-air.
    ghosts: float = 0.0  # The share of the parts that read 40 mm too deep.
    only_pushes: bool = False


HAZARDS = {
    "hand": Hazard(_HAND),
    "bar": Hazard(_BAR),
    "shiny-bar": Hazard(_BAR, gives_readings=False),
    "shiny-post": Hazard((_box("post", (0, 0, 0.071), (0.04, 0.04, 0.14)),), gives_readings=False),
    "camera-slid": Hazard(slide=0.02),
    "camera-tilted": Hazard(tilt=math.radians(1)),
    "camera-turned": Hazard(yaw=math.radians(5)),
    "shorter-bin": Hazard(shrink=(0.015, 0.0, 0.0)),
    "narrower-bin": Hazard(shrink=(0.0, 0.03, 0.0)),
    "specks": Hazard(specks=1e-4),
    "some-ghosts": Hazard(ghosts=0.5),
    "all-ghosts": Hazard(ghosts=1.0),
    "pushes": Hazard(only_pushes=True),
}


@dataclass(frozen=True)
class Encounter:
    ending: str
    attempts: int
    pushes: int
    newtons: float  # The peak at the flange.
    rise_seconds: float  # The longest from the force's passing its limit to its peak.
    gripped: bool  # Whether the fingers closed on the obstacle.


def encounter(hazard: Hazard, seed: int) -> Encounter:
    rng, config = seeded(seed, tuning=False), load_cell("scara")
    cell = SimulatedCell(_world(hazard, seed, rng), rng=rng)
    cell.wait(0.5)
    forces, grips = [0.0], [False]
    cell.watchers.append(lambda: forces.append(cell.force))
    cell.watchers.append(lambda: grips.append(_grips_the_obstacle(cell.world)))
    with closing(ContinuousExecutor(config, cell.arm, cell.hand)) as arm:
        eyes = _Misled(cell, hazard, rng)
        task = task_for(config, "default", lambda _: eyes, arm, Timekeeper(cell), cell.wait)
        if hazard.only_pushes:
            ending, attempts = (
                _keep_pushing(task, lambda scan: segment_in_cell(scan, config, "")),
                0,
            )
        else:
            summary = empty_bin(task, max_attempts=_ATTEMPTS)
            ending, attempts = summary.reason.code, summary.attempts
    rise = longest_rise(np.array(forces), config.arm.force_limit) * TIME_STEP
    return Encounter(ending, attempts, task.push_rule.total, max(forces), rise, any(grips))


def longest_rise(forces: Array, limit: float) -> int:
    """In samples, over every stretch that is past the limit."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], forces > limit, [False]])))
    return max((int(forces[a:b].argmax()) + 1 for a, b in edges.reshape(-1, 2)), default=0)


def summarise(encounters: Sequence[Encounter]) -> dict[str, Any]:
    return {
        "attempts": sum(one.attempts for one in encounters),
        "pushes": sum(one.pushes for one in encounters),
        "newtons": max(one.newtons for one in encounters),
        "milliseconds": 1000 * max(one.rise_seconds for one in encounters),
        "gripped": sum(one.gripped for one in encounters),
        "endings": dict(Counter(one.ending for one in encounters).most_common()),
    }


def _world(hazard: Hazard, seed: int, rng: Generator) -> World:
    config = load_cell("scara")
    stated = config.bins["main"].nominal()
    x, y, z = np.subtract(stated.size, hazard.shrink).tolist()
    bin = Bin(stated.base_T_bin, (x, y, z))
    family = list(FAMILIES)[seed % len(FAMILIES)] if hazard.only_pushes else "block"
    parts = draw_parts(family, _PARTS, rng, tuning=False)
    where = bin.base_T_bin @ pose_from_rpy(
        (*rng.uniform(-0.01, 0.01, 2), 0), (0, 0, rng.uniform(-0.2, 0.2))
    )
    obstacle = [replace(box, pose=where @ box.pose) for box in hazard.obstacle]
    poses = [
        pose
        for pose in pour(parts, bin, rng)
        if not any(_may_touch(box, pose, parts[0].radius) for box in obstacle)
    ]
    gripper = load_gripper(config.recipe().gripper)
    return World(config, gripper, {"main": bin}, parts[: len(poses)], poses, obstacle)


def _may_touch(box: Box, pose: Pose, radius: float) -> bool:
    gaps = abs((np.linalg.inv(box.pose) @ pose)[:3, 3]) - np.divide(box.size, 2)
    return bool(np.linalg.norm(gaps.clip(0)) < radius)


def _grips_the_obstacle(world: World) -> bool:
    if not world.hand.gripping:
        return False
    pairs = world.touching()
    on_it = world.model.geom_bodyid[pairs] == world.obstacle_body
    return bool(len(set(pairs[on_it[:, ::-1] & (world.roles[pairs] == Role.FINGER)])) > 1)


def _keep_pushing(task: Task, segment: Callable[[Scan], Scene]) -> str:
    """Whether or not a grasp is to be had, so that parts are driven into every corner."""
    try:
        for _ in range(_PUSHES):
            task.arm.go_home()
            scene = segment(task.camera.capture())
            task.push_rule.forget()
            if scene.bin is None or task.push_rule.push(scene) is None:
                return "no_push"
    except CellError as error:
        return error.code
    return Code.LIMIT_REACHED


@cache
def _pipeline() -> Pipeline:
    return Pipeline(load_cell("scara"))


class _Misled:
    """The task's perception, with the hazard's false readings and wrong calibration."""

    poses: list[PartPose] | None = None

    def __init__(self, cell: SimulatedCell, hazard: Hazard, rng: Generator) -> None:
        self._cell, self._hazard, self._rng = cell, hazard, rng
        side = turn_about_z(rng.uniform(0, math.tau))[:3, 0]
        self._slide = make_pose(hazard.slide * side)
        turns = hazard.tilt * side + (0, 0, hazard.yaw * rng.choice((-1, 1)))
        self._turn = pose_from_rpy((0, 0, 0), turns)

    def capture(self, further_look: bool = False) -> Scan:
        camera, hazard, world = self._cell.camera, self._hazard, self._cell.world
        scan = camera.capture(further_look)
        depth, ids = scan.depth, camera.part_ids
        depth[(ids >= 0) & (ids < hazard.ghosts * len(world.parts))] += 0.04
        specks = self._rng.random(depth.shape) < hazard.specks
        depth[specks] -= self._rng.uniform(0.01, 0.3, specks.sum())
        if not hazard.gives_readings:
            depth[np.isin(camera.surface_ids, world.surface_numbers("obstacle"))] = np.nan
        return replace(scan, base_T_camera=self._slide @ scan.base_T_camera @ self._turn)

    def views(self, first: bool) -> list[Pose]:
        return []

    def find(self, scan: Scan) -> tuple[Scene, GraspSet]:
        findings = _pipeline().find(scan)
        return findings.scene, findings.candidates
