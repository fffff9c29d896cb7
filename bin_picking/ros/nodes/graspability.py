"""The node `graspability`: each scene gets the grasps of its recipe's method and gripper."""

from collections.abc import Mapping
from typing import Any

import bin_picking.msg as msg
from bin_picking.grasping.recipe_grasps import ModelFreeFinder
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.ros.convert.messages import grasp_set_to_msg
from bin_picking.ros.nodes.stage import StageNode, for_each_recipe
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import run_node


class Graspability(StageNode):
    def __init__(self) -> None:
        super().__init__("graspability")
        self.listen()
        self._grasps = self.create_publisher(msg.GraspSet, "grasps", qos.LATCHED)

    def load(self) -> None:
        self._finders = for_each_recipe(self.cell, ModelFreeFinder)

    def answer(self, scene: Scene, scan: msg.Scan, inputs: Mapping[str, Any]) -> tuple[Status, str]:
        grasps = self._finders[self.cell.recipe_name(scan.recipe)].find(scene)
        self._grasps.publish(grasp_set_to_msg(grasps, scan.header))
        return grasps.status, ""


def main() -> None:
    run_node(Graspability)


if __name__ == "__main__":
    main()
