"""A frame's grasps before and after, side by side."""

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.drawing import draw_grasps
from bin_picking.grasping.grippers import Gripper
from bin_picking.replay.results import Result, final_stage

_DRAWN = 5  # More would hide the parts.
_BANNER = 28
_AXIS = 0.03


def draw_results(scan: Scan, panels: dict[str, tuple[Result, Gripper]]) -> Array:
    """A BGR picture with a panel for each title."""
    return np.hstack([_panel(scan, title, *panel) for title, panel in panels.items()])


def _panel(scan: Scan, title: str, result: Result, gripper: Gripper) -> Array:
    stage = final_stage(result)
    camera_T_base = invert(scan.base_T_camera)
    # Results that were blessed with another camera pose can lie anywhere.
    ahead = [one for one in stage.found if transform_points(camera_T_base, one.position)[2] > 0.05]
    picture = draw_grasps(scan, [one.as_grasp() for one in ahead[:_DRAWN]], gripper)
    for part in result["parts"].found if "parts" in result else ():
        corners = transform_points(camera_T_base @ part.pose(), np.eye(4, 3, -1) * _AXIS / 2)
        if (corners[:, 2] > 0.05).all():
            origin, *ends = np.rint(scan.camera.project(corners)).astype(int).tolist()
            for end, colour in zip(ends, ((0, 0, 255), (0, 200, 0), (255, 80, 0)), strict=True):
                cv2.line(picture, origin, end, colour, 1, cv2.LINE_AA)
    picture = cv2.copyMakeBorder(picture, _BANNER, 0, 1, 1, cv2.BORDER_CONSTANT, value=(0, 0, 0))
    text = f"{title}: {stage.status or 'no result'}, {len(stage.found)} grasps"
    cv2.putText(
        picture, text, (6, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255, 255, 255), 1, cv2.LINE_AA
    )
    return picture
