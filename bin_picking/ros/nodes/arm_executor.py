"""The node that moves the arm: a reachability service, and actions to pick, place, push and move.

It does one job at a time, except that it plans the next pick during the end of a transfer. Each job
has a thread of its own and MoveIt a process of its own, so the thread that hears a cancel or a stop
never waits behind planning.
"""

import contextlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from nav_msgs.msg import Path
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from bin_picking.action import Move, Pick, Place
from bin_picking.checks.fitness import Fitness
from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.io.resources import find_config
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.execution.continuous import ContinuousExecutor
from bin_picking.motion.execution.drivers import HandDriver
from bin_picking.motion.planning.picks import PickPlan
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.motion.planning.world import BinView
from bin_picking.outcomes import Code, Outcome
from bin_picking.ros.convert import messages
from bin_picking.ros.drivers.arm import HALTING, TrajectoryController
from bin_picking.ros.drivers.flange import require_tf_agrees
from bin_picking.ros.drivers.grip_record import GripRecord
from bin_picking.ros.drivers.hands import make_hand
from bin_picking.ros.runtime import diagnostics, qos
from bin_picking.ros.runtime.node import CellNode, run_node
from bin_picking.ros.runtime.state_files import state_file
from bin_picking.ros.rviz.path import planned_path
from bin_picking.settings.cell import CellConfig
from bin_picking.srv import CheckReach

RESULT_LIFE = 30  # Seconds. Every status message lists the goals of this long.
# The arm did as it was told, or declined a move before it began, as when views are tried in turn.
NO_FAULTS = (Code.STOPPED, Code.DRY_RUN, Code.OUT_OF_REACH, Code.GOAL_BLOCKED, Code.NO_PATH)


