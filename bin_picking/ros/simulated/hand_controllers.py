"""ros2_control's two gripper action controllers, and a pad's valve and part-present signal."""

import math
from typing import Any

from control_msgs.action import GripperCommand, ParallelGripperCommand
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from std_msgs.msg import Bool
from std_srvs.srv import SetBool

from bin_picking.errors import InputError
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.simulated.runner import GoalSlot, Runner
from bin_picking.sim.hands.fingers import Fingers
from bin_picking.sim.hands.pad import Pad

_UR_PINS = 18


class GripperServer:
    """A goal is a joint's position. Stalling on a part aborts it, and closing on nothing succeeds.

    With a `tolerance`, it succeeds that far from its goal, and the fingers go on moving.
    """

    def __init__(self, node: CellNode, runner: Runner, fingers: Fingers, tolerance: float) -> None:
        self._node, self._runner, self._fingers = node, runner, fingers
        self._config, self._tolerance = node.cell.hand.fingers, tolerance
        self._parallel = self._config.interface == "parallel_gripper_command"
        self._slot = GoalSlot(runner, lambda: fingers.move_to(fingers.opening))
        ActionServer(
            node,
            ParallelGripperCommand if self._parallel else GripperCommand,
            self._config.action,
            self._execute,
            goal_callback=self._consider,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            result_timeout=30,
        )

    def _consider(self, goal: Any) -> GoalResponse:
        positions = goal.command.position if self._parallel else [goal.command.position]
        if len(positions) != 1 or not math.isfinite(positions[0]):
            self._node.get_logger().error("Rejected a gripper goal: it needs one finite position.")
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _execute(self, goal: Any) -> Any:
        command, config, fingers = goal.request.command, self._config, self._fingers
        if self._parallel:
            target, effort = command.position[0], (command.effort or [0.0])[0]
        else:
            target, effort = command.position, command.max_effort
        # An effort from the cell file is in some controller's unit, which need not be newtons.
        force = effort if effort > 0 and config.effort is None else None

        def reached() -> bool:
            gap = abs(config.position_at(fingers.opening) - target)
            return gap < self._tolerance or fingers.is_at(config.opening_at(target))

        with self._runner.locked():
            ending = self._slot.pursue(
                goal,
                lambda: fingers.move_to(config.opening_at(target), force),
                lambda: reached() or not fingers.busy,
            )
            position, arrived = config.position_at(fingers.opening), reached()
        result = ParallelGripperCommand.Result() if self._parallel else GripperCommand.Result()
        if ending == "cancelled":
            goal.canceled()
            return result
        if self._parallel:
            result.state.name, result.state.position = [config.joint], [position]
        else:
            result.position = position
        result.reached_goal = ending == "done" and arrived
        result.stalled = ending == "done" and not arrived
        (goal.succeed if result.reached_goal else goal.abort)()
        return result


class ValveServer:
    """A SetBool service with a Bool topic, or the UR driver's SetIO with its IOStates."""

    def __init__(self, node: CellNode, runner: Runner, pad: Pad) -> None:
        self._runner, self._pad = runner, pad
        self._config = config = node.cell.hand.vacuum
        if config.interface == "ur_io":
            self._serve_ur(node)
            return
        node.create_service(SetBool, config.service, self._set_bool, callback_group=node.blocking)
        if config.sensor:
            present = node.create_publisher(Bool, config.topic, qos.RELIABLE)
            runner.reporters.append(lambda: present.publish(Bool(data=bool(pad.held))))

    def _switch(self, on: bool) -> None:
        """The answer waits for the air, since the caller's own wait is by the wall clock."""
        with self._runner.locked():
            self._pad.switch(on)
            self._runner.wait_until(lambda: not self._pad.busy)

    def _set_bool(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._switch(request.data)
        response.success = True
        return response

    def _serve_ur(self, node: CellNode) -> None:
        try:
            from ur_msgs.msg import Digital, IOStates
            from ur_msgs.srv import SetIO
        except ImportError:
            raise InputError("simulating the interface ur_io needs the package ur_msgs") from None
        config, states = self._config, IOStates()
        for pins in (states.digital_in_states, states.digital_out_states):
            pins.extend(Digital(pin=pin) for pin in range(_UR_PINS))

        def set_io(request: SetIO.Request, response: SetIO.Response) -> SetIO.Response:
            digital = request.fun == request.FUN_SET_DIGITAL_OUT
            response.success = digital and 0 <= request.pin < _UR_PINS
            if response.success:  # For any pin, whether or not the valve is wired to it.
                if request.pin == config.output_pin:
                    self._switch(bool(request.state))
                states.digital_out_states[request.pin].state = bool(request.state)
            return response

        def report() -> None:
            states.digital_in_states[config.present_pin].state = bool(self._pad.held)
            publisher.publish(states)

        publisher = node.create_publisher(IOStates, config.topic, qos.RELIABLE)
        node.create_service(SetIO, config.service, set_io, callback_group=node.blocking)
        self._runner.reporters.append(report)
