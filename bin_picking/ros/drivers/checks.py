"""Checks of the running drivers. They listen and take one scan, and command no arm or hand."""

import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rclpy.action import get_action_names_and_types
from rclpy.node import Node

from bin_picking import srv
from bin_picking.checks.findings import Finding, guarded
from bin_picking.checks.scan import check_bin
from bin_picking.grasping.grippers import FingerGripper, load_gripper
from bin_picking.motion.arm.model import ArmModel
from bin_picking.outcomes import Code
from bin_picking.ros.convert.depth import frame_type
from bin_picking.ros.convert.messages import scan_from_msg
from bin_picking.ros.drivers.flange import FlangeListener
from bin_picking.ros.drivers.readings import listen_to_joints
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.settings.cell import CellConfig

_START_TIMEOUT = 120.0
_GRIPPER_ACTIONS = {
    "gripper_command": "control_msgs/action/GripperCommand",
    "parallel_gripper_command": "control_msgs/action/ParallelGripperCommand",
}
_VALVES = {  # The service's type, and the topic's.
    "set_bool": ("std_srvs/srv/SetBool", "std_msgs/msg/Bool"),
    "ur_io": ("ur_msgs/srv/SetIO", "ur_msgs/msg/IOStates"),
}
_CAMERA_FIXES = {
    Code.DEPTH_UNITS: "A camera that sends millimetres needs 0.001.",
    Code.STALE_FRAME: "Synchronise the camera's computer with this one, or raise camera.latency.",
    Code.WRONG_FRAME: "Use the camera's own depth, not one aligned to colour, or set camera.frame.",
    Code.NO_TRANSFORM: "Set camera.pose from `bin-picking calibrate`, or publish it on TF.",
    Code.CAMERA_MOVING: "Let the arm come to rest.",
}


