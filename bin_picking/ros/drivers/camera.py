"""Getting one fresh frame out of a camera driver, whether it streams or waits for a trigger."""

import importlib
import math
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

from bin_picking.errors import CellError, InputError
from bin_picking.outcomes import Code
from bin_picking.ros.convert.depth import frame_type
from bin_picking.ros.convert.messages import time_from_msg
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.settings.camera import CameraConfig

_MATCHING_TIME = 0.5  # For a driver to notice a new subscriber, which we cannot observe.
_INFO_DELAY = 0.5  # How long a frame's own CameraInfo is awaited before an older one will do.
_CLOCK_TOLERANCE = 0.05


@dataclass(frozen=True)
class Frame:
    data: Image | CompressedImage | PointCloud2
    info: CameraInfo | None
    stamp: float
    earliest: float  # The exposure lies between this time and the stamp.
    intensity: Image | None = None


class _Topic:
    """A subscription whose reliability matches the publisher's.

    A reliable subscriber hears nothing from a best-effort driver, and a best-effort one loses
    large frames that a reliable driver would have sent again.
    """

    def __init__(self, node: Node, kind: Any, name: str, reliability: str, retained: bool) -> None:
        self.name = node.resolve_topic_name(name)
        self.arrivals: deque[tuple[float, Any]] = deque(maxlen=1)  # ROS time, and the message.
        self.opened = 0.0
        self._news = threading.Event()
        self._node, self._kind, self._retained = node, kind, retained
        self._reliability = reliability
        self._subscription: Any = None
        self._qos: QoSProfile | None = None

    def open(self) -> bool:
        """Subscribe, or do so anew if the driver has changed. False if nothing publishes."""
        offers = [each.qos_profile for each in self._node.get_publishers_info_by_topic(self.name)]
        if not offers:
            return False
        wanted = self._reliability
        offered = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        qos = QoSProfile(depth=1)
        if wanted == "best_effort" or (wanted == "auto" and not offered):
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if self._retained and all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers):
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        if self._qos is None or qos != self._qos:
            self.close()
            self._qos, self.opened = qos, time.monotonic()
            subscribe = self._node.create_subscription
            self._subscription = subscribe(self._kind, self.name, self._hear, qos)
        return True

    def wait(self, timeout: float, since: float = -math.inf) -> bool:
        """Whether a message is there in time, which arrived no sooner than the ROS time `since`."""
        arrivals = self.arrivals
        return wait_until(lambda: arrivals and arrivals[-1][0] >= since, timeout, news=self._news)

    def close(self) -> None:
        if self._subscription is not None:
            assert self._node.executor
            self._node.executor.create_task(self._node.destroy_subscription, self._subscription)
        self._subscription = self._qos = None

    def _hear(self, message: Any) -> None:
        self.arrivals.append((_now(self._node), message))
        self._news.set()


