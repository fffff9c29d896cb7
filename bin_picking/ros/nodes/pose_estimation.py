"""The node `pose_estimation`: the known parts in each scene, and their database's grasps."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import bin_picking.msg as msg
from bin_picking.grasping.grippers import Gripper
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.replay.part_messages import survey_from_msg
from bin_picking.ros.convert.parts import parts_to_msg
from bin_picking.ros.nodes.stage import StageNode, for_each_recipe
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import run_node
from bin_picking.settings.cell import Recipe

if TYPE_CHECKING:
    from bin_picking.grasping.cad.part_finder import PartFinder


def _make_finder(recipe: Recipe, gripper: Gripper) -> "PartFinder | None":
    if recipe.cad is None:
        return None
    from bin_picking.grasping.cad.part_finder import PartFinder  # Slow to import.

    return PartFinder(recipe.cad, gripper)


class PoseEstimation(StageNode):
    def __init__(self) -> None:
        super().__init__("pose_estimation")
        self.listen(survey=msg.Survey)
        self._parts = self.create_publisher(msg.Parts, "parts", qos.LATCHED)

    def load(self) -> None:
        self._finders = for_each_recipe(self.cell, _make_finder)

    def needs(self, recipe: str) -> Collection[str] | None:
        if self._finders[recipe] is None:
            return None
        return ["survey"] if self.cell.recipe(recipe).views else []

    def answer(self, scene: Scene, scan: msg.Scan, inputs: Mapping[str, Any]) -> tuple[Status, str]:
        finder = self._finders[self.cell.recipe_name(scan.recipe)]
        assert finder
        survey = survey_from_msg(inputs["survey"]) if inputs else None
        poses, grasps = finder.find(scene, survey)
        self._parts.publish(parts_to_msg(poses, grasps, scan.header))
        return grasps.status, f"{len(poses)} parts found."


def main() -> None:
    run_node(PoseEstimation)


if __name__ == "__main__":
    main()