class ArmExecutorNode(CellNode):
    def __init__(self) -> None:
        super().__init__("arm_executor")
        cell, self._stop, self._busy = self.cell, threading.Event(), threading.Lock()
        self._commanding, self._planning = threading.Lock(), threading.Lock()
        self._may_plan_for: str | None = None  # The recipe of a transfer that has left the bin.
        model = ArmModel(cell.arm)
        self._controller = TrajectoryController(self, cell.arm, model, self._stop)
        self._hands: dict[Gripper, HandDriver] = {}
        self._heard_targets: set[str] = set()
        by_recipe = self._hands_by_recipe()
        dry_run = self.setting("dry_run", False, "Plan, but never command the arm or the hand.")
        planner = make_planner(model, cell.arm.planner)
        self.get_logger().info(f"Planning with {planner.name}, group {model.group}.")
        self._fitness = Fitness(cell, self.cell_file, planner)
        record = GripRecord(state_file(self, "grips"), find_config("cells", self.cell_file))
        recipe = record.recipe if record.recipe in by_recipe else self.cell.recipe_name()
        self._arm = ContinuousExecutor(
            cell, self._controller, by_recipe[recipe], recipe, planner, self._stop
        )
        self._arm.gripped_for, self._arm.on_grip = record.recipe, record.note
        self._arm.hands, self._arm.dry_run, self._arm.on_plan = by_recipe, dry_run, self._show
        self._seen: tuple[Any, BinView] = (None, BinView())
        self._fault: Outcome | None = None
        self._tf_agrees = False

        self._paths = self.create_publisher(Path, "planned_path", qos.LATCHED)
        self.create_service(Trigger, "~/stop", self._on_stop)
        self.create_service(Trigger, "~/is_holding", self._is_holding, callback_group=self.blocking)
        self.create_service(Trigger, "~/is_target_free", self._is_target_free)
        self.create_service(Trigger, "~/confirm_target_free", self._confirm_target_free)
        self._listen_to_targets()
        self.create_service(
            CheckReach, "~/check_reach", self._check_reach, callback_group=self.blocking
        )
        for kind, name, work in (
            (Pick, "~/pick", self._pick),
            (Pick, "~/transfer", self._transfer),
            (Pick, "~/push", self._push),
            (Place, "~/place", self._place),
            (Move, "~/move", self._move),
        ):
            ActionServer(
                self,
                kind,
                name,
                partial(self._execute, kind, work),
                goal_callback=lambda _: (
                    GoalResponse.ACCEPT if self._claim() else GoalResponse.REJECT
                ),
                cancel_callback=self._on_cancel,
                result_timeout=RESULT_LIFE,
            )
        self.create_publisher(String, "~/planner", qos.LATCHED).publish(String(data=planner.name))
        diagnostics.report_health(self, self._health)

    def close(self) -> None:
        self._stop.set()
        self._busy.acquire(timeout=10.0)  # Never released, so no other job can begin.
        self._arm.planner.close()

    def take_recipes(self, old: CellConfig) -> None:
        if not self._claim():
            raise CellError(Code.BUSY, "The arm is at another job.")
        try:
            self._arm.require_empty_hand()
            self._arm.hands = self._hands_by_recipe()
            self._fitness = Fitness(self.cell, self.cell_file, self._arm.planner)
            self._arm.use_config(self.cell)
        finally:
            self._busy.release()
        self._listen_to_targets()
        for name, recipe in self.cell.recipes.items():
            if recipe != old.recipes.get(name):
                self._fitness.require(name, is_simulated=True)

    def _hands_by_recipe(self) -> dict[str, HandDriver]:
        cell, joints = self.cell, self._controller.joints
        grippers = {name: Tooling(cell, one).gripper for name, one in cell.all_recipes().items()}
        for gripper in set(grippers.values()) - set(self._hands):
            self._hands[gripper] = make_hand(self, cell.hand, gripper, joints, self._stop)
        return {name: self._hands[gripper] for name, gripper in grippers.items()}

    def _listen_to_targets(self) -> None:
        cads = (recipe.cad for recipe in self.cell.recipes.values() if recipe.cad)
        for topic in {cad.target_free_topic for cad in cads if cad.target} - self._heard_targets:
            self._heard_targets.add(topic)
            # Not latched: a message from before this node began may be from before the last part.
            self.create_subscription(Bool, topic, partial(self._hear_target, topic), qos.RELIABLE)

    def _hear_target(self, topic: str, is_free: Bool) -> None:
        self._arm.report_target(topic, is_free.data)

    def _is_target_free(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._arm.is_target_free()
        return response

    def _confirm_target_free(
        self, _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        if (topic := self._arm.target_topic) is None:
            response.message = "bad_input: The arm's present recipe has no target."
            return response
        self._arm.report_target(topic, is_free=True)
        response.success = True
        return response

    def _claim(self) -> bool:
        """A goal is claimed as it is accepted, so that no cancel of it can come before this."""
        if claimed := self._busy.acquire(blocking=False):
            self._stop.clear()
        return claimed

    def _on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._stop.set()
        if not (self._busy.locked() or self._arm.dry_run):
            self.executor.start_thread(self._cancel_strays)
        response.success = True
        response.message = "The arm is stopping." if self._busy.locked() else "The arm is idle."
        return response

    def _cancel_strays(self) -> None:
        with contextlib.suppress(CellError), self._commanding:
            if self._controller.action.is_ready():
                self._controller.cancel_strays()

    def _take_over(self, recipe: str) -> None:
        if not self._arm.dry_run:
            self._controller.action.wait_ready(HALTING, self._stop)
            self._fitness.require(recipe, self._controller.is_simulated())
            with self._commanding:  # So that a stop's late cancel cannot hit this job's goal.
                self._controller.take_over()
            self._check_tf()

    def _check_tf(self) -> None:
        """Until it has passed once. A cell with a fixed camera can do without TF."""
        if self._tf_agrees or not self.count_publishers("tf"):
            return
        require_tf_agrees(self, self.cell.arm, self._arm.model, list(self._controller.positions()))
        self._tf_agrees = True

    def _on_cancel(self, _: Any) -> CancelResponse:
        self._stop.set()
        return CancelResponse.ACCEPT

    def _run_claimed(self, job: Callable[[], Outcome]) -> tuple[Outcome, bool]:
        """The job's outcome, and whether it ran to its end."""
        with self._planning:  # Planning that began beside the job before may still go on.
            self._may_plan_for = None
        try:
            outcome, finished = self._run(job)
            if finished:
                self._fault = None
            return outcome, finished
        finally:
            self._busy.release()

    def _run(self, job: Callable[[], Outcome]) -> tuple[Outcome, bool]:
        try:
            return job(), True
        except (CellError, InputError) as error:
            outcome = Outcome(error.code, str(error))
            if outcome.code not in NO_FAULTS:
                self._fault = outcome
                self.get_logger().error(f"{outcome.code}: {outcome.message}")
            return outcome, False

    def _execute(self, kind: Any, work: Callable[[Any], Outcome], handle: Any) -> Any:
        def job() -> Outcome:
            self._arm.speed = handle.request.speed or self.cell.arm.speed
            asked = getattr(handle.request, "recipe", "")
            usual = self.cell.recipe_name() if kind is Pick else self._arm.recipe_name
            self._take_over(self.cell.recipe_name(asked or usual))
            return work(handle)

        outcome, finished = self._run_claimed(job)
        if finished:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return kind.Result(outcome=messages.outcome_to_msg(outcome))

    def _check_reach(self, request: Any, response: Any) -> Any:
        recipe = request.recipe or self.cell.recipe_name()

        def job() -> Outcome:
            self._arm.use_recipe(recipe)
            self._arm.aim_at(messages.aim_from_msg(request.aim))
            grasps = messages.grasps_from_msgs(request.grasps)
            response.codes = self._arm.reachable(self._view(request), grasps) if grasps else []
            return Outcome(Code.OK)

        with self._planning:
            is_beside = self._may_plan_for == recipe and self._busy.locked()
            outcome = self._run(job)[0] if is_beside else None
        response.outcome = messages.outcome_to_msg(outcome or self._answer(job))
        return response

    def _is_holding(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """`success` says that the hand could be read; `message` is the answer, or the fault."""

        def job() -> Outcome:
            self._take_over(self._arm.recipe_name)
            return Outcome(Code.OK, "holding" if self._arm.is_holding() else "empty")

        outcome = self._answer(job)
        response.success = outcome.code == Code.OK
        response.message = ("" if response.success else f"{outcome.code}: ") + outcome.message
        return response

    def _answer(self, job: Callable[[], Outcome]) -> Outcome:
        busy = Outcome(Code.BUSY, "The arm is at another job.")
        return self._run_claimed(job)[0] if self._claim() else busy

    def _place(self, handle: Any) -> Outcome:
        self._arm.aim_at(messages.aim_from_msg(handle.request.aim))
        return self._arm.place(next(map(messages.pose_from_msg, handle.request.pose), None))

    def _pick(self, handle: Any) -> Outcome:
        return self._arm.pick(*self._unpack(handle.request))

    def _transfer(self, handle: Any) -> Outcome:
        def on_clear() -> None:
            self._may_plan_for = handle.request.recipe or self.cell.recipe_name()
            handle.publish_feedback(Pick.Feedback())

        return self._arm.transfer(*self._unpack(handle.request), on_clear)

    def _push(self, handle: Any) -> Outcome:
        view, grasp = self._unpack(handle.request)
        if grasp.base_T_part is None:
            raise InputError("a push goes from grasp.pose to grasp.part_pose, which is missing")
        shift = grasp.base_T_part[:3, 3] - grasp.base_T_grasp[:3, 3]
        return self._arm.push(view, Push(grasp.base_T_grasp, shift, grasp.opening, grasp.width))

    def _unpack(self, goal: Any) -> tuple[BinView, Grasp]:
        self._arm.use_recipe(goal.recipe or self.cell.recipe_name())
        self._arm.aim_at(messages.aim_from_msg(goal.aim))
        view = self._view(goal)
        goal.height_map = []  # rclpy keeps the goal for as long as its result.
        return view, messages.grasp_from_msg(goal.grasp)

    def _move(self, handle: Any) -> Outcome:
        goal = handle.request
        if goal.recipe:
            try:
                self._arm.use_recipe(goal.recipe)
            except CellError as error:  # A part in the hand is carried under its own recipe.
                if error.code != Code.HAND_FULL:
                    raise
        if goal.joints and goal.pose:
            raise InputError("a move goes to joints or to a pose, not to both")
        if goal.joints:
            self._arm.move_to(goal.joints)
        elif goal.pose:
            self._arm.move_flange_to(messages.pose_from_msg(goal.pose[0]))
        else:
            self._arm.go_home()
        return Outcome(Code.OK, "The move is done.")

    def _view(self, request: Any) -> BinView:
        """The same object for the same scan, so that a pick finds the plan that was just made."""
        fields = (request.bin, request.height_map)
        if fields != self._seen[0]:
            bins = map(messages.bin_from_msg, request.bin)
            maps = map(messages.height_map_from_msg, request.height_map)
            self._seen = fields, BinView(next(bins, None), next(maps, None))
        return self._seen[1]

    def _show(self, plan: PickPlan) -> None:
        header = messages.make_header(self.now(), self.cell.arm.base_frame)
        self._paths.publish(planned_path(plan, self._arm.model, self._arm.tooling, header))

    def _health(self) -> diagnostics.Health:
        values = {"planner": self._arm.planner.name, "dry_run": self._arm.dry_run}
        if self._fault:
            return diagnostics.ERROR, self._fault.message, values | {"code": self._fault.code}
        if not self._controller.action.is_ready():
            return diagnostics.WARN, f"Nothing serves {self._controller.action.name}.", values
        return diagnostics.OK, "At work." if self._busy.locked() else "Ready.", values


def main() -> None:
    run_node(ArmExecutorNode)


if __name__ == "__main__":
    main()
