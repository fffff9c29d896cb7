"""Where TF has the flange now, for the commands that have no frame's stamp to go by."""

import contextlib
import time
from collections.abc import Iterator, Sequence

import numpy as np
from rclpy.node import Node
from scipy.spatial.transform import Rotation

from bin_picking.checks.findings import Finding
from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose, invert
from bin_picking.motion.arm.model import ArmModel
from bin_picking.outcomes import Code
from bin_picking.ros.drivers.tf import TfListener
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.settings.arm import ArmConfig

_MODEL_TOLERANCE = (0.0005, np.radians(0.1))
_CALIBRATION = (0.001, 0.01)  # Two models of one UR differ by between these; a TCP is set further.
_DELAY = 2.0  # The longest that TF may lag.


class FlangeListener:
    def __init__(self, node: Node, arm: ArmConfig, timeout: float) -> None:
        self._clock, self._tf, self._timeout = node.get_clock(), TfListener(node), timeout
        self._frames = (arm.base_frame, arm.flange_frame)

    def pose(self) -> Pose:
        """base_T_flange at some time during this call."""
        deadline = time.monotonic() + self._timeout
        wait_until(lambda: self._tf.tree.has_moving_links, self._timeout)
        while True:  # A publisher that is found late does not reach back to the first try.
            try:
                return self._tf.lookup(*self._frames, self._clock.now().nanoseconds * 1e-9, _DELAY)
            except CellError:
                if time.monotonic() > deadline:
                    raise

    def check(self, model: ArmModel, joints: Sequence[float]) -> Iterator[Finding]:
        """Whether TF, and a UR's own controller, have the flange of an arm at rest where we do."""
        ours = model.flange_pose(joints)
        change = invert(ours) @ self.pose()
        shift, turn = (
            np.linalg.norm(change[:3, 3]),
            Rotation.from_matrix(change[:3, :3]).magnitude(),
        )
        message = (
            f"TF and arm.model differ on the flange's pose by {shift * 1e3:.1f} mm and "
            f"{np.degrees(turn):.2f}°."
        )
        if np.less_equal((shift, turn), _MODEL_TOLERANCE).all():
            yield Finding("tf", "ok", message)
        else:
            fix = "Give arm.model the driver's own URDF, and each cell a TF of its own."
            yield Finding("tf", "error", message, fix)
        lately = self._clock.now().nanoseconds * 1e-9 - 0.05
        if (tcp := self._tf.known(self._frames[0], "tool0_controller", lately)) is None:
            return
        shift = np.linalg.norm((ours - tcp)[:3, 3])
        message = f"The robot has its own tool {shift * 1e3:.1f} mm from arm.model's flange."
        if shift > _CALIBRATION[1]:
            yield Finding("tf", "warning", message, "To compare them, set the pendant's TCP to 0.")
        elif shift > _CALIBRATION[0]:
            yield Finding("tf", "error", message, "Give the URDF the result of ur_calibration.")

    def close(self) -> None:
        self._tf.close()


def require_tf_agrees(node: Node, arm: ArmConfig, model: ArmModel, joints: list[float]) -> None:
    """If TF gives the flange at all."""
    findings: list[Finding] = []
    with contextlib.closing(FlangeListener(node, arm, 3.0)) as flange:
        try:
            findings += flange.check(model, joints)
        except CellError as error:
            if error.code != Code.NO_TRANSFORM:
                raise
    for finding in findings:
        if finding.level == "error":
            raise CellError(Code.CHECK_FAILED, f"{finding.message} {finding.fix}")
