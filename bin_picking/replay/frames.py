"""A bag's frames as scans: the cell's own, or those of a plain camera driver."""

import heapq
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose
from bin_picking.geometry.scan import Scan
from bin_picking.io.bags.message_types import decode
from bin_picking.io.bags.reader import Bag
from bin_picking.io.bags.records import Record
from bin_picking.io.files.cameras import read_camera, read_cloud_camera
from bin_picking.io.files.depth_units import choose_scale, in_metres
from bin_picking.io.messages import Message
from bin_picking.io.messages.clouds import cloud_points
from bin_picking.io.messages.frames import frame_values, is_cloud
from bin_picking.io.messages.images import depth_values
from bin_picking.io.messages.intrinsics import camera_from_msg
from bin_picking.io.messages.scans import scan_from_msg
from bin_picking.io.messages.stamps_and_poses import time_from_msg
from bin_picking.io.messages.transforms import TransformTree
from bin_picking.replay import topics
from bin_picking.replay.options import Options
from bin_picking.settings.cell import CellConfig

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_GROUND_FRAME = re.compile(r"(.*[/_])?(world|map|odom|ground|table|base(_link|_footprint)?)")
_TF_DELAY = 2 * 10**9  # Nanoseconds by which a frame's transform may follow it.


@dataclass(frozen=True, eq=False)
class Frame:
    id: int  # A scan's own id, or else the frame's number, from 1.
    time: int  # Nanoseconds, by the recorder's clock.
    scan: Scan | None
    recipe: str = ""
    problem: str = ""  # Why there is no scan.


class Frames:
    """Every frame of the bag's depth topic, in order. `notes` says what had to be inferred."""

    def __init__(self, bag: Bag, options: Options, cell: CellConfig | None) -> None:
        self.topic = topics.depth_topic(
            bag, options.topic, cell.camera.data_topic if cell else None
        )
        self.are_scans = bag.topics[self.topic].type == topics.SCAN
        self.notes: list[str] = []
        self._bag = bag
        if not self.are_scans:
            self._driver = _DriverFrames(bag, self.topic, options, cell, self.notes)
        elif options.camera or options.depth_scale or options.info_topic:
            raise InputError(
                f"{self.topic} holds scans, which have their own intrinsics and unit; leave out "
                "--camera, --info-topic and --depth-scale"
            )

    def __iter__(self) -> Iterator[Frame]:
        """If no frame at all can be read, that is bad input, and none is given."""
        frames, unread = self._scans() if self.are_scans else self._driver.frames(), []
        for frame in frames:
            unread.append(frame)
            if frame.scan is not None:
                yield from unread
                yield from frames
                return
        raise InputError(f"{self._bag.path}: {self.topic}: {unread[0].problem}")

    def _scans(self) -> Iterator[Frame]:
        seen = set()
        for number, record in enumerate(self._bag.records([self.topic]), 1):
            scan_id = number  # Until the message says.
            try:
                message = decode(record)
                if (scan_id := message.id) not in seen:  # A latched scan can be heard twice.
                    seen.add(scan_id)
                    yield Frame(scan_id, record.time, scan_from_msg(message), message.recipe)
            except InputError as error:
                yield Frame(scan_id, record.time, None, problem=str(error))
            except (AttributeError, TypeError, ValueError):
                raise InputError(
                    f"{self._bag.path}: its Scan is not one that this release knows"
                ) from None