class CameraDriver:
    """The driver that the cell file's `camera` section describes.

    A stream is subscribed to only during a capture, which spares both sides the traffic. With
    `picture`, the frames are those of `image_topic`, not of the depth.
    """

    def __init__(self, node: Node, config: CameraConfig, picture: bool = False) -> None:
        self._node, self._config = node, config
        topic = config.image_topic if picture else config.data_topic
        if topic is None:
            raise InputError("camera.image_topic is not set")
        self._needs_info = picture or config.source == "depth"
        kind = Image if picture else frame_type(config)
        self._data = _Topic(node, kind, topic, config.reliability, retained=False)
        self._info = _Topic(node, CameraInfo, config.info_topic, "auto", retained=True)
        self._intensity: _Topic | None = None
        if config.intensity_topic and not picture:
            self._intensity = _Topic(node, Image, config.intensity_topic, "auto", retained=False)
        self._topics = list(filter(None, (self._data, self._info, self._intensity)))
        self._lock = threading.Lock()
        self._trigger: ServiceCaller | None = None
        service, request = config.trigger_service, config.trigger_type
        if picture and config.image_trigger_service:
            service, request = config.image_trigger_service, config.image_trigger_type or request
        if service:
            self._trigger_type = service_type(request)
            self._trigger = ServiceCaller(node, self._trigger_type, service, "camera")

    def is_present(self) -> bool:
        publishes = self._node.count_publishers(self._data.name) > 0
        return publishes and (self._trigger is None or self._trigger.is_ready())

    def fresh_frame(self) -> Frame:
        """A frame exposed after this call began."""
        with self._lock:  # Otherwise one caller could be given the frame that another triggered.
            try:
                return self._capture()
            finally:
                self._data.arrivals.clear()
                if self._trigger is None:
                    for topic in self._topics:
                        topic.close()

    def _capture(self) -> Frame:
        config = self._config
        if not wait_until(self._data.open, config.timeout):
            raise CellError(Code.CAMERA_UNAVAILABLE, f"Nothing publishes {self._data.name}.")
        # A driver that was killed and started again is there twice, until DDS misses the first.
        if not wait_until(lambda: self._node.count_publishers(self._data.name) < 2, config.timeout):
            advice = "give each camera a name of its own"
            raise CellError(Code.TWO_CAMERAS, f"Several nodes publish {self._data.name}; {advice}.")
        if not wait_until(self._info.open, config.timeout if self._needs_info else 0):
            self._do_without_info()
        if self._intensity and not wait_until(self._intensity.open, config.timeout):
            raise CellError(Code.NO_INTENSITY, f"Nothing publishes {self._intensity.name}.")
        if self._trigger:  # These drivers publish a frame only to those already subscribed.
            opened = max(topic.opened for topic in self._topics)
            time.sleep(max(0.0, opened + _MATCHING_TIME - time.monotonic()))
        asked = _now(self._node)
        if self._trigger:
            answer = self._trigger.call(self._trigger_type.Request(), config.timeout)
            if not getattr(answer, "success", True) or getattr(answer, "error_code", False):
                why = getattr(answer, "message", "") or getattr(answer, "error_description", "")
                raise CellError(Code.CAMERA_REJECTED, f"{self._trigger.name} failed: {why}")
        data = self._await_frame(self._data, asked)
        stamp = time_from_msg(data.header.stamp)
        earliest = asked if self._trigger else stamp - config.latency
        intensity = self._intensity and self._await_frame(self._intensity, asked)
        return Frame(data, self._await_info(asked), stamp, earliest, intensity)

    def _await_frame(self, topic: _Topic, asked: float) -> Any:
        refusal = CellError(
            Code.CAMERA_TIMEOUT, f"{topic.name} sent nothing in {self._config.timeout:g} s."
        )
        deadline = time.monotonic() + self._config.timeout
        while (left := deadline - time.monotonic()) > 0:
            if topic.wait(left):
                arrival, data = topic.arrivals.pop()
                stamp = time_from_msg(data.header.stamp)
                if self._is_fresh(asked, stamp, arrival):
                    return data
                refusal = CellError(
                    Code.STALE_FRAME,
                    f"No frame on {topic.name} was surely taken after the request: the last "
                    f"was stamped {stamp - arrival:+.2f} s from its arrival. Check both clocks.",
                )
        raise refusal

    def _is_fresh(self, asked: float, stamp: float, arrival: float) -> bool:
        if min(stamp, arrival) < asked + self._config.latency:
            return False
        # On a clock that runs ahead, a stream's old frames would look new.
        ahead = stamp - arrival > self._config.latency + _CLOCK_TOLERANCE
        return self._trigger is not None or not ahead

    def _await_info(self, asked: float) -> CameraInfo | None:
        arrivals = self._info.arrivals
        if self._node.count_publishers(self._info.name):
            self._info.wait(_INFO_DELAY, asked)
            self._info.wait(self._config.timeout)
        if not arrivals:
            self._do_without_info()
            return None
        return arrivals[-1][1]

    def _do_without_info(self) -> None:
        if self._needs_info:
            raise CellError(Code.NO_CAMERA_INFO, f"No intrinsics came on {self._info.name}.")


def _now(node: Node) -> float:
    return float(node.get_clock().now().nanoseconds * 1e-9)


def service_type(name: str) -> Any:
    package, _, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.srv"), kind)
    except (ImportError, AttributeError):
        raise InputError(
            f"camera.trigger_type: {name} is not installed; source the driver's workspace"
        ) from None
