"""Hands behind a gripper action controller, or behind a valve and a part-present signal."""

import math
import threading
import time
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from control_msgs.action import GripperCommand, ParallelGripperCommand
from rclpy.node import Node
from std_msgs.msg import Bool
from std_srvs.srv import SetBool

from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grippers import FingerGripper, Gripper, ThreeFingerOpeningGripper
from bin_picking.motion.execution.drivers import Check, HandDriver, no_check
from bin_picking.outcomes import Code
from bin_picking.ros.drivers.readings import Readings, listen_to_joints
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller, raise_if_set, wait_until
from bin_picking.settings.arm import FingersConfig, HandConfig, VacuumConfig

STILL_DISTANCE, _PROGRESS = 1e-4, 5e-4
STILL_TIMES = (0.04, 0.5)  # The least and the most for which fingers must rest to have stopped.
PRESENT, OUTPUT = "the part-present signal", "the output for the valve"


def make_hand(
    node: Node, config: HandConfig, gripper: Gripper, joints: Readings, stop: threading.Event
) -> HandDriver:
    if isinstance(gripper, FingerGripper):
        if topic := config.fingers.joint_states_topic:
            joints = listen_to_joints(node, topic, stop)
        return GripperAction(node, config.fingers, gripper, joints, stop)
    valve = UrValve if config.vacuum.interface == "ur_io" else SetBoolValve
    return valve(node, config.vacuum, stop)


class _Motion:
    """When the fingers came nearer to their goal. A slow serial line reports that in steps.

    On a part they may chatter or creep for as long as they press, which is no progress.
    """

    def __init__(self, gap: float, goal: float) -> None:
        self._first, self._goal, self._left = gap, goal, abs(gap - goal)
        self.has_moved, self.changes = False, [time.monotonic()]

    def note(self, gap: float) -> None:
        self.has_moved |= abs(gap - self._first) > STILL_DISTANCE
        if (left := abs(gap - self._goal)) < self._left - _PROGRESS:
            self._left = left
            self.changes.append(time.monotonic())

    def has_stopped(self) -> bool:
        pauses = np.diff(self.changes[1:])
        longest = 2.5 * pauses.max() if len(pauses) > 1 else math.inf
        return bool(time.monotonic() - self.changes[-1] > np.clip(longest, *STILL_TIMES))


class GripperAction:
    """The action's status says little: a grip on a part is aborted, and one on nothing succeeds.
    So all is judged by where the fingers are."""

    def __init__(
        self,
        node: Node,
        config: FingersConfig,
        gripper: FingerGripper,
        joints: Readings,
        stop: threading.Event,
    ) -> None:
        narrowest, widest = config.stroke[0][0], config.stroke[-1][0]
        if narrowest > gripper.closed_opening + 1e-9 or widest < gripper.max_opening - 1e-9:
            raise InputError(
                f"hand.fingers.stroke covers openings of {narrowest:g} to {widest:g} m, but the "
                f"gripper's are {gripper.closed_opening:g} to {gripper.max_opening:g} m"
            )
        self._config, self._joints, self._stop = config, joints, stop
        self._effort = float(gripper.force if config.effort is None else config.effort)
        spreads = isinstance(gripper, ThreeFingerOpeningGripper)
        self._stroke_end = gripper.max_opening if spreads else gripper.closed_opening
        self._ends = gripper.closed_opening, gripper.max_opening
        self._parallel = config.interface == "parallel_gripper_command"
        kind = ParallelGripperCommand if self._parallel else GripperCommand
        self._action = ActionCaller(node, kind, config.action, "gripper")
        self._gripped = self._is_open = False

    def release(self, opening: float, effort: float = 1.0) -> None:
        self._gripped = self._is_open = False
        self._move_to(opening, effort)
        if not self._is_at(opening):
            raise CellError(
                Code.GRIPPER_BLOCKED,
                f"The fingers stopped at {self.finger_gap() * 1000:.1f} mm on their way to "
                f"{opening * 1000:.1f} mm; check them, and hand.fingers.stroke.",
            )
        self._is_open = abs(opening - self._stroke_end) > 2 * self._config.tolerance

    def grip(self, check: Check = no_check) -> None:
        was_open, self._is_open = self._is_open, False
        if not self._move_to(self._stroke_end, check=check) and was_open:
            # A driver whose link is down repeats its last position, which would pass for a part.
            raise CellError(Code.GRIPPER_BLOCKED, "The fingers did not move; check their link.")
        self._gripped = True

    def is_holding(self) -> bool:
        return (
            self._gripped and abs(self.finger_gap() - self._stroke_end) > self._config.empty_within
        )

    def may_be_holding(self) -> bool:
        opening = self.finger_gap()
        return min(abs(opening - end) for end in self._ends) > self._config.empty_within

    def finger_gap(self) -> float:
        return self._config.opening_at(*self._joints.fresh([self._config.joint]))

    def _move_to(self, opening: float, effort: float = 1.0, check: Check = no_check) -> bool:
        """Whether the fingers moved at all. It returns once they have arrived or stopped.

        A driver that reports no velocity has every move called a stall at once, and a controller's
        default tolerance lets it succeed early.
        """
        config, motion = self._config, _Motion(self.finger_gap(), opening)

        def follow() -> None:
            raise_if_set(self._stop)
            check()
            if (position := self._joints.news().get(config.joint)) is not None:
                motion.note(config.opening_at(position))

        status, result = self._action.run(
            self._goal(opening, effort * self._effort), config.timeout, follow
        )
        if status != GoalStatus.STATUS_SUCCEEDED and not result.stalled:
            raise CellError(Code.GRIPPER_ABORTED, f"{self._action.name} did not finish its move.")

        def has_ended() -> bool:
            check()
            motion.note(now := self.finger_gap())
            return abs(now - opening) <= STILL_DISTANCE or motion.has_stopped()

        if not wait_until(has_ended, config.timeout, self._stop):
            raise CellError(Code.GRIPPER_TIMEOUT, "The fingers do not come to rest.")
        return motion.has_moved

    def _goal(self, opening: float, effort: float) -> Any:
        position = self._config.position_at(opening)
        if self._parallel:
            goal = ParallelGripperCommand.Goal()
            goal.command.name, goal.command.position = [self._config.joint], [position]
            goal.command.effort = [effort]
        else:
            goal = GripperCommand.Goal()
            goal.command.position, goal.command.max_effort = position, effort
        return goal

    def _is_at(self, opening: float) -> bool:
        return abs(self.finger_gap() - opening) <= self._config.tolerance


