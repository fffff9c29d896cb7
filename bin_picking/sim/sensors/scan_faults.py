"""What real sensors do to a depth image, beyond the noise and shadows of `sensor`."""

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.clouds import depth_from_cloud
from bin_picking.geometry.poses import Array


def with_strays(depth: Array, rng: Generator, share: float = 3e-4) -> Array:
    """Single readings at any range."""
    strays = rng.random(depth.shape) < share
    return np.where(strays, depth * rng.uniform(0.5, 1.5, depth.shape), depth).astype(np.float32)


def with_flying_pixels(depth: Array, rng: Generator) -> Array:
    """A pixel on a step reads somewhere between its two sides."""
    around = np.ones((2, 2), np.uint8)
    near = cv2.erode(np.nan_to_num(depth, nan=1e3), around)
    far = cv2.dilate(np.nan_to_num(depth, nan=0.0), around)
    flies = np.isfinite(depth) & (far - near > 0.01 * near) & (rng.random(depth.shape) < 0.7)
    return np.where(flies, near + rng.random(depth.shape) * (far - near), depth).astype(np.float32)


def with_soft_edges(depth: Array, pixels: float) -> Array:
    """As when the pattern is out of focus, or the driver smooths."""
    seen = np.isfinite(depth)
    total, weight = (
        cv2.GaussianBlur(one, (0, 0), pixels) for one in (np.nan_to_num(depth), seen.astype("f4"))
    )
    return np.where(seen, total / np.maximum(weight, 1e-6), np.nan).astype(np.float32)


def with_reflections(depth: Array, bright: Array, rng: Generator, count: int = 6) -> Array:
    """Flecks in mid-air in front of `bright` pixels, as light that bounced twice gives."""
    depth, places = depth.copy(), np.argwhere(bright & np.isfinite(depth))
    v, u = np.ogrid[: depth.shape[0], : depth.shape[1]]
    for row, column in places[rng.integers(len(places), size=count)] if len(places) else ():
        fleck = np.hypot((v - row) / rng.uniform(2, 6), (u - column) / rng.uniform(2, 6)) < 1
        slope = rng.normal(0, 0.002, 2)
        ghost = depth[row, column] * (
            rng.uniform(0.8, 0.95) + slope[0] * (v - row) + slope[1] * (u - column)
        )
        depth[fleck] = ghost[fleck]
    return depth


def thinned(depth: Array, camera: Camera, voxel: float) -> tuple[Array, Camera]:
    """As read back from an unorganised cloud that keeps one point in each voxel."""
    points = camera.unproject(depth)[np.isfinite(depth)]
    keys = np.floor(points / voxel).astype(np.int64) @ (1, 2**20, 2**40)
    return depth_from_cloud(points[np.unique(keys, return_index=True)[1]])
