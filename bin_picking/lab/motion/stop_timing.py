"""Timing stop requests through the real nodes, on a simulated SCARA in a private ROS domain."""

import json
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from rclpy.node import Node
from rclpy.qos import qos_profile_action_status_default

from bin_picking.errors import CellError
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.outcomes import Code
from bin_picking.ros.client import CellClient
from bin_picking.ros.proxies.arm import RemoteArm
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.domain import private_domain
from bin_picking.ros.runtime.graph import SIMULATED_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.cell import CellConfig, load_cell

PATIENCE = 300.0
BEHIND_THE_WALL = pose_from_rpy((-0.5, -0.2, 0.28), (np.pi, 0.0, 0.0))  # For the flange.


def walled_off_cell(planner: str) -> dict[str, Any]:
    """The SCARA's cell, with a wall. The search for a way behind it lasts."""
    cell = load_cell("scara").model_dump(mode="json")
    cell["arm"]["planner"] = planner
    cell["fixtures"]["wall"] = {"pose": {"xyz": (0.0, -0.5, 0.5)}, "size": (0.01, 0.76, 1.0)}
    return cell


def time_stops(planner: str, count: int, seed: int) -> dict[str, Any]:
    rng, values = np.random.default_rng(seed), walled_off_cell(planner)
    with tempfile.TemporaryDirectory() as folder, private_domain():
        cell_file = Path(folder, "cell.yaml")
        cell_file.write_text(json.dumps(values | {"log": "picks.sqlite"}), "utf-8")
        with NodeProcesses(Path(folder)) as nodes, background_node() as node:
            for name in SIMULATED_NODES:
                nodes.start(name, {"cell": cell_file})
            timer = _StopTimer(node, CellConfig.model_validate(values))

            def started() -> bool:
                nodes.check()
                return timer.cell.is_ready()

            _expect(started, "the nodes did not start")
            searching = [timer.while_searching(rng.uniform(0.3, 1.2)) for _ in range(count)]
            moving = [timer.while_moving(rng.uniform(0.0, 0.1)) for _ in range(count)]
            return {
                "planner": timer.arm.planner,
                "stops": count,
                "milliseconds_while_moving": _spread(moving),
                "milliseconds_while_planning": _spread(searching),
            }


class _StopTimer:
    def __init__(self, node: Node, config: CellConfig) -> None:
        self._interrupt = threading.Event()
        self.cell, self.arm = CellClient(node), RemoteArm(node, self._interrupt)
        self._moving, self._cancelled_at = False, dict[bytes, float]()
        topic = f"{config.arm.trajectory_action}/_action/status"
        node.create_subscription(
            GoalStatusArray, topic, self._hear, qos_profile_action_status_default
        )

    def while_moving(self, delay: float) -> float:
        """From the call of the cell's stop service until the controller brakes or halts."""
        self.cell.set_speed(0.3)  # So that no move ends by itself first.
        self.cell.start()
        _expect(lambda: not self._is_idle(), "the task did not start")
        _expect(lambda: self._moving or self._is_idle(), "the arm did not move")
        if not self._moving and self.cell.status:
            raise CellError("check_failed", f"The task ended: {self.cell.status.ending.message}")
        time.sleep(delay)
        before, asked = len(self._cancelled_at), time.perf_counter()
        self.cell.stop()
        _expect(lambda: len(self._cancelled_at) > before, "the move was not cancelled")
        _expect(self._is_idle, "the task did not end")
        return max(self._cancelled_at.values()) - asked

    def while_searching(self, delay: float) -> float:
        """From the stop to the end of the move's goal, after which the arm cannot begin to move."""
        asked = []
        self._interrupt.clear()

        def stop() -> None:
            asked.append(time.perf_counter())
            self._interrupt.set()

        threading.Timer(delay, stop).start()
        try:
            self.arm.move_flange_to(BEHIND_THE_WALL)
        except CellError as error:
            if error.code != Code.STOPPED:
                raise
            return time.perf_counter() - asked[0]
        raise CellError("check_failed", "The search ended before the stop.")

    def _is_idle(self) -> bool:
        status = self.cell.status
        return bool(status and status.state == status.IDLE and not self._moving)

    def _hear(self, goals: GoalStatusArray) -> None:
        self._moving = any(goal.status == GoalStatus.STATUS_EXECUTING for goal in goals.status_list)
        for goal in goals.status_list:
            if goal.status in (GoalStatus.STATUS_CANCELED, GoalStatus.STATUS_ABORTED):
                key = bytes(goal.goal_info.goal_id.uuid)
                self._cancelled_at.setdefault(key, time.perf_counter())


def _expect(condition: Callable[[], bool], otherwise: str) -> None:
    if not wait_until(condition, PATIENCE):
        raise CellError("check_failed", f"The check cannot go on: {otherwise}.")


def _spread(seconds: list[float]) -> dict[str, float]:
    return {"median": round(float(np.median(seconds)) * 1000), "max": round(max(seconds) * 1000)}
