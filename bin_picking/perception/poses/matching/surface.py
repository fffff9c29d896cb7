"""A scan as matching sees it: through a pinhole, and no finer than the part needs."""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.poses.matching import normals
from bin_picking.perception.scene.noise import depth_noise, edge_blur

_PIXELS_ACROSS = 100  # Over the part's diameter. A finer scan is thinned to between this and twice.
_COARSE_ACROSS, _COARSE_PIXELS = 30, 150  # The fewest that still show a part's shape.
_FEWEST_ACROSS = 10
_BORDER = 8  # Pixels kept around the bin.
_MODEL_ERROR = 0.015  # Of the diameter: how far a real part, as a sensor sees it, is from its CAD.


class Surface(NamedTuple):
    """In the camera's frame. The images are (H, W), and hold NaN where there is no reading."""

    lens: Array  # fx, fy, cx, cy.
    oriented: Array  # (H, W, 6).
    nearest: Array  # The least depth within `slack`, or infinity.
    tolerance: Array  # How far a point may be from the part that it belongs to.
    along: Array  # Steps, as in `relief`.
    down: Array
    is_open: Array  # Where a part may be. The bin and surfaces too large for a part are closed.
    hidden: Array  # The points (N, 3) that only earlier views have seen.
    earlier: Array  # Their depth, or infinity.
    slack: int  # Pixels by which the sensor may misplace an edge.


