"""The cell with ingredients of `auto` left out, to measure what each adds."""

from collections.abc import Collection
from typing import Any

from bin_picking.grasping.grasp import GraspSet
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.grasping.pool import pooled_grasps
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.pipeline import Pipeline
from bin_picking.prediction.ranking import Ranker
from bin_picking.settings.cell import CellConfig, Recipe

_OF_PERCEPTION = (
    "forest",
    "graspability",
    "planar",
    "silhouette",
    "seals",
    "holds",
    "ridges",
    "tilts",
)
_SWITCHED_OFF = {
    "pushes": 0,
    "drags": False,
    "rakes": False,
    "cup_misses": None,
    "deepen": 0.0,
}  # Keys of a recipe.
INGREDIENTS = (*_OF_PERCEPTION, *_SWITCHED_OFF)


def recipe_without(recipe: Recipe, without: Collection[str]) -> Recipe:
    return recipe.model_copy(update={k: off for k, off in _SWITCHED_OFF.items() if k in without})


def pipeline_without(config: CellConfig, without: Collection[str]) -> Pipeline:
    return _Lacking(config, without) if without else Pipeline(config)


class _Lacking(Pipeline):
    def __init__(self, config: CellConfig, without: Collection[str]) -> None:
        super().__init__(config)
        self._without = without

    def _make_stages(self, name: str) -> Any:
        (_, parts, ranker), recipe = super()._make_stages(name), self._config.recipe(name)
        gripper = load_gripper(recipe.gripper)
        if "forest" in self._without:  # A method that is named singly is not ranked.
            plain = recipe.model_copy(update={"method": "graspability", "forest": None})
            ranker = Ranker(plain, gripper)
        return _SmallerPool(gripper, self._without), parts, ranker


class _SmallerPool:
    def __init__(self, gripper: Gripper, without: Collection[str]) -> None:
        self._gripper, self._without = gripper, without

    def find(self, scene: Scene) -> GraspSet:
        if scene.status is not Status.OK:
            return GraspSet(scene.scan.id, scene.status)
        return pooled_grasps(scene, self._gripper, without=self._without)
