"""`cell/find_grasps`: ranked grasps in a chosen frame, for those with their own robot program."""

import threading
from collections.abc import Callable
from dataclasses import replace

import bin_picking.msg as msg
import bin_picking.srv as srv
from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose, invert, make_pose
from bin_picking.geometry.scan import Scan
from bin_picking.outcomes import Code
from bin_picking.ros.convert.messages import grasp_set_to_msg, make_header
from bin_picking.ros.drivers.tf import TfListener
from bin_picking.ros.proxies.perception import RemotePerception
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.node import CellNode


class GraspService:
    """`perception_for` takes a recipe's name, and raises a `CellError` to refuse the request."""

    def __init__(self, node: CellNode, perception_for: Callable[[str], RemotePerception]) -> None:
        self._node, self._perception_for = node, perception_for
        self._base = node.cell.arm.base_frame
        self._tf: TfListener | None = None  # Following TF costs CPU, so it waits to be needed.
        self._lock = threading.Lock()
        node.create_service(
            srv.FindGrasps, "~/find_grasps", self._answer, callback_group=node.blocking
        )

    def _answer(
        self, request: srv.FindGrasps.Request, response: srv.FindGrasps.Response
    ) -> srv.FindGrasps.Response:
        frame = request.frame or self._base
        try:
            with self._lock:
                perception = self._perception_for(request.recipe)
                self._follow(frame)
                scan = perception.capture()
                _, found = perception.find(scan)
                frame_T_base = self._frame_T_base(frame, scan)
        except CellError as error:
            response.outcome = msg.Outcome(code=error.code, message=str(error))
            return response
        grasps = tuple(
            replace(
                grasp,
                base_T_grasp=frame_T_base @ grasp.base_T_grasp,
                base_T_part=None if grasp.base_T_part is None else frame_T_base @ grasp.base_T_part,
            )
            for grasp in found.grasps[: request.top or None]
        )
        response.grasps = grasp_set_to_msg(
            replace(found, grasps=grasps, graspability=None), make_header(scan.stamp, frame)
        )
        response.outcome = msg.Outcome(code=Code.OK, message=perception.note)
        return response

    def _follow(self, frame: str) -> None:
        """Make sure that TF's history of this frame begins before the scan's stamp."""
        if frame in (self._base, self._node.cell.camera.frame):
            return
        self._tf = self._tf or TfListener(self._node)
        tree, now = self._tf.tree, self._node.now
        wait_until(lambda: tree.lookup(frame, self._base, now() - 0.1) is not None, 3.0)

    def _frame_T_base(self, frame: str, scan: Scan) -> Pose:
        if frame == self._node.cell.camera.frame:
            return invert(scan.base_T_camera)
        if frame == self._base or self._tf is None:
            return make_pose()
        return self._tf.lookup(frame, self._base, scan.stamp)
