"""The node `cell`: the operator's controls, and the task that they start. It idles until then."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter

import bin_picking.action as action
from bin_picking.errors import InputError
from bin_picking.ros.convert.messages import outcome_to_msg, pose_from_msg
from bin_picking.ros.runtime.node import run_node
from bin_picking.ros.runtime.state_files import log_file
from bin_picking.ros.supervision.grasp_service import GraspService
from bin_picking.ros.supervision.guide_service import GuideService
from bin_picking.ros.supervision.job import Job
from bin_picking.ros.supervision.recipe_watch import RecipeWatch
from bin_picking.ros.supervision.supervisor import Supervisor
from bin_picking.ros.supervision.task_node import TaskNode
from bin_picking.settings.cell import CellConfig
from bin_picking.tasks.empty_bin import Summary


class Cell(TaskNode):
    def __init__(self) -> None:
        super().__init__("cell")
        self._supervisor = supervisor = Supervisor(self, log_file(self))

        self._declare("recipe", supervisor.board.status.recipe, "The recipe of the tasks to come.")
        self._declare("speed", self.cell.arm.speed, "Share of the full speed, from the next move.")
        self.add_on_set_parameters_callback(self._check_parameters)
        self.add_post_set_parameters_callback(self._apply_parameters)

        self.offer(supervisor, action.EmptyBin, "~/empty_bin")
        self.button("pick_one", lambda: self.run_in_background(supervisor.begin(max_attempts=1)))
        self.button("dry_run", lambda: self.run_in_background(supervisor.begin(dry_run=True)))
        self.button("fetch", lambda: self.run_in_background(supervisor.begin(fetch=True)))
        self.button("load", supervisor.load)
        self.button("new_tray", supervisor.new_tray)
        GraspService(self, supervisor.idle_perception)
        GuideService(self, supervisor)
        self._recipes = RecipeWatch(self, supervisor)

    def start(self) -> None:
        super().start()
        self.executor.start_thread(lambda: self._recipes.serve(self._closing))

    def take_recipes(self, old: CellConfig) -> None:
        self._supervisor.take_recipes()

    def begin_goal(self, goal: Any) -> Job:
        limits, target = (goal.max_attempts, goal.dry_run, goal.fetch), goal.target
        return self._supervisor.begin(goal.recipe, *limits, *map(pose_from_msg, target))

    def feedback_of(self, job: Job, status: Any) -> Any:
        return action.EmptyBin.Feedback(status=status)

    def result_of(self, job: Job | None, summary: Summary) -> Any:
        return action.EmptyBin.Result(
            outcome=outcome_to_msg(summary.reason),
            attempts=summary.attempts,
            successes=summary.successes,
            set_aside=summary.set_aside,
        )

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


def main() -> None:
    run_node(Cell)


if __name__ == "__main__":
    main()
