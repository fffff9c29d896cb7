"""The state of the cell: at most one task at a time, and a status that says how it is going."""

import copy
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from action_msgs.srv import CancelGoal
from rclpy.task import Future
from std_srvs.srv import Trigger

import bin_picking.msg as msg
from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grasp import GraspSet
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.pushing import pushes
from bin_picking.outcomes import Code, Outcome
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene
from bin_picking.pick_log.writer import PickLog
from bin_picking.ros.convert.messages import grasp_to_msg, make_header, outcome_to_msg, time_to_msg
from bin_picking.ros.proxies.arm import RemoteArm
from bin_picking.ros.proxies.perception import PerceptionLink, RemotePerception
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import wait_for, wait_until
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.rviz.view import View
from bin_picking.ros.supervision.other_task import OtherTask
from bin_picking.tasks.control import Control
from bin_picking.tasks.empty_bin import Attempt, Observer, Summary, empty_bin
from bin_picking.tasks.task import task_for

DISK_FULL = "the pick log's disk is full: make room, then resume"
TARGET_OCCUPIED = "waiting for the target to be free"
OBSTRUCTED = "something that is no part is in the bin: clear it, then resume"
ACTIVITIES = {
    "home": "moving home",
    "capture": "scanning",
    "find": "finding grasps",
    "plan": "planning",
    "pick": "picking",
    "place": "placing",
    "wait": "choosing the next pick",
    "push": "pushing a part free",
    "look": "moving to look again",
    "paused": "waiting to resume",
    "target_occupied": TARGET_OCCUPIED,
    "obstructed": OBSTRUCTED,
    "disk_full": DISK_FULL,
}
_HALT_PATIENCE = 0.2  # Seconds. An executor that is alive brakes more gently than a cancel.


@dataclass(eq=False)
class Job:
    """One run of the task."""

    recipe: str
    max_attempts: int  # 0 for no limit.
    dry_run: bool
    control: Control = field(default_factory=Control)
    on_status: Callable[[msg.CellStatus], None] = lambda status: None
    cancelled: bool = False


