"""The state of the cell: at most one task at a time, and a status that says how it is going."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path

from action_msgs.srv import CancelGoal
from rclpy.task import Future
from std_srvs.srv import Trigger

import bin_picking.msg as msg
from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose
from bin_picking.grasping.pushing import pushes
from bin_picking.outcomes import Code, Outcome
from bin_picking.pick_log.writer import PickLog
from bin_picking.ros.convert.messages import outcome_to_msg
from bin_picking.ros.proxies.arm import RemoteArm
from bin_picking.ros.proxies.perception import PerceptionLink, RemotePerception
from bin_picking.ros.runtime.calls import wait_for, wait_until
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.runtime.state_files import state_file
from bin_picking.ros.supervision.job import ACTIVITIES, Job
from bin_picking.ros.supervision.other_task import OtherTask
from bin_picking.ros.supervision.status_board import StatusBoard
from bin_picking.tasks.empty_bin import Observer, Summary, empty_bin
from bin_picking.tasks.loading import FETCHING, Loader
from bin_picking.tasks.task import task_for
from bin_picking.tasks.tray import Tray

_HALT_PATIENCE = 0.2  # Seconds. An executor that is alive brakes more gently than a cancel.


class Supervisor:
    """Any thread may call this, and only `run` waits. A refusal is raised as a `CellError`."""

    RIVAL = "checkout"  # The other node that may want the arm.

    def __init__(self, node: CellNode, log_file: Path | None) -> None:
        self.open_log = cache(partial(PickLog, log_file or ""))
        if log_file:
            with suppress(CellError):  # It comes again at the first pick, for the operator to see.
                self.open_log().close()
        self._node, self._is_logged, self.board = node, bool(log_file), StatusBoard(node)
        self._warm_up()
        self._perception = PerceptionLink(node)
        self._interrupt = threading.Event()
        self._arm = RemoteArm(node, self._interrupt)
        self._halt = node.create_client(Trigger, "arm_executor/stop")
        cancel = f"{node.cell.arm.trajectory_action}/_action/cancel_goal"
        self._cancel_goals = node.create_client(CancelGoal, cancel)
        self._worker = ThreadPoolExecutor(1, "ahead")
        self._halts: deque[Future] = deque(maxlen=1)
        self._recipe = next(iter(node.cell.recipes))
        self._lock, self._is_claimed = self.board.lock, False
        self._rival = OtherTask(node, self.RIVAL, self._hear_rival)
        self._watch_nodes()
        node.create_timer(0.5, self._watch_nodes)

    def take_recipes(self) -> None:
        self.board.take_recipes()
        self._warm_up()
        self.choose_recipe(self._recipe)

    def _warm_up(self) -> None:
        for name, recipe in self._node.cell.recipes.items():
            if recipe.pushes:
                pushes.warm_up(self.board.grippers[name])

    @contextmanager
    def between_tasks(self) -> Iterator[str]:
        """No task begins meanwhile. Gives the chosen recipe."""
        with self._lock:
            self._require_idle()
            self._is_claimed = True
        try:
            yield self._recipe
        finally:
            self._is_claimed = False

    def choose_recipe(self, name: str) -> None:
        with self._lock:
            self._recipe = self._known(name)
            if self.board.job is None:
                self._show_recipe(self._recipe)

    def new_tray(self) -> None:
        with self.between_tasks() as name:
            if (tray := self._tray(name)) is None:
                raise CellError(Code.BAD_INPUT, f"The recipe {name!r} has no tray.")
            tray.renew()
            self._show_recipe(name)

    def load(self) -> None:
        with self._lock:
            self._require_job().loader.load()
            self.board.update()

    def set_speed(self, share: float) -> None:
        """It applies from the arm's next goal."""
        self._arm.speed = share
        self.board.update(speed=share)

    def begin(
        self,
        recipe: str = "",
        max_attempts: int = 0,
        dry_run: bool = False,
        fetch: bool = False,
        base_T_target: Pose | None = None,
    ) -> Job:
        """Claim the cell for a job, which the caller must then `run`."""
        with self._lock:
            self._require_idle()
            self._rival.require_idle()
            name, cell = self._known(recipe), self._node.cell
            if base_T_target is not None and not ((cad := cell.recipes[name].cad) and cad.target):
                raise CellError(Code.BAD_INPUT, f"The recipe {name!r} has no cad.target.")
            if cell.line.own_program:
                raise CellError(Code.NOT_IN_CONTROL, "The robot's own program moves this arm.")
            loader = Loader(self._tray(name), base_T_target, FETCHING if fetch else "")
            job = Job(name, max_attempts, dry_run, loader)
            if missing := self._missing():
                hint = "A node's first start compiles its code, for up to two minutes."
                waiting = f"The cell is waiting for {', '.join(missing)}."
                raise CellError(Code.NOT_READY, f"{waiting} {hint}")
            self.board.job, self._arm.recipe = job, job.recipe
            self._interrupt.clear()
            self._show_recipe(
                job.recipe,
                activity="starting",
                picks_per_hour=0.0,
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
            reason = summary.reason
            if self._is_logged:
                with suppress(CellError):  # If the log is at fault, the ending says so itself.
                    if not job.dry_run:
                        self.open_log().add_ending(job.began, job.recipe, reason, summary.attempts)
                with suppress(CellError):
                    self.open_log().close()  # While the cell idles, the log is one file.
            self._node.get_logger().info(f"Ended with {reason.code}: {reason.message}")
            job.loader.finish(reason.code)
            with self._lock:
                self.board.job = None
                self._show_recipe(
                    self._recipe,
                    activity=reason.message,
                    ending=outcome_to_msg(reason),
                    handshake=job.loader.handshake,
                )
        return summary

    def pause(self) -> None:
        with self._lock:
            self._require_job().control.pause()
            self.board.update()

    def resume(self) -> None:
        with self._lock:
            self._require_job().control.resume()
            self.board.update()

    def stop(self, only: Job | None = None) -> None:
        """Halt the arm and end the job: whichever is running, or `only` this one."""
        with self._lock:
            if self.board.job and only in (None, self.board.job):
                self._interrupt.set()  # Whichever call is under way cancels its goal.
                self.board.job.control.stop()
                self.board.update()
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
        if job := self.board.job:
            self.stop(job)
            wait_until(lambda: self.board.job is None, 5.0)

    def idle_perception(self, recipe: str) -> RemotePerception:
        self._require_idle()
        return self.perception_for(self._known(recipe), None)

    def _empty_bin(self, job: Job) -> Summary:
        task = task_for(
            self._node.cell,
            job.recipe,
            lambda policy: self.perception_for(policy(), self._interrupt, policy),
            self._arm,
            self._worker,
            time.sleep,
            self.open_log,
            job.loader,
        )
        observer = self._observer(job, ACTIVITIES)
        return empty_bin(task, observer, job.control, job.max_attempts or None, job.dry_run)

    def _observer(self, job: Job, activities: dict[str, str]) -> Observer:
        return Observer(
            lambda stage: self.board.update(activity=activities.get(stage, stage)),
            partial(self.board.show_plan, job.recipe),
            lambda attempt: self.board.announce(attempt, job.recipe),
        )

    def perception_for(
        self,
        recipe: str,
        interrupt: threading.Event | None,
        policy: Callable[[], str] | None = None,
    ) -> RemotePerception:
        """`policy` names the recipe of each scan in turn, where that can be another."""
        on_found = partial(self.board.show_scene, recipe)
        return RemotePerception(self._perception, policy or (lambda: recipe), interrupt, on_found)

    def _tray(self, name: str) -> Tray | None:
        cad = self._node.cell.recipes[name].cad
        if not (cad and cad.tray):
            return None
        return Tray(cad, state_file(self._node, "trays", f"/{cad.target_free_topic}"))

    def _show_recipe(self, name: str, **changes: object) -> None:
        filled, slots = (tray.filled, tray.slots) if (tray := self._tray(name)) else (0, 0)
        self.board.update(recipe=name, tray_filled=filled, tray_slots=slots, **changes)

    def _hear_rival(self) -> None:
        """The other task has begun. `cell` goes on, and the checkout gives way."""

    def _known(self, recipe: str) -> str:
        if recipe and recipe not in (known := self._node.cell.recipes):
            words = f"There is no recipe {recipe!r}; the recipes are {', '.join(known)}."
            raise CellError(Code.UNKNOWN_RECIPE, words)
        return recipe or self._recipe

    def _require_idle(self) -> None:
        if self.board.job:
            raise CellError(Code.BUSY, "A task is running; stop it or let it end.")
        if self._is_claimed:
            raise CellError(Code.BUSY, "The cell is at other work; try again.")

    def _require_job(self) -> Job:
        if self.board.job is None or self.board.job.control.stopped:
            raise CellError(Code.NOT_RUNNING, "No task is running.")
        return self.board.job

    def _missing(self) -> list[str]:
        return self._perception.missing() + ([] if self._arm_is_up() else ["arm_executor"])

    def _arm_is_up(self) -> bool:
        is_up = bool(self._arm.planner) and self._arm.is_ready()
        return is_up or self._node.cell.line.own_program

    def _watch_nodes(self) -> None:
        with self._lock:
            if self._arm.planner != self.board.status.planner:
                self.board.update(planner=self._arm.planner)
            if (missing := self._missing()) == list(self.board.status.missing):
                return
            activity = f"waiting for {', '.join(missing)}" if missing else "ready to start"
            self.board.update(
                missing=missing, activity=self.board.status.activity if self.board.job else activity
            )
