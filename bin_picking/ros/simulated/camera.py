"""A camera's driver, as the cell file's preset describes it."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from std_msgs.msg import Header

from bin_picking.geometry.scan import Scan
from bin_picking.ros.convert.messages import bytes_of, camera_to_msg, image_to_msg, make_header
from bin_picking.ros.drivers.camera import service_type
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.simulated.runner import Runner
from bin_picking.settings.camera import CameraConfig

_PAUSE = 0.15  # Between a stream's frames; so one who wants only one can leave before the next.
_STALE_BY = 600.0


def depth_message(scan: Scan, config: CameraConfig, header: Header) -> Image:
    values = scan.depth / config.metres_per_unit(config.encoding)
    if config.encoding == "16UC1":
        values = np.where(values < 2**16 - 1, values.round(), 0)
    elif config.preset == "photoneo":
        values = np.nan_to_num(values)
    return image_to_msg(values, config.encoding, header)


def cloud_message(scan: Scan, config: CameraConfig, header: Header) -> PointCloud2:
    """A triggered camera's cloud has a point for each pixel, and a stream's only the valid ones."""
    points = scan.camera.unproject(scan.depth) / config.cloud_scale
    if config.trigger_service is None:
        points = points[np.isfinite(scan.depth)][None]
    elif config.preset == "photoneo":
        points = np.nan_to_num(points)
    height, width = points.shape[:2]
    return PointCloud2(
        header=header,
        height=height,
        width=width,
        fields=[
            PointField(name=axis, offset=4 * index, datatype=PointField.FLOAT32, count=1)
            for index, axis in enumerate("xyz")
        ],
        point_step=16,
        row_step=16 * width,
        is_dense=config.trigger_service is None,
        data=bytes_of(np.pad(points, ((0, 0), (0, 0), (0, 1))).astype("<f4")),
    )


class CameraServer:
    """Frames are made only while someone subscribes. `on_scan` hears of each."""

    def __init__(self, node: CellNode, runner: Runner, on_scan: Callable[[Scan], None]) -> None:
        self._node, self._runner, self._on_scan = node, runner, on_scan
        self._config = config = node.cell.camera
        self._one_at_a_time = threading.Lock()
        self._last: Scan | None = None
        # A stream keeps its last frame, which looks new to a subscriber that asks for it.
        profile = QoSProfile(depth=1) if config.trigger_service else qos.LATCHED
        if config.reliability == "best_effort":
            profile = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._info = node.create_publisher(CameraInfo, config.info_topic, QoSProfile(depth=1))
        self._outputs = [
            (node.create_publisher(Image, config.depth_topic, profile), depth_message),
            (node.create_publisher(PointCloud2, config.cloud_topic, profile), cloud_message),
        ]
        if config.trigger_service:
            kind = service_type(config.trigger_type)
            node.create_service(
                kind, config.trigger_service, self._trigger, callback_group=node.blocking
            )

    def stream(self, running: Callable[[], bool]) -> None:
        while self._config.trigger_service is None and running():
            if self._listeners():
                time.sleep(self._config.latency)
                self._send_frame()
                time.sleep(_PAUSE)
            else:
                if self._info.get_subscription_count():
                    self._send_info(make_header(self._node.now(), self._config.frame))
                time.sleep(0.02)

    def _trigger(self, _: Any, response: Any) -> Any:
        self._send_frame()
        if hasattr(response, "success"):
            response.success = True
        return response

    def _listeners(self) -> list[tuple[Any, Any]]:
        return [output for output in self._outputs if output[0].get_subscription_count()]

    def _send_frame(self) -> None:
        with self._one_at_a_time:
            with self._runner.locked():
                fault = self._runner.fault
                stamp = self._node.now() - (_STALE_BY if fault == "camera_stale" else 0.0)
                header = make_header(stamp, self._config.frame)
                listeners = [] if fault == "camera_silent" else self._listeners()
                develop = self._runner.cell.camera.expose() if listeners else None
            scan = develop and ((fault == "camera_frozen" and self._last) or develop())
            self._last = scan or self._last
            self._send_info(header)
            if scan:
                if fault == "camera_blank":
                    scan.depth[:] = np.nan
                for publisher, convert in listeners:
                    publisher.publish(convert(scan, self._config, header))
                self._on_scan(scan)

    def _send_info(self, header: Header) -> None:
        self._info.publish(camera_to_msg(self._runner.cell.camera.sensor.camera, header))
