"""The `Arm` of a task, served by the `arm_executor` node."""

import contextlib
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from rclpy.node import Node
from std_msgs.msg import String
from std_srvs.srv import Trigger

from bin_picking.action import Move, Pick, Place
from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose, make_pose
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.motion.planning.aim import Aim
from bin_picking.motion.planning.world import Seen
from bin_picking.outcomes import REFUSALS, Code, Outcome
from bin_picking.perception.scene.scene import Scene
from bin_picking.ros.convert import messages
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller
from bin_picking.ros.runtime.node import CellNode
from bin_picking.srv import CheckReach

PLANNING_TIMEOUT = 180.0
HAND_TIMEOUT = 30.0
# The executor times each move out itself, and a dead executor is noticed within seconds.
GOAL_TIMEOUT = 3600.0
CLOCK_SKEW = 0.1  # By which the host that stamps a scan may lag this one.


class RemoteArm:
    """Call it from a thread that may wait. `recipe` and `speed` go with each request.

    Setting `interrupt` cancels the call under way, which then raises the code "stopped". A pick
    is refused on a scan older than `max_scan_age`: by default the cell file's, in a cell's node.
    """

    def __init__(
        self,
        node: Node,
        interrupt: threading.Event | None = None,
        max_scan_age: float | None = None,
    ) -> None:
        self.recipe = ""
        self.speed = 0.0  # 0 for the cell file's.
        self.planner = ""  # Its name, once the executor is up.
        self._interrupt, self._clock = interrupt, node.get_clock()
        configured = node.cell.arm.max_scan_age if isinstance(node, CellNode) else math.inf
        self._max_scan_age = max_scan_age or configured
        self.aim_at(Aim())
        self._disturbed = 0.0  # When the hand was last in the pile, in ROS time.
        self._entered_by: Scan | None = None  # The scan that it went by then.
        self._reach = ServiceCaller(node, CheckReach, "arm_executor/check_reach", "arm")
        self._stop = ServiceCaller(node, Trigger, "arm_executor/stop", "arm")
        self._holding = ServiceCaller(node, Trigger, "arm_executor/is_holding", "arm")
        self._target = ServiceCaller(node, Trigger, "arm_executor/is_target_free", "arm")
        self._pick = ActionCaller(node, Pick, "arm_executor/pick", "arm")
        self._place = ActionCaller(node, Place, "arm_executor/place", "arm")
        self._move = ActionCaller(node, Move, "arm_executor/move", "arm")
        self._push = ActionCaller(node, Pick, "arm_executor/push", "arm")
        self._transfer = ActionCaller(node, Pick, "arm_executor/transfer", "arm")
        self._peers = (self._reach, self._stop, self._holding, self._pick, self._place, self._move)
        node.create_subscription(String, "arm_executor/planner", self._hear_planner, qos.LATCHED)

    def is_ready(self) -> bool:
        return all(peer.is_ready() for peer in self._peers)

    def wait_ready(self, timeout: float) -> None:
        for peer in self._peers:
            peer.wait_ready(timeout, self._interrupt)

    def use_recipe(self, name: str) -> None:
        """At once, so that `is_holding` asks this recipe's hand."""
        self._check_reach(CheckReach.Request(recipe=name, aim=self._aim))
        self.recipe = name

    def aim_at(self, aim: Aim) -> None:
        self._aim = messages.aim_to_msg(aim)

    def go_home(self) -> None:
        self._run(self._move, Move.Goal(recipe=self.recipe))

    def move_to(self, joints: Sequence[float]) -> None:
        if len(joints) == 0:
            raise CellError(Code.BAD_INPUT, "A move needs a position for each joint.")
        self._run(self._move, Move.Goal(recipe=self.recipe, joints=list(map(float, joints))))

    def move_flange_to(self, base_T_flange: Pose) -> None:
        pose = messages.pose_to_msg(base_T_flange)
        self._run(self._move, Move.Goal(recipe=self.recipe, pose=[pose]))

    def reachable(self, scene: Seen, grasps: Sequence[Grasp]) -> list[str]:
        offered = messages.grasps_to_msgs(grasps)
        return self._check_reach(CheckReach.Request(grasps=offered, **self._setting(scene)))

    def pick(self, scene: Seen, grasp: Grasp) -> Outcome:
        return self._enter_the_bin(self._pick, scene, grasp)

    def transfer(self, scene: Seen, grasp: Grasp, on_clear: Callable[[], None]) -> Outcome:
        left_at: list[float] = []
        turn, is_awaited = threading.Lock(), True

        def hear(_: Any) -> None:
            with turn:  # Feedback has a topic of its own, and can trail the result.
                if is_awaited and not left_at:
                    left_at.append(self._now())
                    on_clear()

        try:
            outcome = self._enter_the_bin(self._transfer, scene, grasp, hear)
        finally:
            with turn:
                is_awaited = False
        if left_at and outcome.code == Code.OK:
            self._disturbed = left_at[0] - CLOCK_SKEW
        return outcome

    def push(self, scene: Seen, push: Push) -> Outcome:
        start, end = push.base_T_start, make_pose(push.shift) @ push.base_T_start
        as_grasp = Grasp(start, push.opening, 0.0, (0, 0), "push", push.spread, base_T_part=end)
        return self._enter_the_bin(self._push, scene, as_grasp)

    def is_holding(self) -> bool:
        answer = self._holding.call(Trigger.Request(), HAND_TIMEOUT, self._interrupt)
        if not answer.success:
            code, _, message = answer.message.partition(": ")
            raise CellError(code, message)
        return bool(answer.message == "holding")

    def is_target_free(self) -> bool:
        return bool(self._target.call(Trigger.Request(), HAND_TIMEOUT, self._interrupt).success)

    def place(self, base_T_grasp: Pose | None = None) -> Outcome:
        poses = [] if base_T_grasp is None else [messages.pose_to_msg(base_T_grasp)]
        return self._run(self._place, Place.Goal(pose=poses, aim=self._aim))

    def _check_reach(self, request: Any) -> list[str]:
        try:
            self._reach.wait_ready(10.0, self._interrupt)
            answer = self._reach.call(request, PLANNING_TIMEOUT, self._interrupt)
        except CellError:
            if self._stop.is_ready():  # A service cannot be cancelled, and would plan on.
                with contextlib.suppress(CellError):
                    self._stop.call(Trigger.Request(), 5.0)
            raise
        if answer.outcome.code != Code.OK:
            raise CellError(answer.outcome.code, answer.outcome.message)
        return list(answer.codes)

    def _enter_the_bin(
        self, action: ActionCaller, scene: Seen, grasp: Grasp, on_feedback: Any = None
    ) -> Outcome:
        self._require_fresh(scene)
        goal = Pick.Goal(grasp=messages.grasp_to_msg(grasp), **self._setting(scene))
        before, self._disturbed = self._disturbed, self._now()
        outcome = self._run(action, goal, on_feedback)
        has_moved = outcome.code not in (*REFUSALS, Code.HAND_FULL)
        self._disturbed = self._now() if has_moved else before
        if has_moved and isinstance(scene, Scene):
            self._entered_by = scene.scan
        return outcome

    def _require_fresh(self, scene: Seen) -> None:
        if not (isinstance(scene, Scene) and (stamp := scene.scan.stamp)):
            return
        if stamp < self._disturbed <= self._now():  # Unless the clock has been set back.
            raise CellError(Code.STALE_SCAN, "The scan was taken before the last pick; scan again.")
        if (last := self._entered_by) and np.array_equal(last.depth, scene.scan.depth, True):
            advice = "The camera repeats its picture from before the last pick; restart its driver."
            raise CellError(Code.FROZEN_FRAME, advice)
        if (age := self._now() - stamp) > self._max_scan_age:
            raise CellError(
                Code.STALE_SCAN, f"The scan is {age:.0f} s old, which is past arm.max_scan_age."
            )

    def _now(self) -> float:
        return float(self._clock.now().nanoseconds * 1e-9)

    def _setting(self, scene: Seen) -> dict[str, Any]:
        bin, heights = scene.bin, scene.height_map
        return {
            "recipe": self.recipe,
            "aim": self._aim,
            "bin": [messages.bin_to_msg(bin)] if bin else [],
            "height_map": [messages.height_map_to_msg(heights)] if heights else [],
        }

    def _run(self, action: ActionCaller, goal: Any, on_feedback: Any = None) -> Outcome:
        goal.speed = float(self.speed)
        status, result = action.run(goal, GOAL_TIMEOUT, self._interrupt, on_feedback)
        if status != GoalStatus.STATUS_SUCCEEDED:
            raise CellError(result.outcome.code or Code.ARM_ABORTED, result.outcome.message)
        return messages.outcome_from_msg(result.outcome)

    def _hear_planner(self, name: String) -> None:
        self.planner = name.data