class _DriverFrames:
    """What `depth_capture` would have made of each frame."""

    def __init__(
        self, bag: Bag, topic: str, options: Options, cell: CellConfig | None, notes: list[str]
    ) -> None:
        self._bag, self._topic, self._cell, self._notes = bag, topic, cell, notes
        self._camera_file, self._scale = options.camera, options.depth_scale
        is_cloud = bag.topics[topic].type == topics.CLOUD
        self._distorted = "rect" not in topic.replace("direct", "").rpartition("depth")[2]
        configured_info = None
        if cell and topics.is_named(topic, cell.camera.data_topic):
            self._distorted, configured_info = cell.camera.distorted, cell.camera.info_topic
            self._scale = self._scale or (
                cell.camera.cloud_scale if is_cloud else cell.camera.depth_scale
            )
        self._scale = self._scale or self._realsense_scale()

        self._info: Record | None = None
        self._last: Array | None = None
        if not options.camera:
            if info := topics.info_topic(bag, topic, options.info_topic, configured_info):
                self._info = bag.topics[info].first
                notes.append(f"intrinsics from {info}")
            elif not is_cloud:
                raise InputError(f"{bag.path}: {topic} has no CameraInfo; give --camera FILE")

        self._tree = TransformTree()
        needs_tf = cell and (cell.camera.mount == "wrist" or cell.camera.pose is None)
        self._tf = bag.topics_of_type(*TF_TYPES) if needs_tf else []

    def frames(self) -> Iterator[Frame]:
        static = [topic for topic in self._tf if topic.endswith("tf_static")]
        for record in self._bag.records(static) if static else ():
            self._hear_tf(record, static=True)
        wanted = {self._topic, *self._tf} - {*static}
        if self._info:
            wanted.add(self._info.channel.topic)
        waiting: deque[tuple[int, Record, Record | None]] = deque()
        count, info = 0, self._info
        # A script may have written one topic after another.
        streams = (self._bag.records([topic]) for topic in sorted(wanted - {self._topic}))
        for record in heapq.merge(
            *streams, self._bag.records([self._topic]), key=attrgetter("time")
        ):
            while waiting and (not self._tf or record.time > waiting[0][1].time + _TF_DELAY):
                yield self._frame(*waiting.popleft())
            if record.channel.topic == self._topic:
                count += 1
                waiting.append((count, record, info))
            elif record.channel.topic in self._tf:
                self._hear_tf(record, static=False)
            else:
                info = record
        yield from (self._frame(*rest) for rest in waiting)

    def _hear_tf(self, record: Record, static: bool) -> None:
        try:
            self._tree.add(decode(record).transforms, static)
        except InputError as error:
            self._bag.warn(str(error))

    def _frame(self, number: int, record: Record, info: Record | None) -> Frame:
        try:
            message = decode(record)
            name = message.header.frame_id.lstrip("/")
            if is_cloud(message):
                self._check_frame(name)
            if self._cell and name not in ("", optical := self._cell.camera.frame):
                raise InputError(f"the depth is in {name!r:.60}, but camera.frame is {optical!r}")
            values, camera = frame_values(message, self._camera(message, info))
            if self._last is not None and np.array_equal(values, self._last, equal_nan=True):
                self._bag.warn(f"frozen_frame: {self._topic} repeats a picture with a new stamp")
            self._last, stamp = values, time_from_msg(message.header.stamp)
            scan = Scan(self._in_metres(values), camera, self._pose(stamp), number, stamp)
        except InputError as error:
            return Frame(number, record.time, None, problem=str(error))
        return Frame(number, record.time, scan)

    def _check_frame(self, name: str) -> None:
        """Seen from below, a pile is a pile of pits, and no picture would show the mistake."""
        base, optical = (
            (self._cell.arm.base_frame, self._cell.camera.frame) if self._cell else (None, None)
        )
        if name == base or _GROUND_FRAME.fullmatch(name):
            raise InputError(
                f"the cloud is in the frame {name!r}, not in the camera's optical frame; record "
                "the driver's own cloud"
            )
        if name != optical and "optical" not in name.lower():
            self._bag.warn(
                f"the cloud's frame {name!r:.60} is taken to be the camera's optical frame (z "
                "forward, x right, y down); in any other, the results are wrong"
            )

    def _camera(self, frame: Message, info: Record | None) -> Camera | None:
        if not self._camera_file:
            return camera_from_msg(decode(info), self._distorted) if info else None
        if is_cloud(frame) and min(frame.height, frame.width) <= 1:
            return read_cloud_camera(self._camera_file, cloud_points(frame))
        shape = (frame.height, frame.width) if is_cloud(frame) else depth_values(frame).shape
        return read_camera(self._camera_file, shape[1], shape[0])

    def _in_metres(self, values: Array) -> Array:
        """The unit is inferred once, and then holds for the whole bag."""
        scale = choose_scale(values, self._scale)
        if self._scale is None and scale is not None:
            unit = "metres" if scale == 1 else "millimetres"
            self._notes.append(f"depth taken as {unit}; --depth-scale overrides this")
        self._scale = scale
        return in_metres(values, scale or 1.0)

    def _realsense_scale(self) -> float | None:
        """The RealSense Viewer records its unit, which on a D405 is a tenth of a millimetre."""
        sensor = self._topic.partition("/Depth_")[0]
        topic = f"{sensor}/option/Depth Units/value"
        if topic not in self._bag.topics_of_type("std_msgs/msg/Float32"):
            return None
        self._notes.append(f"the unit of depth from {topic}")
        return float(f"{self._bag.first_message(topic).data:.6g}")

    def _pose(self, stamp: float) -> Pose:
        """Without a cell, the base frame is the camera's own."""
        if self._cell is None:
            return np.eye(4)
        camera, arm = self._cell.camera, self._cell.arm
        mount_T_camera = camera.pose.matrix() if camera.pose else np.eye(4)
        if camera.pose and camera.mount == "fixed":
            return mount_T_camera
        mount = arm.flange_frame if camera.pose else camera.frame
        if (base_T_mount := self._tree.lookup(arm.base_frame, mount, stamp)) is None:
            raise InputError(
                f"the bag's TF does not say where {mount!r} was in {arm.base_frame!r}; record tf "
                "and tf_static too"
            )
        return base_T_mount @ mount_T_camera
