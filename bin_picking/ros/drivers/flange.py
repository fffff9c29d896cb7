"""Where TF has the flange now, for the commands that have no frame's stamp to go by."""

import time

from rclpy.node import Node

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose
from bin_picking.ros.drivers.tf import TfListener
from bin_picking.settings.arm import ArmConfig

_DELAY = 2.0  # The longest that TF may lag.


class FlangeListener:
    def __init__(self, node: Node, arm: ArmConfig, timeout: float) -> None:
        self._clock, self._tf, self._timeout = node.get_clock(), TfListener(node), timeout
        self._frames = (arm.base_frame, arm.flange_frame)

    def pose(self) -> Pose:
        """base_T_flange at some time during this call."""
        deadline = time.monotonic() + self._timeout
        while True:  # A publisher that is found late does not reach back to the first try.
            try:
                return self._tf.lookup(*self._frames, self._clock.now().nanoseconds * 1e-9, _DELAY)
            except CellError:
                if time.monotonic() > deadline:
                    raise