class _Valve:
    def __init__(self, node: Node, config: VacuumConfig, kind: type, stop: threading.Event) -> None:
        self._config, self._stop = config, stop
        self._signals = Readings(
            node, kind, config.topic, self._decode, Code.NO_VACUUM_SIGNAL, stop
        )
        self._on: bool | None = None  # Not known until we have switched it.

    def release(self, opening: float, effort: float = 1.0) -> None:
        if self._on is not False:
            self._on = None
            self._switch(False)
            self._on = False
            pause(self._config.release_time, self._stop)

    def grip(self, check: Check = no_check) -> None:
        self._on = True
        self._switch(True)
        if self._config.sensor:
            wait_until(self.is_holding, self._config.grip_time, self._stop)
        else:
            pause(self._config.grip_time, self._stop)

    def is_holding(self) -> bool:
        return bool(self._on) and (not self._config.sensor or self._read(PRESENT))

    def may_be_holding(self) -> bool:
        return not self._config.sensor or self._read(PRESENT)

    def finger_gap(self) -> float:
        return 0.0

    def _read(self, signal: str) -> bool:
        return bool(self._signals.fresh([signal], self._config.timeout)[0])

    def _ask(self, service: ServiceCaller, request: object) -> None:
        if not service.call(request, self._config.timeout, self._stop).success:
            raise CellError(Code.VACUUM_REJECTED, f"{service.name} did not switch the valve.")

    def _decode(self, message: Any) -> dict[str, float]:
        raise NotImplementedError

    def _switch(self, on: bool) -> None:
        raise NotImplementedError


class SetBoolValve(_Valve):
    def __init__(self, node: Node, config: VacuumConfig, stop: threading.Event) -> None:
        super().__init__(node, config, Bool, stop)
        self._service = ServiceCaller(node, SetBool, config.service, "vacuum")

    def _decode(self, message: Any) -> dict[str, float]:
        return {PRESENT: message.data}

    def _switch(self, on: bool) -> None:
        self._ask(self._service, SetBool.Request(data=on))


class UrValve(_Valve):
    def __init__(self, node: Node, config: VacuumConfig, stop: threading.Event) -> None:
        try:
            from ur_msgs.msg import IOStates
            from ur_msgs.srv import SetIO
        except ImportError:
            raise InputError("hand.vacuum.interface ur_io needs the package ur_msgs") from None
        super().__init__(node, config, IOStates, stop)
        self._request = SetIO.Request
        self._service = ServiceCaller(node, SetIO, config.service, "vacuum")

    def may_be_holding(self) -> bool:
        return self._read(OUTPUT) and super().may_be_holding()

    def _decode(self, message: Any) -> dict[str, float]:
        wiring = (
            (PRESENT, message.digital_in_states, self._config.present_pin),
            (OUTPUT, message.digital_out_states, self._config.output_pin),
        )
        return {name: pin.state for name, pins, wired in wiring for pin in pins if pin.pin == wired}

    def _switch(self, on: bool) -> None:
        pin, function = self._config.output_pin, self._request.FUN_SET_DIGITAL_OUT
        self._ask(self._service, self._request(fun=function, pin=pin, state=float(on)))
        # The driver answers with success even when the robot never confirmed the write.
        if not wait_until(lambda: self._read(OUTPUT) == on, self._config.timeout, self._stop):
            raise CellError(Code.VACUUM_UNCONFIRMED, f"The robot's output {pin} did not switch.")


def pause(seconds: float, stop: threading.Event) -> None:
    wait_until(lambda: False, seconds, stop)