class Supervisor:
    """Any thread may call this, and only `run` waits. A refusal is raised as a `CellError`."""

    RIVAL = "checkout"  # The other node that may want the arm.

    def __init__(self, node: CellNode, log_file: Path | None) -> None:
        self._open_log = cache(partial(PickLog, log_file or ""))
        if log_file:
            with suppress(CellError):  # It comes again at the first pick, for the operator to see.
                self._open_log().close()
        self._node, self._cell = node, node.cell
        self._grippers = {name: load_gripper(r.gripper) for name, r in node.cell.recipes.items()}
        for name, recipe in node.cell.recipes.items():
            if recipe.pushes:
                pushes.warm_up(self._grippers[name])
        self._perception = PerceptionLink(node)
        self._interrupt = threading.Event()
        self._arm = RemoteArm(node, self._interrupt)
        self._halt = node.create_client(Trigger, "arm_executor/stop")
        cancel = f"{node.cell.arm.trajectory_action}/_action/cancel_goal"
        self._cancel_goals = node.create_client(CancelGoal, cancel)
        self._worker = ThreadPoolExecutor(1, "ahead")
        self._halts: deque[Future] = deque(maxlen=1)
        self._recipe = next(iter(node.cell.recipes))
        self._job: Job | None = None
        self._lock = threading.RLock()
        self._statuses = node.create_publisher(msg.CellStatus, "~/status", qos.LATCHED)
        self._attempts = node.create_publisher(msg.Attempt, "~/attempts", qos.RELIABLE)
        self.view = View(node)
        self.status = msg.CellStatus(recipe=self._recipe, activity="ready to start")
        self._rival = OtherTask(node, self.RIVAL, self._hear_rival)
        self._watch_nodes()
        node.create_timer(0.5, self._watch_nodes)

    def choose_recipe(self, name: str) -> None:
        with self._lock:
            self._recipe = self._known(name)
            if self._job is None:
                self._update(recipe=self._recipe)

    def set_speed(self, share: float) -> None:
        """It applies from the arm's next goal."""
        self._arm.speed = share
        self._update(speed=share)

    def begin(self, recipe: str = "", max_attempts: int = 0, dry_run: bool = False) -> Job:
        """Claim the cell for a job, which the caller must then `run`."""
        with self._lock:
            self._require_idle()
            self._rival.require_idle()
            job = Job(self._known(recipe), max_attempts, dry_run)
            if missing := self._missing():
                hint = "A node's first start compiles its code, for up to two minutes."
                waiting = f"The cell is waiting for {', '.join(missing)}."
                raise CellError(Code.NOT_READY, f"{waiting} {hint}")
            self._job, self._arm.recipe = job, job.recipe
            self._interrupt.clear()
            self._update(
                activity="starting",
                recipe=job.recipe,
                attempts=0,
                successes=0,
                set_aside=0,
                last_pick=msg.Outcome(),
                ending=msg.Outcome(),
            )
            return job

    def run(self, job: Job) -> Summary:
        summary = Summary(Outcome(Code.INTERNAL_ERROR, "The task crashed; see cell's log."), 0, 0)
        try:
            while self._halts:  # A stop from before this job must not land on its first move.
                wait_for(self._halts.pop(), 5.0)
            summary = self._empty_bin(job)
        finally:
            if self._open_log.cache_info().currsize:
                self._open_log().close()  # While the cell idles, the log is one file.
            reason = summary.reason
            self._node.get_logger().info(f"Ended with {reason.code}: {reason.message}")
            with self._lock:
                self._job = None
                self._update(
                    activity=reason.message,
                    recipe=self._recipe,
                    ending=outcome_to_msg(reason),
                )
        return summary

    def pause(self) -> None:
        with self._lock:
            self._require_job().control.pause()
            self._update()

    def resume(self) -> None:
        with self._lock:
            self._require_job().control.resume()
            self._update()

    def stop(self, only: Job | None = None) -> None:
        """Halt the arm and end the job: whichever is running, or `only` this one."""
        with self._lock:
            if self._job and only in (None, self._job):
                self._interrupt.set()  # Whichever call is under way cancels its goal.
                self._job.control.stop()
                self._update()
            elif only is not None:
                return
            self._halt_the_arm()  # Even with no job, since another program may be moving it.

    def _halt_the_arm(self) -> None:
        """A controller goes on with a dead executor's goal, so then it is told directly."""
        self._halts.append(answer := self._halt.call_async(Trigger.Request()))

        def bypass() -> None:
            if not wait_for(answer, _HALT_PATIENCE):
                self._cancel_goals.call_async(CancelGoal.Request())  # With no id, it means all.

        self._node.executor.start_thread(bypass)

    def close(self) -> None:
        if job := self._job:
            self.stop(job)
            wait_until(lambda: self._job is None, 5.0)

    def idle_perception(self, recipe: str) -> RemotePerception:
        self._require_idle()
        return self._perception_for(self._known(recipe), None)

    def _empty_bin(self, job: Job) -> Summary:
        task = task_for(
            self._cell,
            job.recipe,
            lambda policy: self._perception_for(policy(), self._interrupt, policy),
            self._arm,
            self._worker,
            time.sleep,
            self._open_log,
        )
        observer = self._observer(job, ACTIVITIES)
        return empty_bin(task, observer, job.control, job.max_attempts or None, job.dry_run)

    def _observer(self, job: Job, activities: dict[str, str]) -> Observer:
        gripper = self._grippers[job.recipe]
        return Observer(
            lambda stage: self._update(activity=activities.get(stage, stage)),
            lambda _, grasps, codes: self.view.show_grasps(grasps, codes, gripper),
            lambda attempt: self._announce(attempt, job.recipe),
        )

    def _perception_for(
        self,
        recipe: str,
        interrupt: threading.Event | None,
        policy: Callable[[], str] | None = None,
    ) -> RemotePerception:
        """`policy` names the recipe of each scan in turn, where that can be another."""

        def on_found(scene: Scene, found: GraspSet, poses: list[PartPose]) -> None:
            self.view.show_scene(self._cell.recipes[recipe], scene, found, self._grippers[recipe])
            self.view.show_parts(self._cell.recipes[recipe], poses)
            if found.note not in ("", self.status.ranking):
                self._node.get_logger().info(found.note)
                self._update(ranking=found.note)

        return RemotePerception(self._perception, policy or (lambda: recipe), interrupt, on_found)

    def _announce(self, attempt: Attempt, recipe: str) -> None:
        outcome = attempt.outcome
        times = ", ".join(f"{stage} {seconds:.2f} s" for stage, seconds in attempt.seconds.items())
        self._node.get_logger().info(
            f"Pick {attempt.number}, scan {attempt.scan_id}: {outcome.code} ({times})"
        )
        self._attempts.publish(
            msg.Attempt(
                header=make_header(self._node.now(), self._cell.arm.base_frame),
                number=attempt.number,
                scan_id=attempt.scan_id,
                recipe=recipe,
                policy=attempt.policy,
                grasp=grasp_to_msg(attempt.grasp),
                outcome=outcome_to_msg(outcome),
            )
        )
        self._update(
            attempts=attempt.number,
            successes=self.status.successes + (outcome.code == Code.OK),
            set_aside=self.status.set_aside + (outcome.code == Code.SET_ASIDE),
            last_pick=outcome_to_msg(outcome),
        )

    def _hear_rival(self) -> None:
        """The other task has begun. `cell` goes on, and the checkout gives way."""

    def _known(self, recipe: str) -> str:
        try:
            self._cell.recipe(recipe)
        except InputError as error:
            raise CellError(Code.UNKNOWN_RECIPE, f"There is {error}.") from None
        return recipe or self._recipe

    def _require_idle(self) -> None:
        if self._job:
            raise CellError(Code.BUSY, "A task is running; stop it or let it end.")

    def _require_job(self) -> Job:
        if self._job is None or self._job.control.stopped:
            raise CellError(Code.NOT_RUNNING, "No task is running.")
        return self._job

    def _missing(self) -> list[str]:
        return self._perception.missing() + ([] if self._arm_is_up() else ["arm_executor"])

    def _arm_is_up(self) -> bool:
        return bool(self._arm.planner) and self._arm.is_ready()

    def _watch_nodes(self) -> None:
        with self._lock:
            if self._arm.planner != self.status.planner:
                self._update(planner=self._arm.planner)
            if (missing := self._missing()) == list(self.status.missing):
                return
            activity = f"waiting for {', '.join(missing)}" if missing else "ready to start"
            self._update(missing=missing, activity=self.status.activity if self._job else activity)

    def _state(self, activity: str) -> str:
        states = msg.CellStatus
        if self._job is None:
            return states.IDLE
        if self._job.control.stopped:
            return states.STOPPING
        if self._job.control.paused:
            is_waiting = activity in (ACTIVITIES["paused"], DISK_FULL, TARGET_OCCUPIED, OBSTRUCTED)
            return states.PAUSED if is_waiting else states.PAUSING
        return states.RUNNING

    def _update(self, **changes: object) -> None:
        with self._lock:
            status = copy.deepcopy(self.status)
            for key, value in changes.items():
                setattr(status, key, value)
            status.stamp, status.state = time_to_msg(self._node.now()), self._state(status.activity)
            self.status = status
            self._statuses.publish(status)
            self.view.show_status(status)
            if self._job:
                self._job.on_status(status)
