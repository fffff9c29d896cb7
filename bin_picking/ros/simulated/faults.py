"""The faults that the simulated drivers can be given, by `sim_cell`'s parameter `fault`."""

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.outcomes import Code
from bin_picking.ros.simulated.runner import Runner

# Each with the code that the cell should give it.
FAULTS = {
    "camera_silent": Code.CAMERA_TIMEOUT,
    "camera_stale": Code.STALE_FRAME,
    "camera_blank": Code.NO_DATA,
    "camera_frozen": Code.FROZEN_FRAME,
    "tf_missing": Code.NO_TRANSFORM,
    "joints_silent": Code.NO_JOINT_STATES,
    "controller_rejects": "controller_rejected",
    "controller_aborts": Code.CONTROLLER_ABORTED,
    "controller_hangs": Code.ARM_STALLED,
    "protective_stop": Code.PROTECTIVE_STOP,
    "emergency_stop": Code.EMERGENCY_STOP,
    "program_paused": Code.ARM_STALLED,
    "bump": Code.REPEATED_CONTACT,
    "wrench_silent": Code.NO_WRENCH,
    "part_dropped": Code.DROPPED,
    "gripper_empty": Code.GRIP_EMPTY,
}
_ON_THE_WAY = 0.03  # How far from its grip, seen from above, the hand loses a part.


class Faults:
    """A fault lasts until the parameter is set again. One that takes a part strikes once."""

    def __init__(self, node: Node, runner: Runner) -> None:
        self._runner, self._world = runner, runner.world
        runner.cell.watchers.append(self._after_step)
        self._gripped_at: Array | None = None
        described = ParameterDescriptor(
            description=f"Empty, or one of {', '.join(FAULTS)}.", dynamic_typing=True
        )
        first = [node.declare_parameter("fault", "", described)]
        if not (verdict := self._check(first)).successful:
            raise InputError(verdict.reason)
        self._apply(first)
        node.add_on_set_parameters_callback(self._check)
        node.add_post_set_parameters_callback(self._apply)

    def _after_step(self) -> None:
        world = self._world
        if not world.hand.gripping:
            self._gripped_at = None
        elif self._gripped_at is None:
            self._gripped_at = world.base_T_grasp[:2, 3]
            if self._runner.fault == "gripper_empty":
                self._take_parts()
        elif self._runner.fault == "part_dropped":
            carried = np.linalg.norm(world.base_T_grasp[:2, 3] - self._gripped_at)
            if carried > _ON_THE_WAY:
                self._take_parts()

    def _take_parts(self) -> None:
        """Whatever is in the hand, or within its grasp, falls out of the cell."""
        world, self._runner.fault = self._world, ""
        for index, part in enumerate(world.parts):
            offset = world.part_pose(index)[:3, 3] - world.base_T_grasp[:3, 3]
            if np.linalg.norm(offset) < part.radius + 0.01:
                world.remove(index)

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        for parameter in parameters:
            if parameter.name == "fault" and parameter.value not in ("", *FAULTS):
                reason = f"no fault {parameter.value!r}; the faults are {', '.join(FAULTS)}"
                return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    def _apply(self, parameters: list[Parameter]) -> None:
        for parameter in parameters:
            if parameter.name == "fault":
                self._runner.fault = parameter.value
