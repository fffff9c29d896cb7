"""Located parts, drawn over a picture of their scan."""

from collections.abc import Sequence

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.poses.matching.raster import render
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.perception.poses.part_pose import PartPose

_BEST, _OTHERS = (60, 255, 60), (0, 170, 255)
_AXES = ((0, 0, 255), (0, 200, 0), (255, 80, 0))  # x red, y green, z blue.


def draw_poses(picture: Array, scan: Scan, poses: Sequence[PartPose], model: PartModel) -> Array:
    """Onto a copy of a BGR picture: each part shaded, with its axes and rank; the best in green."""
    picture, camera, template = picture.copy(), scan.camera, model.template
    lens = np.array([camera.fx, camera.fy, camera.cx, camera.cy], float)
    u, v = np.moveaxis((camera.rays() * lens[:2] + lens[2:]).astype(np.float32), 2, 0)
    in_camera = [invert(scan.base_T_camera) @ pose.base_T_part for pose in poses]
    front = np.full(scan.depth.shape, np.inf)
    for rank, pose in enumerate(in_camera):
        camera_T_body = pose @ template.mesh_T_body
        drawn = render(template.vertices, template.faces, camera_T_body, lens, *scan.depth.shape)
        drawn = cv2.remap(drawn, u, v, cv2.INTER_NEAREST)  # Through the real lens.
        is_shown = (drawn[..., 3] > 0) & (drawn[..., 3] < front)
        front[is_shown] = drawn[is_shown, 3]
        colour = _OTHERS if rank else _BEST
        shade = 0.3 + 0.7 * abs(drawn[is_shown, 2:3])
        picture[is_shown] = 0.45 * picture[is_shown] + 0.55 * shade * colour
        contours, _ = cv2.findContours(
            is_shown.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE
        )
        cv2.drawContours(picture, contours, -1, colour, 1)
    arms = template.mesh_T_body[:3, 3] + np.eye(4, 3, -1) * model.diameter / 4
    for rank, pose in enumerate(in_camera, 1):
        centre, *ends = np.rint(camera.project(transform_points(pose, arms))).astype(int).tolist()
        for end, colour in zip(ends, _AXES, strict=True):
            cv2.line(picture, centre, end, colour, 1, cv2.LINE_AA)
        cv2.putText(
            picture, str(rank), centre, cv2.FONT_HERSHEY_SIMPLEX, 0.4, (255,) * 3, 1, cv2.LINE_AA
        )
    return picture
