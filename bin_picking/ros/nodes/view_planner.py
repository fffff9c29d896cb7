"""The node `view_planner`: it merges the scans of a bin, and says where to look from next."""

from collections.abc import Collection, Mapping
from typing import Any

import bin_picking.msg as msg
import bin_picking.srv as srv
from bin_picking.errors import InputError
from bin_picking.outcomes import Code
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.views.planning import CellViews
from bin_picking.ros.convert.messages import pose_to_msg
from bin_picking.ros.convert.parts import survey_to_msg
from bin_picking.ros.nodes.stage import StageNode
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import run_node


class ViewPlannerNode(StageNode):
    def __init__(self) -> None:
        super().__init__("view_planner")
        self.listen()
        self._surveys = self.create_publisher(msg.Survey, "survey", qos.LATCHED)
        self.create_service(srv.NextView, "~/next_view", self._next_view)

    def load(self) -> None:
        self._views = CellViews(self.cell)

    def needs(self, recipe: str) -> Collection[str] | None:
        return [] if self.cell.recipe(recipe).views else None

    def answer(self, scene: Scene, scan: msg.Scan, inputs: Mapping[str, Any]) -> tuple[Status, str]:
        if survey := self._views.add(scene, scan.recipe):
            self._surveys.publish(survey_to_msg(survey, scan.header))
        return scene.status, ""

    def _next_view(self, request: srv.NextView.Request, _: Any) -> srv.NextView.Response:
        try:
            views = self._views.plan(request.recipe, request.first)
        except InputError as error:
            return srv.NextView.Response(
                outcome=msg.Outcome(code=Code.BAD_INPUT, message=str(error))
            )
        poses = [pose_to_msg(view) for view in views]
        return srv.NextView.Response(outcome=msg.Outcome(code=Code.OK), base_t_cameras=poses)


def main() -> None:
    run_node(ViewPlannerNode)


if __name__ == "__main__":
    main()