class DriverChecks:
    """`patience` is how many seconds each driver gets to show itself."""

    def __init__(self, node: Node, cell: CellConfig, patience: float) -> None:
        self._node, self._cell, self._patience = node, cell, patience
        self._tf = FlangeListener(node, cell.arm, patience)

    def run(self, cell_file: str, model: ArmModel | None) -> Iterator[Finding]:
        if model:
            fix = "Start the arm's driver, or check arm.joint_states_topic and the joints' names."
            yield from guarded("joints", self._arm(model), fix)
        yield self._offered(
            "controller",
            "arm.trajectory_action",
            self._cell.arm.trajectory_action,
            "control_msgs/action/FollowJointTrajectory",
        )
        yield from guarded("hand", self._hand(), "Check the hand's driver and the hand section.")
        yield from guarded("camera", self._camera(cell_file), "Check the camera section.")

    def _arm(self, model: ArmModel) -> Iterator[Finding]:
        joints = listen_to_joints(self._node, self._cell.arm.joint_states_topic, threading.Event())
        positions = joints.fresh(model.joint_names, self._patience)
        listed = ", ".join(f"{position:.4f}" for position in positions)
        if (np.abs(np.clip(positions, model.lower, model.upper) - positions) > 1e-3).any():
            message = f"The joints, at [{listed}], are outside the model's limits."
            yield Finding("joints", "error", message, "Jog them back, or check arm.joint_limits.")
        else:
            yield Finding("joints", "ok", f"The joints are at [{listed}].")
        fix = (
            "Run robot_state_publisher with /tf remapped into the cell's namespace. Check "
            "arm.base_frame, arm.flange_frame, and that the computers' clocks agree."
        )
        yield from guarded("tf", self._tf.check(model, positions), fix)

    def _hand(self) -> Iterator[Finding]:
        fingers, vacuum = self._cell.hand.fingers, self._cell.hand.vacuum
        grippers = [load_gripper(recipe.gripper) for recipe in self._cell.recipes.values()]
        has_fingers = {isinstance(gripper, FingerGripper) for gripper in grippers}
        if False in has_fingers:
            service, topic = _VALVES[vacuum.interface]
            yield self._offered("hand", "hand.vacuum.service", vacuum.service, service)
            if vacuum.sensor:
                yield self._offered("hand", "hand.vacuum.topic", vacuum.topic, topic)
        if True in has_fingers:
            kind = _GRIPPER_ACTIONS[fingers.interface]
            yield self._offered("hand", "hand.fingers.action", fingers.action, kind)
            topic = fingers.joint_states_topic or self._cell.arm.joint_states_topic
            joints = listen_to_joints(self._node, topic, threading.Event())
            opening = fingers.opening_at(*joints.fresh([fingers.joint], self._patience))
            yield Finding("hand", "ok", f"The fingers should now be {opening * 1e3:.1f} mm apart.")

    def _camera(self, cell_file: str) -> Iterator[Finding]:
        camera = self._cell.camera
        kind = f"sensor_msgs/msg/{frame_type(camera).__name__}"
        topic = self._offered("camera", f"camera.{camera.source}_topic", camera.data_topic, kind)
        yield topic
        if topic.level == "error":
            return
        answer = self._capture(cell_file)
        if (outcome := answer.outcome).code != Code.OK:
            fix = _CAMERA_FIXES.get(outcome.code, "Check the driver, and the camera section.")
            yield Finding("camera", "error", outcome.message, fix)
            return
        scan = scan_from_msg(answer.scan)
        yield Finding("camera", "ok", f"A {scan.camera.width}×{scan.camera.height} scan came.")
        for name in self._cell.bins:
            yield from check_bin(self._cell, name, scan)

    def _capture(self, cell_file: str) -> srv.Capture.Response:
        """From a `depth_capture` of our own, which reads the cell file as it is now.

        Its service and its scans are renamed, so that a running cell never takes them for its own.
        """
        name = f"{self._node.get_name()}_capture"
        capture = ServiceCaller(self._node, srv.Capture, f"{name}/capture", "depth_capture")
        with (
            tempfile.TemporaryDirectory() as logs,
            NodeProcesses(Path(logs), self._node.get_namespace()) as nodes,
        ):
            renamed = {"__node": name, "scan": f"{name}/scan"}
            nodes.start("depth_capture", {"cell": cell_file}, remappings=renamed)

            def has_started() -> bool:
                nodes.check()
                return capture.is_ready()

            wait_until(has_started, _START_TIMEOUT)
            return capture.call(srv.Capture.Request(), 10 * self._cell.camera.timeout)

    def _offered(self, check: str, key: str, name: str, kind: str) -> Finding:
        """Whether a driver offers this topic, service or action; if not, what it offers instead."""
        name = self._node.resolve_topic_name(name)
        if wait_until(lambda: kind in self._offers(kind).get(name, ()), self._patience):
            return Finding(check, "ok", f"{name} is there.")
        offers = self._offers(kind)
        if name in offers:
            message = f"{name} is of type {', '.join(offers[name])}, not {kind}."
            return Finding(check, "error", message, f"Change {key}, or the interface beside it.")
        others = [other for other, kinds in offers.items() if kind in kinds]
        fix = (
            f"Set {key} to one of {', '.join(sorted(others))}."
            if others
            else "Start its driver, and check --namespace and ROS_DOMAIN_ID."
        )
        return Finding(check, "error", f"Nothing offers {name}.", fix)

    def _offers(self, kind: str) -> dict[str, list[str]]:
        """Names and types. ROS lists a name that has only clients too, so those are left out."""
        node = self._node
        if "/action/" in kind:
            actions = get_action_names_and_types(node)
            return {
                n: types for n, types in actions if node.count_publishers(f"{n}/_action/status")
            }
        if "/srv/" in kind:
            services = node.get_service_names_and_types()
            return {name: types for name, types in services if node.count_services(name)}
        topics = node.get_topic_names_and_types()
        return {name: types for name, types in topics if node.count_publishers(name)}
