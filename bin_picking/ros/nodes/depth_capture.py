"""The node `depth_capture`: on request, one fresh frame of the driver's becomes a scan."""

import itertools
import time
from dataclasses import replace

import numpy as np

import bin_picking.msg as msg
import bin_picking.srv as srv
from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Array, Pose, invert
from bin_picking.geometry.scan import Scan
from bin_picking.io.files.photographs import as_grey
from bin_picking.io.messages.images import image_from_msg
from bin_picking.outcomes import Code
from bin_picking.perception.scene.fusion import fused
from bin_picking.ros.convert.depth import read_frame
from bin_picking.ros.convert.messages import scan_to_msg
from bin_picking.ros.drivers.camera import CameraDriver, Frame
from bin_picking.ros.drivers.tf import TfListener
from bin_picking.ros.runtime import diagnostics, qos
from bin_picking.ros.runtime.node import CellNode, run_node

_TRIES = 3  # To catch a wrist camera at rest.
_STILL = 0.002  # Metres that a point half a metre ahead may shift during an exposure.


class DepthCapture(CellNode):
    def __init__(self) -> None:
        super().__init__("depth_capture")
        camera = self.cell.camera
        self._driver = CameraDriver(self, camera)
        self._tf = TfListener(self) if camera.mount == "wrist" or camera.pose is None else None
        self._ids = itertools.count(time.time_ns() // 10**6)  # They rise across restarts too.
        self._last = msg.Outcome(code=Code.OK, message="Ready.")
        self._scans = self.create_publisher(msg.Scan, "scan", qos.LATCHED)
        self.create_service(srv.Capture, "~/capture", self._capture, callback_group=self.blocking)
        diagnostics.report_health(self, self._health)

    def _capture(
        self, request: srv.Capture.Request, response: srv.Capture.Response
    ) -> srv.Capture.Response:
        try:
            self.cell.recipe(request.recipe)
            camera, recipe = self.cell.camera, self.cell.recipe_name(request.recipe)
            scans = [self._scan() for _ in range(camera.frames if request.further_look else 1)]
            if len({scan.depth.shape for scan in scans}) > 1:
                raise CellError(Code.BAD_FRAME, "The camera changed the size of its frames.")
            scan = replace(fused(scans), further_look=request.further_look)
            response.scan = scan_to_msg(scan, self.cell.arm.base_frame, recipe, camera.frame)
        except InputError as error:
            response.outcome = msg.Outcome(code=Code.UNKNOWN_RECIPE, message=f"There is {error}.")
        except CellError as error:
            self.get_logger().error(str(error))
            response.outcome = self._last = msg.Outcome(code=error.code, message=str(error))
        else:
            self._scans.publish(response.scan)
            response.outcome = self._last = msg.Outcome(code=Code.OK, message="Scanned.")
        return response

    def _scan(self) -> Scan:
        config = self.cell.camera
        for _ in range(_TRIES):
            frame = self._driver.fresh_frame()
            self._check_frame_name(frame)
            if (base_T_camera := self._pose_if_still(frame)) is not None:
                depth, camera = read_frame(frame.data, frame.info, config)
                grey = self._grey(frame, depth.shape)
                return Scan(depth, camera, base_T_camera, next(self._ids), frame.stamp, grey)
        raise CellError(Code.CAMERA_MOVING, "The camera kept moving while it took its frames.")

    def _grey(self, frame: Frame, shape: tuple[int, ...]) -> Array | None:
        if (picture := frame.intensity) is None:
            return None
        topic = self.cell.camera.intensity_topic
        if (picture.height, picture.width) != shape:
            raise CellError(
                Code.BAD_FRAME,
                f"{topic} is {picture.width}×{picture.height}, but the depth is {shape[1]}×"
                f"{shape[0]}; choose a picture from the depth's own sensor.",
            )
        try:
            return as_grey(image_from_msg(picture), blue_first=picture.encoding.startswith("bgr"))
        except InputError as error:
            raise CellError(Code.BAD_FRAME, f"{topic}: {error}.") from None

    def _check_frame_name(self, frame: Frame) -> None:
        # Depth aligned to the colour camera, say, would put every grasp centimetres off.
        name, expected = frame.data.header.frame_id.lstrip("/"), self.cell.camera.frame
        if name and name != expected:
            raise CellError(
                Code.WRONG_FRAME,
                f"The camera's data is in {name!r}, but camera.frame is {expected!r}.",
            )

    def _pose_if_still(self, frame: Frame) -> Pose | None:
        """base_T_camera at the frame's stamp, if it was the same throughout the exposure."""
        camera, arm = self.cell.camera, self.cell.arm
        mount_T_camera = camera.pose.matrix() if camera.pose else np.eye(4)
        if self._tf is None:
            return mount_T_camera
        mount = arm.flange_frame if camera.pose else camera.frame
        base_T_camera = self._tf.lookup(arm.base_frame, mount, frame.stamp) @ mount_T_camera
        base_T_earlier = self._tf.known(arm.base_frame, mount, frame.earliest)
        if base_T_earlier is None:
            return None
        change = invert(base_T_earlier @ mount_T_camera) @ base_T_camera - np.eye(4)
        shift = np.linalg.norm(change @ (0.2, 0.2, 0.5, 1.0))
        return base_T_camera if shift < _STILL else None

    def _health(self) -> diagnostics.Health:
        values = {"topic": self.cell.camera.data_topic, "last_capture": self._last.code}
        if not self._driver.is_present():
            return diagnostics.ERROR, "The camera's driver is not running.", values
        level = diagnostics.OK if self._last.code == Code.OK else diagnostics.ERROR
        return level, self._last.message, values


def main() -> None:
    run_node(DepthCapture)


if __name__ == "__main__":
    main()
