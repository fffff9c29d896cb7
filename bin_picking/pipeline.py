"""The perception nodes' work by direct calls, for the benchmark and for replays."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

from bin_picking.geometry.poses import Pose, pose_from_quaternion, quaternion_of
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import GraspSet
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.recipe_grasps import ModelFreeFinder
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.in_cell import segment_in_cell
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.scene.segmentation import warm_up
from bin_picking.perception.views.planning import CellViews
from bin_picking.perception.views.survey import Survey
from bin_picking.prediction.ranking import Ranker
from bin_picking.settings.cell import CellConfig

if TYPE_CHECKING:
    from bin_picking.grasping.cad.part_finder import PartFinder


@dataclass(frozen=True, eq=False)
class Findings:
    """What each node would publish of one scan, and the processor time that each took."""

    scene: Scene
    survey: Survey | None  # Only for a recipe with views.
    poses: list[PartPose]
    grasps: GraspSet
    candidates: GraspSet
    seconds: dict[str, float]


@dataclass(eq=False)
class Remembered:
    """What the nodes made of one scan with the help of earlier ones."""

    survey: Survey | None = None
    poses: list[PartPose] | None = None


class Pipeline:
    """Like the nodes, it remembers poses and merges views from one scan to the next."""

    def __init__(self, config: CellConfig) -> None:
        self._config, self._views = config, CellViews(config)
        self._stages_of = cache(self._make_stages)
        warm_up()

    def find(self, scan: Scan, recipe: str = "", remembered: Remembered | None = None) -> Findings:
        """`remembered` stands in for earlier scans that are not to be had."""
        remembered = remembered or Remembered()
        free_finder, part_finder, ranker = self._stages_of(self._config.recipe_name(recipe))
        seconds: dict[str, float] = {}
        lap = _stopwatch(seconds)
        scene = _scene_as_sent(segment_in_cell(scan, self._config, recipe))
        lap("segment")
        if survey := remembered.survey or self._views.add(scene, recipe):
            survey = replace(survey, base_T_grid=_as_sent(survey.base_T_grid))
            lap("survey")
        free = free_finder.find(scene)
        lap("grasp")
        poses, known = (
            part_finder.find(scene, survey, remembered.poses) if part_finder else ([], None)
        )
        if part_finder:
            lap("locate")
        candidates = ranker.rank(scene, survey, free, known, poses)
        lap("rank")
        return Findings(scene, survey, poses, free, candidates, seconds)

    def views(self, first: bool, recipe: str = "") -> list[Pose]:
        return self._views.plan(recipe, first)

    def _make_stages(self, name: str) -> "tuple[ModelFreeFinder, PartFinder | None, Ranker]":
        recipe, parts = self._config.recipe(name), None
        gripper = load_gripper(recipe.gripper)
        if recipe.cad:
            from bin_picking.grasping.cad.part_finder import PartFinder  # Slow to import.

            parts = PartFinder(recipe.cad, gripper)
        return ModelFreeFinder(recipe, gripper), parts, Ranker(recipe, gripper)


def _as_sent(pose: Pose) -> Pose:
    """A message holds a quaternion, whose rounding can break a tie between two grasps."""
    return pose_from_quaternion(pose[:3, 3], quaternion_of(pose))


def _scene_as_sent(scene: Scene) -> Scene:
    if scene.bin is None or scene.height_map is None:
        return scene
    return replace(
        scene,
        bin=replace(scene.bin, base_T_bin=_as_sent(scene.bin.base_T_bin)),
        height_map=replace(scene.height_map, base_T_map=_as_sent(scene.height_map.base_T_map)),
    )


def _stopwatch(seconds: dict[str, float]) -> Callable[[str], None]:
    last = time.process_time()

    def lap(stage: str) -> None:
        nonlocal last
        now = time.process_time()
        seconds[stage], last = now - last, now

    return lap
