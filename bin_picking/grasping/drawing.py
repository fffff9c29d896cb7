"""Grasps drawn over the depth image that they came from."""

from collections.abc import Sequence

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.outcomes import Code
from bin_picking.perception.scene.scene import Scene

_Colour = tuple[int, int, int]
_BEST, _OTHERS, _REFUSED = (60, 255, 60), (0, 170, 255), (40, 40, 255)
_SHIFT = 4  # OpenCV draws at sixteenths of a pixel.


def draw_grasps(scan: Scan, grasps: Sequence[Grasp], gripper: Gripper) -> Array:
    """A BGR picture: the shaded depth, each hand's footprint with its rank, the best in green."""
    picture = shade_depth(scan)
    for rank, grasp in reversed(list(enumerate(grasps, 1))):
        _draw(picture, scan, grasp, gripper, _BEST if rank == 1 else _OTHERS, str(rank))
    return picture


def draw_choice(
    scene: Scene, grasps: Sequence[Grasp], codes: Sequence[str], gripper: Gripper
) -> Array:
    """The bin, with the grasp that the planner took in green, and those it turned down in red."""
    scan, picture = scene.scan, shade_depth(scene.scan)
    for grasp, code in zip(grasps, codes, strict=False):
        _draw(picture, scan, grasp, gripper, _BEST if code == Code.OK else _REFUSED, "")
    if scene.bin is None:
        return picture
    corners = np.mgrid[-0.6:0.6:2j, -0.6:0.6:2j, 0:1:2j].reshape(3, -1).T * scene.bin.size
    camera_T_bin = invert(scan.base_T_camera) @ scene.bin.base_T_bin
    pixels = scan.camera.project(transform_points(camera_T_bin, corners)).clip(0).astype(int)
    (left, top), (right, bottom) = pixels.min(axis=0), pixels.max(axis=0)
    return around if (around := picture[top:bottom, left:right]).size else picture


def _draw(
    picture: Array, scan: Scan, grasp: Grasp, gripper: Gripper, colour: _Colour, label: str
) -> None:
    zoom = max(1, round(scan.camera.width / 800))
    weight = 2 * zoom if colour == _BEST else zoom
    camera_T_grasp = invert(scan.base_T_camera) @ grasp.base_T_grasp
    for outline in _footprint(gripper, grasp.opening):
        pixels = scan.camera.project(transform_points(camera_T_grasp, outline))
        corners = np.rint(pixels * (1 << _SHIFT)).astype(np.int32)
        cv2.polylines(picture, [corners], True, colour, weight, cv2.LINE_AA, _SHIFT)
    u, v = grasp.pixel
    cv2.circle(picture, (u, v), weight + 1, colour, -1, cv2.LINE_AA)
    font = cv2.FONT_HERSHEY_SIMPLEX
    cv2.putText(picture, label, (u + 5, v - 5), font, 0.4 * zoom, colour, zoom, cv2.LINE_AA)


def shade_depth(scan: Scan) -> Array:
    """Grey relief, lighter where nearer and dark at edges. Missing readings are dark blue."""
    seen = np.isfinite(scan.depth)
    picture = np.full((*seen.shape, 3), (60, 25, 15), np.uint8)
    if seen.any() and min(seen.shape) > 1:
        near, far = np.percentile(scan.depth[seen], (1, 97))
        depth = np.where(seen, scan.depth, far).astype(np.float32)
        down, right = np.gradient(cv2.medianBlur(depth, 3))
        slope = np.hypot(down, right) * scan.camera.fx / depth
        nearness = np.clip((far - depth) / max(far - near, 0.05 * far), 0, 1)
        grey = (110 + 140 * nearness) * (0.35 + 0.65 / np.sqrt(1 + 0.5 * slope**2))
        picture[seen] = grey[seen, None]
    return picture


def _footprint(gripper: Gripper, opening: float) -> list[Array]:
    """Closed outlines in the grasp frame: the fingertips and their paths, or the pad."""
    if not isinstance(gripper, FingerGripper):
        turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        return [gripper.pad_diameter / 2 * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])]
    end = np.array([(-1, -1, 1), (1, -1, 1), (1, 1, 1), (-1, 1, 1)]) / 2
    size = (gripper.finger_width, gripper.finger_thickness, gripper.finger_length)
    tips = [transform_points(finger.pose, end * size) for finger in gripper.fingers(opening)]
    return tips + [np.array([tip[:2].mean(axis=0), (0, 0, 0)]) for tip in tips]
