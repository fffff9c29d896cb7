"""The node `success_predictor`: all grasps of a scan, in the order in which to try them."""

from collections.abc import Collection, Mapping
from typing import Any

import bin_picking.msg as msg
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.views.occupancy import survey_of
from bin_picking.perception.views.survey import Survey
from bin_picking.prediction.ranking import Ranker
from bin_picking.replay.part_messages import poses_from_msg, survey_from_msg
from bin_picking.ros.convert.messages import grasp_set_from_msg, grasp_set_to_msg
from bin_picking.ros.nodes.stage import StageNode, for_each_recipe
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import run_node


class SuccessPredictor(StageNode):
    def __init__(self) -> None:
        super().__init__("success_predictor")
        self._prepared: tuple[Scene, Survey | None] | None = None
        self.listen(grasps=msg.GraspSet, parts=msg.Parts, survey=msg.Survey)
        self._candidates = self.create_publisher(msg.GraspSet, "candidates", qos.LATCHED)

    def load(self) -> None:
        self._rankers = for_each_recipe(self.cell, Ranker)

    def needs(self, recipe: str) -> Collection[str]:
        settings = self.cell.recipe(recipe)
        wanted = {"grasps": True, "parts": settings.cad, "survey": settings.views}
        return [topic for topic, is_wanted in wanted.items() if is_wanted]

    def prepare(self, scene: Scene, scan: msg.Scan) -> None:
        self._rankers[self.cell.recipe_name(scan.recipe)].prepare(scene)
        self._prepared = scene, None if "survey" in self.needs(scan.recipe) else survey_of(scene)

    def answer(self, scene: Scene, scan: msg.Scan, inputs: Mapping[str, Any]) -> tuple[Status, str]:
        survey = None
        if self._prepared and self._prepared[0].scan.id == scan.id:
            (scene, survey), self._prepared = self._prepared, None
        ranked = self._rankers[self.cell.recipe_name(scan.recipe)].rank(
            scene,
            survey_from_msg(inputs["survey"]) if "survey" in inputs else survey,
            grasp_set_from_msg(inputs["grasps"]),
            grasp_set_from_msg(inputs["parts"].grasps) if "parts" in inputs else None,
            poses_from_msg(inputs["parts"]) if "parts" in inputs else (),
        )
        self._candidates.publish(grasp_set_to_msg(ranked, scan.header))
        return ranked.status, ranked.note


def main() -> None:
    run_node(SuccessPredictor)


if __name__ == "__main__":
    main()
