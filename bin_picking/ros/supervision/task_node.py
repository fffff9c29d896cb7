"""What a node that runs a task offers: buttons, an action that can be cancelled, and its health."""

import threading
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from std_srvs.srv import Trigger

from bin_picking.errors import CellError, InputError
from bin_picking.outcomes import AS_ASKED, Code, Outcome
from bin_picking.ros.runtime import diagnostics
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.supervision.job import DISK_FULL, Job
from bin_picking.ros.supervision.supervisor import Supervisor
from bin_picking.tasks.empty_bin import Summary

_ENDINGS_TO_LOOK_AT = (
    Code.STOPPED,
    Code.NOTHING_PICKABLE,
    Code.UNREACHABLE,
    Code.WRONG_PART,
    Code.TRAY_FULL,
)


class TaskNode(CellNode):
    """A subclass calls `offer`, and says how its action's messages are read and written."""

    def offer(self, supervisor: Supervisor, kind: Any, name: str) -> None:
        self._supervisor, self._closing = supervisor, threading.Event()
        self._goals: dict[bytes, Job | CellError] = {}
        self.button("start", lambda: self.run_in_background(supervisor.begin()))
        self.button("pause", supervisor.pause)
        self.button("resume", supervisor.resume)
        self.button("stop", supervisor.stop)
        ActionServer(
            self,
            kind,
            name,
            self._execute,
            handle_accepted_callback=self._accept,
            cancel_callback=self._cancel,
        )
        diagnostics.report_health(self, self._health)

    def begin_goal(self, goal: Any) -> Job:
        raise NotImplementedError

    def feedback_of(self, job: Job, status: Any) -> Any:
        raise NotImplementedError

    def result_of(self, job: Job | None, summary: Summary) -> Any:
        """`job` is None for a goal that was refused."""
        raise NotImplementedError

    def start(self) -> None:
        self.executor.start_thread(lambda: self._supervisor.board.view.serve(self._closing))

    def close(self) -> None:
        self._closing.set()
        self._supervisor.close()

    def button(self, name: str, press: Callable[[], None]) -> None:
        def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                press()
            except (CellError, InputError) as error:
                code = error.code
                return Trigger.Response(success=False, message=f"{code}: {error}")
            return Trigger.Response(success=True)

        self.create_service(Trigger, f"~/{name}", answer)

    def run_in_background(self, job: Job) -> None:
        self.executor.start_thread(lambda: self._supervisor.run(job))

    def _accept(self, handle: Any) -> None:
        # The job begins here, on the spinning thread, so that no stop can slip in before it.
        key = bytes(handle.goal_id.uuid)
        try:
            self._goals[key] = self.begin_goal(handle.request)
        except CellError as refusal:
            self._goals[key] = refusal
        except InputError as error:
            self._goals[key] = CellError(Code.BAD_INPUT, str(error))
        handle.execute()

    def _cancel(self, handle: Any) -> CancelResponse:
        job = self._goals.get(bytes(handle.goal_id.uuid))
        if not isinstance(job, Job):
            return CancelResponse.REJECT
        job.cancelled = True
        self._supervisor.stop(job)
        return CancelResponse.ACCEPT

    def _execute(self, handle: Any) -> Any:
        job = self._goals[key := bytes(handle.goal_id.uuid)]
        if isinstance(job, CellError):
            del self._goals[key]
            handle.abort()
            return self.result_of(None, Summary(Outcome(job.code, str(job)), 0, 0))
        job.on_status = lambda now: handle.publish_feedback(self.feedback_of(job, now))
        summary = self._supervisor.run(job)
        del self._goals[key]
        if job.cancelled and wait_until(lambda: handle.is_cancel_requested, 1):
            handle.canceled()
        elif summary.reason.code in AS_ASKED:
            handle.succeed()
        else:
            handle.abort()
        return self.result_of(job, summary)

    def _health(self) -> diagnostics.Health:
        status = self._supervisor.board.status
        keys = ("state", "recipe", "attempts", "successes", "set_aside")
        values = {key: getattr(status, key) for key in keys}
        values["ending"] = ending = status.ending.code
        if status.missing:
            return diagnostics.ERROR, f"Waiting for {', '.join(status.missing)}.", values
        if status.activity == DISK_FULL:
            return diagnostics.ERROR, status.activity, values
        if ending in ("", *AS_ASKED):
            return diagnostics.OK, status.activity, values
        level = diagnostics.WARN if ending in _ENDINGS_TO_LOOK_AT else diagnostics.ERROR
        return level, status.ending.message, values