def strides_for(scan: Scan, diameter: float, area: float) -> list[int]:
    """By how much to thin the scan: as little as is of use; and if it differs, as much as may be.

    A real sensor rounds edges and bends bright faces over several pixels. Thinned, it looks sharp.
    """
    camera, sample = scan.camera, scan.depth[::8, ::8]
    sample = sample[(sample > 0) & (sample < np.inf)]
    if len(sample) == 0:
        return [1]
    pixel, most = float(np.median(sample)) / camera.fx, max(1, camera.width // 300)
    coarse = round(min(diameter / _COARSE_ACROSS, (area / 4 / _COARSE_PIXELS) ** 0.5) / pixel)
    fine = int(np.clip(diameter / pixel / _PIXELS_ACROSS, 1, most))
    if (blur := edge_blur(scan.depth, 1 / camera.fx, depth_noise(scan.depth))) > 0.5:
        fine = max(fine, min(coarse, round(2 * (1 + blur))))
    return [fine, min(coarse, 4 * fine)] if coarse >= 2 * fine else [fine]


def surface_of(
    scan: Scan, diameter: float, stride: int, bin: Bin | None, known: Array | None
) -> Surface | None:
    """None if the scan could not show the part. `known` are points (N, 3) in the base frame."""
    camera_T_base = invert(scan.base_T_camera)
    camera_T_bin = None if bin is None else camera_T_base @ bin.base_T_bin
    depth, lens = _pinhole(scan, stride)
    if bin is not None and camera_T_bin is not None:
        depth, lens = _cropped(depth, lens, bin, camera_T_bin, diameter)
    depth = np.where((depth > 0) & (depth < np.inf), depth, np.nan).astype(np.float32)
    is_open = depth < diameter * lens[0] / _FEWEST_ACROSS
    if min(depth.shape) < _FEWEST_ACROSS or not is_open.any():
        return None

    is_read = is_open.copy()
    pixel = depth / np.float32(lens[0])
    across = diameter / np.median(pixel[is_open][::7])
    # Sensors smooth their noise into ripples, so it is measured at the scale of the part.
    every = int(np.clip(across / 50, 1, 3))
    noise = (
        np.interp(depth, *normals.noise_by_depth(depth[::every, ::every])).astype("f4") * depth**2
    )
    roughness = np.median((noise / pixel)[is_open][::7])
    reach = int(np.clip(min(max(3.5 * roughness + 0.5, across / 35), across / 15), 2, 5))
    along, down = normals.find_steps(depth, noise, float(lens[0]))
    oriented = normals.find_normals(depth, along, down, lens, reach)
    if bin is not None and camera_T_bin is not None:
        is_open &= _is_in(bin, invert(camera_T_bin), oriented, 2 * noise + pixel / 2)
    slack = 2 + int(across > 140)
    window = np.ones((2 * slack + 1, 2 * slack + 1), np.uint8)
    nearest = cv2.erode(np.where(np.isnan(depth), np.float32(np.inf), depth), window)
    # A scan is thinned because it is false at a finer scale, by about as much in depth.
    grain = pixel * (1 - 0.5 / stride)
    tolerance = np.sqrt((3 * noise) ** 2 + grain**2 + (_MODEL_ERROR * diameter) ** 2)
    tolerance[np.isnan(depth)] = np.median(tolerance[is_read][::7])
    points = np.empty((0, 3)) if known is None else transform_points(camera_T_base, known)
    hidden, earlier = _hidden(points, depth + tolerance, lens)
    return Surface(lens, oriented, nearest, tolerance, along, down, is_open, hidden, earlier, slack)


def pixels_of(surface: Surface, points: Array) -> tuple[Array, Array, Array]:
    """The row and column of each point (N, 3), clipped to the image, and whether it is in view."""
    return _pixels(points, surface.lens, *surface.is_open.shape)


def tolerance_in(surface: Surface, window: tuple[int, int, int, int]) -> float:
    """That of the foreground, between this top, bottom, left and right."""
    top, bottom, left, right = (max(side, 0) for side in window)
    few = surface.tolerance[
        top : bottom : (bottom - top) // 5 + 1, left : right : (right - left) // 5 + 1
    ]
    return float(np.sort(few, axis=None)[few.size // 3] if few.size else surface.tolerance[0, 0])


def _pixels(points: Array, lens: Array, height: int, width: int) -> tuple[Array, Array, Array]:
    u, v = np.rint(points[:, :2] / np.maximum(points[:, 2:3], 1e-6) * lens[:2] + lens[2:]).T
    rows, columns = v.clip(0, height - 1), u.clip(0, width - 1)
    return rows.astype(int), columns.astype(int), (rows == v) & (columns == u) & (points[:, 2] > 0)


def _pinhole(scan: Scan, stride: int) -> tuple[Array, Array]:
    camera, depth = scan.camera, scan.depth
    lens = np.array([camera.fx, camera.fy, camera.cx, camera.cy]) / stride
    if not any(camera.distortion):
        return depth[::stride, ::stride], lens
    return _undistorted(depth, camera, lens, stride)


def _undistorted(depth: Array, camera: Camera, lens: Array, stride: int) -> tuple[Array, Array]:
    rays, most = camera.rays(), np.array([camera.width, camera.height]) / stride
    rim = np.nan_to_num(np.vstack([rays[0], rays[-1], rays[:, 0], rays[:, -1]])) * lens[:2]
    first, last = np.maximum(rim.min(axis=0), -most), np.minimum(rim.max(axis=0), most)
    ideal = np.array([[lens[0], 0, -first[0]], [0, lens[1], -first[1]], [0, 0, 1]])
    size = (int(last[0] - first[0]) + 1, int(last[1] - first[1]) + 1)
    u, v = cv2.initUndistortRectifyMap(
        camera.matrix, np.array(camera.distortion), np.eye(3), ideal, size, cv2.CV_32FC1
    )
    return cv2.remap(depth, u, v, cv2.INTER_NEAREST), np.array([*lens[:2], *-first])


def _cropped(
    depth: Array, lens: Array, bin: Bin, camera_T_bin: Pose, diameter: float
) -> tuple[Array, Array]:
    x, y, z = bin.size
    corners = list(product((-x / 2, x / 2), (-y / 2, y / 2), (0, z + diameter)))
    seen = transform_points(camera_T_bin, corners)
    if seen[:, 2].min() <= 0:
        return depth, lens
    pixels = seen[:, :2] / seen[:, 2:] * lens[:2] + lens[2:]
    left, top = np.maximum(pixels.min(axis=0) - _BORDER, 0).astype(int)
    right, bottom = np.maximum(pixels.max(axis=0) + _BORDER, 0).astype(int)
    return depth[top:bottom, left:right], lens - (0, 0, left, top)


def _is_in(bin: Bin, bin_T_camera: Pose, oriented: Array, margin: Array) -> Array:
    x, y, z = np.moveaxis(transform_points(bin_T_camera.astype("f4"), oriented[..., :3]), 2, 0)
    inside = np.minimum(bin.size[0] / 2 - abs(x), bin.size[1] / 2 - abs(y))
    over_rim = (z > bin.size[2] + 3 * margin) & (inside > -bin.wall)
    return np.asarray((z > margin) & ((inside > margin / 2) | over_rim))


def _hidden(points: Array, seen_to: Array, lens: Array) -> tuple[Array, Array]:
    rows, columns, is_in_view = _pixels(points, lens, *seen_to.shape)
    is_hidden = is_in_view & ~(points[:, 2] <= seen_to[rows, columns])
    depth = np.full(seen_to.shape, np.inf, np.float32)
    np.minimum.at(depth, (rows[is_hidden], columns[is_hidden]), points[is_hidden, 2].astype("f4"))
    if is_hidden.any():  # The points are further apart than the pixels.
        depth = np.where(np.isinf(depth), cv2.erode(depth, np.ones((3, 3), np.uint8)), depth)
    return points[is_hidden].astype(float), depth
