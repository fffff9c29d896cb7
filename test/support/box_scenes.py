"""Scans of boxes, ray-cast in closed form, so that they owe nothing to the simulator."""

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box
from bin_picking.perception.scene.segmentation import find_scenes, segment

CAMERA = Camera(640, 480, 700.0, 700.0, 319.5, 239.5)
BIN = Bin(make_pose(), (0.2, 0.14, 0.07))
TABLE = Box("table", make_pose((0, 0, -0.015)), (2.0, 2.0, 0.02))


def block(x=0.0, y=0.0, size=(0.06, 0.02, 0.015), yaw=0.0, z=0.0):
    """A block that rests at height z."""
    return Box("block", pose_from_rpy((x, y, z + size[2] / 2), (0, 0, yaw)), size)


def looking_down(tilt=0.0, distance=0.5, at=(0.0, 0.0)):
    return pose_from_rpy((*at, 0), (np.pi + tilt, 0, 0)) @ make_pose((0, 0, -distance))


def scan_of(boxes, base_T_camera=None, noise=0.0002, camera=CAMERA, seed=0):
    base_T_camera = looking_down() if base_T_camera is None else base_T_camera
    rays = camera.unproject(np.ones((camera.height, camera.width), np.float32))
    depth = np.full(rays.shape[:2], np.inf, np.float32)
    for box in boxes:
        box_T_camera = (invert(box.pose) @ base_T_camera).astype(np.float32)
        enter, leave = -np.inf, np.inf
        for axis in range(3):
            speed, start = rays @ box_T_camera[axis, :3] + 1e-12, box_T_camera[axis, 3]
            a, b = ((sign * box.size[axis] / 2 - start) / speed for sign in (-1, 1))
            enter, leave = np.maximum(enter, np.minimum(a, b)), np.minimum(leave, np.maximum(a, b))
        depth = np.where((enter < leave) & (enter > 0), np.minimum(depth, enter), depth)
    depth = depth + np.random.default_rng(seed).normal(0, noise, depth.shape)
    return Scan(np.where(np.isfinite(depth), depth, np.nan).astype("f4"), camera, base_T_camera)


def only_scene(scan, bin=None, roi=None):
    """In `bin`, or in the one bin or table that the scan shows."""
    (scene,) = [segment(scan, bin)] if bin else find_scenes(scan, roi)
    return scene


def points_inside(solid, base_T_frame, points, shrink=0.0):
    """How many of the points lie inside a box or cylinder that is given in another frame."""
    local = transform_points(invert(base_T_frame @ solid.pose), points)
    if isinstance(solid, Box):
        return int((np.abs(local) < np.array(solid.size) / 2 - shrink).all(axis=1).sum())
    radial = np.hypot(local[:, 0], local[:, 1]) < solid.radius - shrink
    return int((radial & (np.abs(local[:, 2]) < solid.length / 2 - shrink)).sum())
