"""The force at the wrist, from a force-torque sensor broadcaster."""

import math
import threading
import time

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.node import Node

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array
from bin_picking.outcomes import Code
from bin_picking.ros.drivers.readings import Readings
from bin_picking.settings.arm import ArmConfig

_AXES = ("x", "y", "z")
_OLDEST = 2.0  # Seconds.


class WristSensor:
    """One that the cell file names, or that has been heard once, must keep streaming."""

    def __init__(self, node: Node, config: ArmConfig, stop: threading.Event) -> None:
        self._readings = Readings(
            node, WrenchStamped, config.wrench_topic, _force_in, Code.NO_WRENCH, stop
        )
        self._is_required = "wrench_topic" in config.model_fields_set
        self._force: Array | None = None
        self._heard_at = -math.inf

    def force(self) -> Array | None:
        if news := self._readings.news():
            self._hear([news[axis] for axis in _AXES])
        elif self._force is None and self._is_required:
            self._hear(self._readings.fresh(_AXES))
        elif self._force is not None and time.monotonic() > self._heard_at + _OLDEST:
            raise CellError(Code.NO_WRENCH, f"{self._readings.topic} has fallen silent.")
        return self._force

    def _hear(self, force: list[float]) -> None:
        self._force, self._heard_at = np.array(force), time.monotonic()


def _force_in(message: WrenchStamped) -> dict[str, float]:
    force = {axis: getattr(message.wrench.force, axis) for axis in _AXES}
    return force if math.isfinite(sum(force.values())) else {}  # Mock hardware sends NaN.
