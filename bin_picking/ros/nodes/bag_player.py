"""The node `bag_player`: it feeds a bag's frames to the perception nodes, and draws their answers.

It cannot pass on a command, whatever the bag holds. It has no publisher but `scan`, TF, the
robot's description and RViz's drawings, and it builds each of those messages itself.
"""

import contextlib
import heapq
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from std_msgs.msg import String

import bin_picking.msg as msg
from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import pose_from_quaternion
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.bags.message_types import decode
from bin_picking.io.bags.reader import Bag
from bin_picking.io.bags.records import Record
from bin_picking.io.messages import Message
from bin_picking.replay.frames import TF_TYPES, Frame, Frames
from bin_picking.replay.options import Options
from bin_picking.replay.part_messages import poses_from_msg
from bin_picking.ros.convert.messages import (
    grasp_set_from_msg,
    scan_to_msg,
    scene_from_msg,
)
from bin_picking.ros.drivers.tf import Edge, TfPublisher
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.node import CellNode, run_node
from bin_picking.ros.rviz.view import View

_PATIENCE = 600.0  # For an answer. A node's first start includes compiling.
_DISCOVERY = 3.0  # Seconds for the others to answer: Fast DDS announces itself this often.
_LONGEST_PAUSE = 5.0  # The hours in which a cell stood idle are not played out.


class BagPlayer(CellNode):
    def __init__(self) -> None:
        super().__init__("bag_player")
        self._rate = self.setting("rate", 1.0, "How many times faster than it was recorded.")
        if not self._rate > 0:
            raise InputError(f"the rate must be above 0, not {self._rate:g}")
        options = Options(
            topic=self.setting("topic", "", "Of the depth; empty to find it.") or None,
            info_topic=self.setting("info_topic", "", "Of its CameraInfo.") or None,
            camera=self.setting("camera", "", "Intrinsics, in place of CameraInfo.") or None,
            depth_scale=self.setting("depth_scale", 0.0, "Metres a unit; 0 to infer it.") or None,
        )
        if not (path := self.setting("bag", "", "The bag to play.")):
            raise InputError("no bag; add --ros-args -p bag:=FOLDER")
        self._cleanup = contextlib.ExitStack()
        self._bag = self._cleanup.enter_context(Bag(Path(path)))
        self._frames = Frames(self._bag, options, self.cell)

        self._closing = threading.Event()
        self._view, self._tf = View(self), TfPublisher(self)
        self._scans = self.create_publisher(msg.Scan, "scan", qos.LATCHED)
        self._description = self.create_publisher(String, "robot_description", qos.LATCHED)
        self._scenes = self._latest(msg.Scene, "scene")
        self._parts = self._latest(msg.Parts, "parts")
        self._candidates = self._latest(msg.GraspSet, "candidates")
        # The last scan and TF stay latched, so an arm that comes after the bag's end counts too.
        self.create_timer(0.2, self._refuse_an_arm)

    def start(self) -> None:
        self.executor.start_thread(lambda: self._view.serve(self._closing))
        self.executor.start_thread(self._play)

    def close(self) -> None:
        self._closing.set()
        self._cleanup.close()

    def _latest(self, kind: type, topic: str) -> deque[Any]:
        kept: deque[Any] = deque(maxlen=1)
        self.create_subscription(kind, topic, lambda message: kept.append(message), qos.LATCHED)
        return kept

    def _play(self) -> None:
        self._closing.wait(_DISCOVERY)
        wait_until(lambda: self.count_publishers("candidates"), _PATIENCE, self._closing)
        count, earlier, due = 0, None, time.monotonic()
        sources: list[Iterable[Record | Frame]] = [self._surroundings(), self._frames]
        for event in heapq.merge(*sources, key=lambda one: one.time):
            pause = 0.0 if earlier is None else (event.time - earlier) * 1e-9 / self._rate
            earlier = event.time
            due = max(due + min(max(pause, 0.0), _LONGEST_PAUSE), time.monotonic() - 0.1)
            if self._closing.wait(max(0.0, due - time.monotonic())):
                return
            self._refuse_an_arm()
            if isinstance(event, Frame):
                count += self._show_frame(event)
            else:
                self._show_surroundings(event)
        for remark in (*self._bag.warnings, *self._frames.notes):
            self.get_logger().warning(remark)
        self.get_logger().info(
            f"Played {count} frames of {self._frames.topic}. The last stays in view."
        )

    def _refuse_an_arm(self) -> None:
        """Started by hand beside a working cell, old scans and TF would mislead it."""
        action = self.resolve_topic_name(self.cell.arm.trajectory_action)
        if (
            self.count_publishers(f"{action}/_action/status")
            or "arm_executor" in self.get_node_names()
        ):
            raise CellError(
                "arm_present",
                "An arm is on this ROS domain, so no bag is played. Use replay.launch.py, which "
                "makes a domain of its own.",
            )

    def _surroundings(self) -> Iterator[Record]:
        topics = [
            t
            for t in self._bag.topics_of_type(*TF_TYPES)
            if t.rpartition("/")[2] in ("tf", "tf_static")
        ]
        topics += [
            t
            for t in self._bag.topics_of_type("std_msgs/msg/String")
            if t.endswith("/robot_description")
        ]
        return self._bag.records(topics)

    def _show_surroundings(self, record: Record) -> None:
        try:
            message = decode(record)
            if record.channel.type not in TF_TYPES:
                self._description.publish(String(data=message.data))
            elif record.channel.topic.endswith("_static"):
                self._tf.send_static(map(_edge, message.transforms))
            else:
                self._tf.send(map(_edge, message.transforms), self.now())
        except ValueError as error:
            self._bag.warn(f"{record.channel.topic}: {error}")

    def _show_frame(self, frame: Frame) -> bool:
        """It waits for the last stage's answer, so that no frame is dropped."""
        if frame.scan is None:
            self.get_logger().warning(f"Frame {frame.id} cannot be read: {frame.problem}.")
            return False
        recipe = self.cell.recipe(frame.recipe)
        arm, camera = self.cell.arm, self.cell.camera
        self._scans.publish(scan_to_msg(frame.scan, arm.base_frame, frame.recipe, camera.frame))

        def is_answered() -> bool:
            ids = [m.scan.id for m in [*self._scenes]] + [m.scan_id for m in [*self._candidates]]
            ids += [m.scan_id for m in [*self._parts]] if recipe.cad else [frame.id]
            return ids == [frame.id] * 3

        if not wait_until(is_answered, _PATIENCE, self._closing):
            raise CellError("perception_timeout", f"The nodes did not answer frame {frame.id}.")
        found = grasp_set_from_msg(self._candidates[0])
        self._view.show_scene(
            recipe, scene_from_msg(self._scenes[0]), found, load_gripper(recipe.gripper)
        )
        if recipe.cad:
            self._view.show_parts(recipe, poses_from_msg(self._parts[0]))
        self.get_logger().info(
            f"Frame {frame.id}: {found.status.value}, {len(found.grasps)} grasps."
        )
        return True


def _edge(transform: Message) -> Edge:
    t, q = transform.transform.translation, transform.transform.rotation
    parent_T_child = pose_from_quaternion((t.x, t.y, t.z), (q.x, q.y, q.z, q.w))
    return (
        transform.header.frame_id.lstrip("/"),
        transform.child_frame_id.lstrip("/"),
        parent_T_child,
    )


def main() -> None:
    run_node(BagPlayer)


if __name__ == "__main__":
    main()
