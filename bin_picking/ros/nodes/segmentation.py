"""The node `segmentation`: each scan becomes a scene, with the bin and the candidate regions."""

import time

import bin_picking.msg as msg
from bin_picking.errors import InputError
from bin_picking.perception.scene.in_cell import segment_in_cell
from bin_picking.perception.scene.segmentation import warm_up
from bin_picking.ros.convert.messages import scan_from_msg, scene_to_msg
from bin_picking.ros.runtime import diagnostics, qos
from bin_picking.ros.runtime.node import CellNode, run_node


class Segmentation(CellNode):
    def __init__(self) -> None:
        super().__init__("segmentation")
        warm_up()
        for recipe in self.cell.all_recipes().values():
            recipe.longest_part()  # Reads its mesh now, and not at the first scan.
        self._health: diagnostics.Health = (diagnostics.OK, "Ready.", {})
        self._scenes = self.create_publisher(msg.Scene, "scene", qos.LATCHED)
        self.create_subscription(msg.Scan, "scan", self._segment, qos.LATCHED)
        diagnostics.report_health(self, lambda: self._health)

    def _segment(self, scan: msg.Scan) -> None:
        began = time.perf_counter()
        try:
            scene = segment_in_cell(scan_from_msg(scan), self.cell, scan.recipe)
        except InputError as error:
            self._health = diagnostics.stage_failed(self, scan.id, error)
            return
        self._scenes.publish(scene_to_msg(scene, scan))
        self._health = diagnostics.stage_done(scan.id, scene.status, began, scene.note)


def main() -> None:
    run_node(Segmentation)


if __name__ == "__main__":
    main()
