"""The topics of rviz/cell.rviz, and the page's picture.

Each is drawn only when it has changed and someone is looking.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import cv2
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

import bin_picking.msg as msg
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, transform_points
from bin_picking.grasping.drawing import draw_choice
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import Gripper
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.outcomes import Code
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene
from bin_picking.ros.convert.messages import bytes_of, image_to_msg, make_header
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.rviz import markers
from bin_picking.ros.rviz.banner import draw_banner
from bin_picking.settings.cell import Recipe

_TOPICS = {
    "cloud": PointCloud2,
    "regions": PointCloud2,
    "graspability": PointCloud2,
    "bins": MarkerArray,
    "grasps": MarkerArray,
    "hand": MarkerArray,
    "parts": MarkerArray,
    "tool": MarkerArray,
    "status": MarkerArray,
    "banner": Image,
    "picture": CompressedImage,
}


class View:
    """The `show_` methods return at once, from any thread. `serve` does the drawing."""

    def __init__(self, node: CellNode) -> None:
        self._node = node
        # A stamp of zero tells RViz to use the latest transform, however old the drawing is.
        self._header = make_header(0.0, node.cell.arm.base_frame)
        self._publishers = {
            name: node.create_publisher(kind, f"view/{name}", qos.LATCHED)
            for name, kind in _TOPICS.items()
        }
        self._pending: dict[str, Callable[[], Any]] = {}
        self._changed = threading.Event()
        self._bins: dict[str, Bin] = {name: bin.nominal() for name, bin in node.cell.bins.items()}
        self._show("bins", self._draw_bins)

    def serve(self, closing: threading.Event) -> None:
        while not closing.is_set():
            self._changed.wait(0.5)  # The timeout serves a subscriber that has just come.
            self._changed.clear()
            for name, publisher in self._publishers.items():
                if name in self._pending and publisher.get_subscription_count():
                    publisher.publish(self._pending.pop(name)())

    def show_scene(self, recipe: Recipe, scene: Scene, found: GraspSet, gripper: Gripper) -> None:
        if scene.bin:
            self._bins[recipe.bin] = scene.bin
        self._show("bins", self._draw_bins)
        self._show("cloud", lambda: markers.scan_cloud(scene, self._header))
        self._show("regions", lambda: markers.region_cloud(scene, self._header))
        self._show("graspability", lambda: markers.graspability_cloud(scene, found, self._header))
        self.show_grasps(scene, found.grasps, [], gripper)

    def show_parts(self, recipe: Recipe, poses: Sequence[PartPose]) -> None:
        self._show("parts", lambda: self._array(markers.part_markers(recipe.cad, poses)))

    def show_grasps(
        self, scene: Scene, grasps: Sequence[Grasp], codes: Sequence[str], gripper: Gripper
    ) -> None:
        self._show("picture", lambda: self._picture(draw_choice(scene, grasps, codes, gripper)))
        self._show("grasps", lambda: self._array(markers.grasp_markers(grasps, codes, gripper)))
        chosen = [grasp for grasp, code in zip(grasps, codes, strict=False) if code == Code.OK]
        self._show("hand", lambda: self._array(markers.hand_markers(chosen, gripper)))

    def show_status(self, status: msg.CellStatus) -> None:
        recipe = self._node.cell.recipe(status.recipe)
        bin = self._bins[recipe.bin]
        place = transform_points(bin.base_T_bin, (0.0, 0.0, bin.size[2] + 0.25))
        line = f"{status.state}: {status.successes} placed of {status.attempts} tried"
        label = markers.text_marker(line, place, 0.02, "status", markers.WHITE)
        self._show("status", lambda: self._array([label]))
        self._show("banner", lambda: image_to_msg(draw_banner(status), "bgr8", self._header))
        self._show("tool", lambda: self._draw_tool(recipe))

    def _draw_tool(self, recipe: Recipe) -> MarkerArray:
        """What the planner takes the flange to carry. It moves with the arm."""
        tool = Tooling(self._node.cell, recipe).as_built
        drawn = self._array(markers.solid_markers(tool, "tool", (0.95, 0.55, 0.15, 1.0)))
        for marker in drawn.markers:
            marker.header, marker.frame_locked = (
                make_header(0.0, self._node.cell.arm.flange_frame),
                True,
            )
        return drawn

    def _show(self, name: str, draw: Callable[[], Any]) -> None:
        self._pending[name] = draw
        self._changed.set()

    def _picture(self, picture: Array) -> CompressedImage:
        data = bytes_of(cv2.imencode(".jpg", picture)[1])
        return CompressedImage(header=self._header, format="jpeg", data=data)

    def _draw_bins(self) -> MarkerArray:
        drawn = markers.solid_markers(
            self._node.cell.fixture_solids(), "fixtures", (0.6, 0.6, 0.6, 0.5)
        )
        for name, bin in self._bins.items():
            drawn += markers.solid_markers(bin.solids(), f"bin {name}", (0.2, 0.45, 0.9, 0.35))
        return self._array(drawn)

    def _array(self, drawn: list[Marker]) -> MarkerArray:
        """These markers, in place of whatever the topic showed before."""
        drawn = [Marker(action=Marker.DELETEALL), *drawn]
        for number, marker in enumerate(drawn):
            marker.header, marker.id = self._header, number
        return MarkerArray(markers=drawn)
