"""A small Python client of a running cell.

    with connect() as cell:
        best = cell.find_grasps(frame="base_link").grasps[0]
        print(cell.empty_bin().reason)

Whatever the cell refuses or fails to do is raised as a `CellError` with its code.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import CompressedImage
from std_srvs.srv import Trigger

import bin_picking.action as action
import bin_picking.msg as msg
import bin_picking.srv as srv
from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose
from bin_picking.grasping.grasp import GraspSet
from bin_picking.outcomes import Code
from bin_picking.ros.convert.messages import (
    grasp_from_msg,
    grasp_set_from_msg,
    outcome_from_msg,
    pose_from_msg,
    pose_to_msg,
)
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller, wait_until
from bin_picking.ros.runtime.session import background_node
from bin_picking.tasks.empty_bin import Summary
from bin_picking.tasks.protocols import GuidedPick

_ANSWER_TIMEOUT = 10.0
_SCAN_TIMEOUT = 120.0


@contextlib.contextmanager
def connect(namespace: str = "") -> Iterator["CellClient"]:
    """A client of the cell in this namespace, on the ROS domain of the environment."""
    with background_node(namespace=namespace) as node:
        yield CellClient(node)


class CellClient:
    """`node` is in the cell's namespace, and is spun by another thread. `connect` sees to both."""

    def __init__(self, node: Node) -> None:
        self.status: msg.CellStatus | None = None  # The latest; None until the cell is heard.
        node.create_subscription(
            msg.CellStatus, "cell/status", lambda m: setattr(self, "status", m), qos.LATCHED
        )
        self._task = ActionCaller(node, action.EmptyBin, "cell/empty_bin", "cell")
        self._grasps = ServiceCaller(node, srv.FindGrasps, "cell/find_grasps", "cell")
        self._buttons = {
            name: ServiceCaller(node, Trigger, f"cell/{name}", "cell")
            for name in (
                "start",
                "pause",
                "resume",
                "stop",
                "pick_one",
                "fetch",
                "load",
                "new_tray",
            )
        }
        self._buttons["confirm_target_free"] = ServiceCaller(
            node, Trigger, "arm_executor/confirm_target_free", "arm"
        )
        self._buttons["refill"] = ServiceCaller(node, Trigger, "sim_cell/refill", "simulator")
        self._guide = ServiceCaller(node, srv.Guide, "cell/guide", "cell")
        self._node = node
        self._parameters = ServiceCaller(node, SetParameters, "cell/set_parameters", "cell")

    def is_ready(self) -> bool:
        """Whether all of the cell's nodes are up."""
        return self.status is not None and not self.status.missing and self._task.is_ready()

    def is_up(self) -> bool:
        """Whether the node `cell` answers, even if others are missing."""
        return self._parameters.is_ready()

    def is_simulated(self) -> bool:
        return self._buttons["refill"].is_ready()

    def now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def has_status_since(self, moment: float) -> bool:
        """`moment` is from `now`."""
        stamp = self.status.stamp if self.status else None
        return stamp is not None and stamp.sec + 1e-9 * stamp.nanosec >= moment

    def wait_until_ready(self, timeout: float = 60.0) -> None:
        if not wait_until(self.is_ready, timeout):
            missing = ", ".join(self.status.missing if self.status else []) or "cell"
            raise CellError(Code.NOT_READY, f"After {timeout:g} s, still waiting for {missing}.")

    def find_grasps(self, frame: str = "", top: int = 0, recipe: str = "") -> GraspSet:
        """Scan and rank, moving nothing. Each `base_T_grasp` is in `frame`, if one is given."""
        request = srv.FindGrasps.Request(recipe=recipe, frame=frame, top=top)
        answer = self._grasps.call(request, _SCAN_TIMEOUT)
        if answer.outcome.code != Code.OK:
            raise CellError(answer.outcome.code, answer.outcome.message)
        return grasp_set_from_msg(answer.grasps)

    def empty_bin(
        self,
        recipe: str = "",
        max_attempts: int = 0,
        dry_run: bool = False,
        on_status: Callable[[msg.CellStatus], object] = lambda status: None,
        fetch: bool = False,
        target: Pose | None = None,
    ) -> Summary:
        """Run the task to its end, which the summary's reason names. Ctrl-C stops the arm.

        With `fetch`, it is as after `fetch()`. `target` is a 4×4 pose in place of `cad.target`.
        """
        goal = action.EmptyBin.Goal(recipe=recipe, max_attempts=max_attempts, dry_run=dry_run)
        goal.fetch, goal.target = fetch, [] if target is None else [pose_to_msg(target)]
        _, result = self._task.run(goal, math.inf, on_feedback=lambda fed: on_status(fed.status))
        reason = outcome_from_msg(result.outcome)
        return Summary(reason, result.attempts, result.successes, result.set_aside)

    def start(self) -> None:
        """Begin to empty the bin, and return at once."""
        self._press("start")

    def pick_one(self) -> None:
        """Begin to try one pick, and return at once."""
        self._press("pick_one")

    def fetch(self) -> None:
        """Begin to pick one good part, which the hand then holds. `status.handshake` follows it."""
        self._press("fetch")

    def load(self) -> None:
        """Say that the target is free for the fetched part. The arm moves at once."""
        self._press("load")

    def new_tray(self) -> None:
        """Say that the chosen recipe's tray is empty."""
        self._press("new_tray")

    def refill(self) -> None:
        """Pour the parts back into a simulated bin."""
        self._press("refill")

    def pause(self) -> None:
        """Finish the pick in hand, then wait at home."""
        self._press("pause")

    def resume(self) -> None:
        self._press("resume")

    def stop(self) -> None:
        """Halt the arm where it is, and end the task. This is not a safety function."""
        self._press("stop")

    def confirm_target_free(self) -> None:
        """Say that nothing lies on the target. A cell that waits for this moves at once."""
        self._press("confirm_target_free")

    def set_recipe(self, name: str) -> None:
        """Choose the recipe of the tasks to come."""
        self._set(Parameter("recipe", value=name), refusal=Code.UNKNOWN_RECIPE)

    def set_speed(self, share: float) -> None:
        """Above 0, and at most 1. It applies from the next move."""
        self._set(Parameter("speed", value=float(share)))

    def watch_pictures(self, hear: Callable[[bytes], object]) -> None:
        """It hears a JPEG of each scan, and again with the grasps that the planner judged."""

        def pass_on(picture: CompressedImage) -> None:
            hear(bytes(picture.data))

        self._node.create_subscription(CompressedImage, "view/picture", pass_on, qos.LATCHED)

    def trigger(self) -> int:
        """Scan for a robot that moves itself. Gives the number of picks, or raises why not."""
        return int(self._step(srv.Guide.Request.TRIGGER).count)

    def next_pick(self) -> GuidedPick:
        answer = self._step(srv.Guide.Request.NEXT)
        grasp, above = grasp_from_msg(answer.grasp[0]), pose_from_msg(answer.pose[0])
        return GuidedPick(grasp, above, answer.count)

    def report_pick(self, succeeded: bool) -> None:
        self._step(srv.Guide.Request.DONE if succeeded else srv.Guide.Request.FAILED)

    def add_sample(self, base_T_flange: Pose) -> int:
        """Take a calibration picture with the arm at rest there. Gives the number of samples."""
        return int(self._step(srv.Guide.Request.SAMPLE, flange=[pose_to_msg(base_T_flange)]).count)

    def solve_calibration(self) -> tuple[Pose, float]:
        """`camera.pose`, and the residual in metres. The cell file is not changed."""
        answer = self._step(srv.Guide.Request.SOLVE)
        return pose_from_msg(answer.pose[0]), answer.residual

    def _step(self, step: str, **fields: object) -> srv.Guide.Response:
        answer = self._guide.call(srv.Guide.Request(step=step, **fields), _SCAN_TIMEOUT)
        if answer.outcome.code != Code.OK:
            raise CellError(answer.outcome.code, answer.outcome.message)
        return answer

    def _press(self, button: str) -> None:
        answer = self._buttons[button].call(Trigger.Request(), _ANSWER_TIMEOUT)
        if not answer.success:
            code, _, sentence = answer.message.partition(": ")
            raise CellError(code, sentence) if sentence else CellError(Code.BUSY, code)

    def _set(self, parameter: Parameter, refusal: str = Code.BAD_INPUT) -> None:
        request = SetParameters.Request(parameters=[parameter.to_parameter_msg()])
        (result,) = self._parameters.call(request, _ANSWER_TIMEOUT).results
        if not result.successful:
            raise CellError(refusal, result.reason)
