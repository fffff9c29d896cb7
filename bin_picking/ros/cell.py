"""The node `cell`: the operator's controls, and the task that they start. It idles until then."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.action import ActionServer, CancelResponse
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

import bin_picking.action as action
import bin_picking.msg as msg
from bin_picking.errors import CellError, InputError
from bin_picking.learning.pick_log import default_log_path
from bin_picking.ros import diagnostics
from bin_picking.ros.calls import wait_until
from bin_picking.ros.conversions import outcome_to_msg
from bin_picking.ros.grasp_service import GraspService
from bin_picking.ros.node import CellNode, run_node
from bin_picking.ros.supervisor import DISK_FULL, Job, Supervisor
from bin_picking.tasks.empty_bin import Summary
from bin_picking.tasks.protocols import Outcome

_GOOD_ENDINGS = ("empty", "limit_reached", "dry_run")
_ENDINGS_TO_LOOK_AT = ("stopped", "nothing_pickable", "unreachable")  # Any other is a fault.


class Cell(CellNode):
    def __init__(self) -> None:
        super().__init__("cell")
        self._closing = threading.Event()
        self._supervisor = supervisor = Supervisor(self, self._log_file())
        self._goals: dict[bytes, Job | CellError] = {}

        self._declare("recipe", supervisor.status.recipe, "The recipe of the tasks to come.")
        self._declare("speed", self.cell.arm.speed, "Share of the full speed, from the next move.")
        self.add_on_set_parameters_callback(self._check_parameters)
        self.add_post_set_parameters_callback(self._apply_parameters)

        self._button("start", lambda: self._run_in_background(supervisor.begin()))
        self._button("pick_one", lambda: self._run_in_background(supervisor.begin(max_attempts=1)))
        self._button("dry_run", lambda: self._run_in_background(supervisor.begin(dry_run=True)))
        self._button("pause", supervisor.pause)
        self._button("resume", supervisor.resume)
        self._button("stop", supervisor.stop)
        GraspService(self, supervisor.idle_perception)
        ActionServer(
            self,
            action.EmptyBin,
            "~/empty_bin",
            self._execute,
            handle_accepted_callback=self._accept,
            cancel_callback=self._cancel,
        )
        diagnostics.report_health(self, self._health)

    def start(self) -> None:
        self.executor.start_thread(lambda: self._supervisor.view.serve(self._closing))

    def close(self) -> None:
        self._closing.set()
        self._supervisor.close()

    def _log_file(self) -> Path:
        chosen = self.setting("log", "", "The pick log, instead of the cell file's.")
        if named := chosen or self.cell.log:
            return Path(named)
        usual = default_log_path()  # Cells side by side each get one of their own.
        return usual.with_stem(usual.stem + self.get_namespace().rstrip("/").replace("/", "-"))

    def _declare(self, name: str, default: object, description: str) -> None:
        descriptor = ParameterDescriptor(description=description, dynamic_typing=True)
        parameters = [self.declare_parameter(name, default, descriptor)]
        if not (verdict := self._check_parameters(parameters)).successful:
            raise InputError(verdict.reason)
        self._apply_parameters(parameters)

    def _check_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        for name, value in ((each.name, each.value) for each in parameters):
            if name == "recipe" and not (isinstance(value, str) and value in self.cell.recipes):
                reason = f"no recipe {value!r}; the recipes are {', '.join(self.cell.recipes)}"
                return SetParametersResult(successful=False, reason=reason)
            if name == "speed" and not (type(value) in (int, float) and 0 < value <= 1):
                reason = f"speed must be above 0 and at most 1, not {value!r}"
                return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    def _apply_parameters(self, parameters: list[Parameter]) -> None:
        for parameter in parameters:
            if parameter.name == "recipe":
                self._supervisor.choose_recipe(parameter.value)
            elif parameter.name == "speed":
                self._supervisor.set_speed(float(parameter.value))

    def _button(self, name: str, press: Callable[[], None]) -> None:
        def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                press()
            except CellError as error:
                return Trigger.Response(success=False, message=f"{error.code}: {error}")
            return Trigger.Response(success=True)

        self.create_service(Trigger, f"~/{name}", answer)

    def _run_in_background(self, job: Job) -> None:
        self.executor.start_thread(lambda: self._supervisor.run(job))

    def _accept(self, handle: Any) -> None:
        # The job begins here, on the spinning thread, so that no stop can slip in before it.
        goal, key = handle.request, bytes(handle.goal_id.uuid)
        try:
            self._goals[key] = self._supervisor.begin(goal.recipe, goal.max_attempts, goal.dry_run)
        except CellError as refusal:
            self._goals[key] = refusal
        handle.execute()

    def _cancel(self, handle: Any) -> CancelResponse:
        job = self._goals.get(bytes(handle.goal_id.uuid))
        if not isinstance(job, Job):
            return CancelResponse.REJECT
        job.cancelled = True
        self._supervisor.stop(job)
        return CancelResponse.ACCEPT

    def _execute(self, handle: Any) -> action.EmptyBin.Result:
        job = self._goals[key := bytes(handle.goal_id.uuid)]
        if isinstance(job, CellError):
            summary = Summary(Outcome(job.code, str(job)), 0, 0)
        else:
            job.on_status = lambda now: handle.publish_feedback(
                action.EmptyBin.Feedback(status=now)
            )
            summary = self._supervisor.run(job)
        del self._goals[key]
        if (
            isinstance(job, Job)
            and job.cancelled
            and wait_until(lambda: handle.is_cancel_requested, 1)
        ):
            handle.canceled()
        elif summary.reason.code in _GOOD_ENDINGS:
            handle.succeed()
        else:
            handle.abort()
        return action.EmptyBin.Result(
            outcome=outcome_to_msg(summary.reason),
            attempts=summary.attempts,
            successes=summary.successes,
        )

    def _health(self) -> diagnostics.Health:
        status: msg.CellStatus = self._supervisor.status
        values = {key: getattr(status, key) for key in ("state", "recipe", "attempts", "successes")}
        values["ending"] = ending = status.ending.code
        if status.missing:
            return diagnostics.ERROR, f"Waiting for {', '.join(status.missing)}.", values
        if status.activity == DISK_FULL:
            return diagnostics.ERROR, status.activity, values
        if ending in ("", *_GOOD_ENDINGS):
            return diagnostics.OK, status.activity, values
        level = diagnostics.WARN if ending in _ENDINGS_TO_LOOK_AT else diagnostics.ERROR
        return level, status.ending.message, values


def main() -> None:
    run_node(Cell)


if __name__ == "__main__":
    main()
