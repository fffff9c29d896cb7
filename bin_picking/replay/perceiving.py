"""Perception for a replay: a cell's whole pipeline, or without a cell, what `grasp` does."""

from bin_picking.errors import InputError
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.grasping.methods import check_method
from bin_picking.perception.scene.segmentation import find_scenes
from bin_picking.pipeline import Pipeline, Remembered
from bin_picking.prediction.listing import list_grasps
from bin_picking.replay.options import Options
from bin_picking.replay.results import Result, parts_stage, result_of, survey_stage
from bin_picking.settings.cell import CellConfig

_NO_RECIPE = "default"


def grippers_of(cell: CellConfig) -> dict[str, Gripper]:
    return {name: load_gripper(recipe.gripper) for name, recipe in cell.all_recipes().items()}


class CellPerception:
    def __init__(self, cell: CellConfig, options: Options) -> None:
        if options.roi:
            raise InputError("--roi is for a bag without a cell; a cell file says where the bin is")
        changes = {
            key: str(value) for key in ("gripper", "method") if (value := getattr(options, key))
        }
        recipes = {name: recipe.model_copy(update=changes) for name, recipe in cell.recipes.items()}
        self._cell = cell.model_copy(update={"recipes": recipes})
        self._recipe = options.recipe and cell.recipe_name(options.recipe)
        self.grippers = grippers_of(self._cell)
        self._pipeline = Pipeline(self._cell)

    def recipe_name(self, recorded: str) -> str:
        return self._cell.recipe_name(self._recipe or recorded)

    def perceive(self, scan: Scan, recipe: str, remembered: Remembered | None) -> Result:
        found = self._pipeline.find(scan, recipe, remembered)
        result = result_of(found.scene, grasps=found.grasps, candidates=found.candidates)
        result["parts"] = parts_stage(found.poses)
        if found.survey:
            result["survey"] = survey_stage(found.survey.states)
        return result


class LonePerception:
    """It finds the bin or the table in each scan."""

    def __init__(self, options: Options) -> None:
        if options.recipe:
            raise InputError("--recipe needs --cell")
        self._roi, self._method = options.roi, options.method or "auto"
        self.grippers = {_NO_RECIPE: load_gripper(options.gripper or "parallel")}
        check_method(self._method, self.grippers[_NO_RECIPE])

    def recipe_name(self, recorded: str) -> str:
        return _NO_RECIPE

    def perceive(self, scan: Scan, recipe: str, remembered: Remembered | None) -> Result:
        scenes = find_scenes(scan, self._roi)
        grasps = list_grasps(scenes, self.grippers[recipe], self._method)
        return result_of(max(scenes, key=lambda scene: len(scene.regions)), grasps=grasps)
