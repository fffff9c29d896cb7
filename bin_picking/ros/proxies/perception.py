"""The task's `Camera` and `GraspSource`, over the perception nodes."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import bin_picking.msg as msg
import bin_picking.srv as srv
from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import GraspSet
from bin_picking.outcomes import Code
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene
from bin_picking.replay.part_messages import poses_from_msg
from bin_picking.ros.convert.messages import (
    grasp_set_from_msg,
    pose_from_msg,
    scan_from_msg,
    scene_from_msg,
)
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.node import CellNode
from bin_picking.settings.cell import Recipe

_STAGE_TIMEOUT = 30.0
_KEPT = 3  # Answers, in case someone else asks for a scan just after us.


# Each stage's topic, in the order in which a scan passes them.
_STAGES = {
    "segmentation": ("scene", msg.Scene),
    "view_planner": ("survey", None),
    "graspability": ("grasps", msg.GraspSet),
    "pose_estimation": ("parts", msg.Parts),
    "success_predictor": ("candidates", msg.GraspSet),
}


def _stages_for(recipe: Recipe) -> list[str]:
    """A recipe of geometry alone can do without the predictor; its grasps are then not ranked."""
    needed = {
        "view_planner": recipe.views,
        "pose_estimation": recipe.cad,
        "success_predictor": recipe.views or recipe.cad or recipe.forest,
    }
    return [stage for stage in _STAGES if needed.get(stage, True)]


class PerceptionLink:
    """A node's connections to `depth_capture` and the stages after it."""

    def __init__(self, node: CellNode) -> None:
        self.node = node
        self.capture = ServiceCaller(node, srv.Capture, "depth_capture/capture", "depth_capture")
        self.next_view = ServiceCaller(node, srv.NextView, "view_planner/next_view", "view_planner")
        self._answers: dict[str, deque[Any]] = {stage: deque(maxlen=_KEPT) for stage in _STAGES}
        self.news = threading.Event()  # Set at each answer.
        for stage, (topic, kind) in _STAGES.items():
            if kind:
                node.create_subscription(kind, topic, partial(self._hear, stage), qos.LATCHED)

    def is_up(self, stage: str) -> bool:
        return bool(self.node.count_publishers(_STAGES[stage][0]))

    def missing(self) -> list[str]:
        """The nodes that some recipe needs, and that are not up."""
        recipes = self.node.cell.all_recipes().values()
        needed = {stage for recipe in recipes for stage in _stages_for(recipe)}
        if any(recipe.method == "auto" for recipe in recipes) and self._predictor_is_coming():
            needed.add("success_predictor")
        absent = [stage for stage in _STAGES if stage in needed and not self.is_up(stage)]
        return absent if self.capture.is_ready() else ["depth_capture", *absent]

    def answer(self, stage: str, scan_id: int) -> Any:
        """None until it has come."""
        for message in [*self._answers[stage]]:
            if (message.scan.id if stage == "segmentation" else message.scan_id) == scan_id:
                return message
        return None

    def _predictor_is_coming(self) -> bool:
        """A node is in the graph well before it has loaded its models and begun to publish.

        Its two companions, which are always started with it, speak for it while it is importing.
        """
        here = self.node.get_namespace()
        names = {name for name, space in self.node.get_node_names_and_namespaces() if space == here}
        return not names.isdisjoint(("success_predictor", "view_planner", "pose_estimation"))

    def _hear(self, stage: str, message: Any) -> None:
        self._answers[stage].append(message)
        self.news.set()


class RemotePerception:
    """Perception under the recipe that `recipe` names when a scan is asked for.

    Setting `interrupt` ends any wait with the code "stopped".
    """

    def __init__(
        self,
        link: PerceptionLink,
        recipe: Callable[[], str],
        interrupt: threading.Event | None = None,
        on_found: Callable[[Scene, GraspSet, list[PartPose]], None] = lambda *found: None,
    ) -> None:
        self._link, self._next_recipe = link, recipe
        self.recipe = recipe()  # Of the latest scan.
        self._interrupt, self._on_found = interrupt, on_found
        self.note = ""  # What the latest scene had to say for itself.
        self.poses: list[PartPose] | None = None

    def capture(self, further_look: bool = False) -> Scan:
        # Longer than the node's own waits, so that its more exact reason is the one that we hear.
        timeout = 3 * self._link.node.cell.camera.timeout + 10
        self.recipe = self._next_recipe()
        request = srv.Capture.Request(recipe=self.recipe, further_look=further_look)
        answer = self._link.capture.call(request, timeout, self._interrupt)
        if answer.outcome.code != Code.OK:
            raise CellError(answer.outcome.code, answer.outcome.message)
        return scan_from_msg(answer.scan)

    def find(self, scan: Scan) -> tuple[Scene, GraspSet]:
        """The scan is already on its way down the topics; this collects what becomes of it."""
        stages = _stages_for(self._link.node.cell.recipe(self.recipe))
        scene = scene_from_msg(self._await("segmentation", scan.id, stages))
        answer = self._await("graspability", scan.id, stages)
        self.poses = None
        if "pose_estimation" in stages:
            self.poses = poses_from_msg(self._await("pose_estimation", scan.id, stages))
        grasps = grasp_set_from_msg(self._await("success_predictor", scan.id, stages) or answer)
        self.note = scene.note
        self._on_found(scene, grasps, self.poses or [])
        return scene, grasps

    def views(self, first: bool) -> list[Pose]:
        request = srv.NextView.Request(recipe=self._next_recipe(), first=first)
        answer = self._link.next_view.call(request, _STAGE_TIMEOUT, self._interrupt)
        if answer.outcome.code != Code.OK:
            raise CellError(answer.outcome.code, answer.outcome.message)
        return [pose_from_msg(pose) for pose in answer.base_t_cameras]

    def _await(self, stage: str, scan_id: int, needed: list[str]) -> Any:
        """The stage's answer; None if it is not running, and is not needed."""
        link = self._link

        def down() -> list[str]:
            return [name for name in (*needed, stage) if not link.is_up(name)]

        wait_until(
            lambda: link.answer(stage, scan_id) or down(),
            _STAGE_TIMEOUT,
            self._interrupt,
            link.news,
        )
        if answer := link.answer(stage, scan_id):
            return answer
        if not (absent := down()):
            raise CellError(f"{stage}_timeout", f"{stage} gave no answer in {_STAGE_TIMEOUT:g} s.")
        if absent[0] in needed:
            raise CellError(f"{absent[0]}_unavailable", f"The node {absent[0]} is not running.")
        return None
