"""The pinhole camera, in its optical frame: z forward, x right, y down."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import ArrayLike

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array

_undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 5 joined the two.


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels. `distortion` is OpenCV's k1, k2, p1, p2[, k3[, k4, k5, k6]]."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        numbers = (self.fx, self.fy, self.cx, self.cy, *self.distortion)
        if not np.isfinite(numbers).all() or self.fx <= 0 or self.fy <= 0:
            raise InputError(
                f"the camera needs finite intrinsics and positive focal lengths, "
                f"not fx = {self.fx:g}, fy = {self.fy:g}"
            )
        if len(self.distortion) not in (0, 4, 5, 8):
            raise InputError(
                f"lens distortion has 4, 5 or 8 coefficients, not {len(self.distortion)}"
            )

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    def rays(self) -> Array:
        """Each pixel's (x, y) at z = 1, with the distortion undone. Shape (H, W, 2), read-only."""
        return _rays(self)

    def rays_at(self, pixels: Array) -> Array:
        """The same (N, 2) for these pixels (N, 2)."""
        steps = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-3  # For a wide lens.
        given = pixels.reshape(-1, 1, 2).astype(float), self.matrix, np.array(self.distortion)
        return np.asarray(_undistort(*given, R=np.eye(3), P=np.eye(3), criteria=steps)[:, 0])

    def unproject(self, depth: Array) -> Array:
        """The points (H, W, 3) of a depth image."""
        return np.dstack([self.rays() * depth[..., None], depth])

    def undistorted(self, depth: Array) -> Array:
        """The depth image that a pinhole with this `matrix` would have given."""
        if not any(self.distortion):
            return depth
        return cv2.remap(depth, *_distorted(self), cv2.INTER_NEAREST, borderValue=(np.nan,))

    def project(self, points: ArrayLike) -> Array:
        """The pixels (N, 2), as (u, v), at which points (N, 3) appear."""
        points = np.asarray(points, np.float64).reshape(-1, 3)
        rays = points[:, :2] / points[:, 2:]
        if any(self.distortion):  # OpenCV's own takes six times as long, for its Jacobians.
            k1, k2, p1, p2, k3, k4, k5, k6 = (*self.distortion, 0, 0, 0, 0)[:8]
            (x, y), r2 = rays.T, np.einsum("ij,ij->i", rays, rays)
            radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
            shared = radial + 2 * (p1 * y + p2 * x)
            rays = np.column_stack([x * shared + p2 * r2, y * shared + p1 * r2])
        return np.asarray(rays * (self.fx, self.fy) + (self.cx, self.cy))


@lru_cache(maxsize=4)
def _rays(camera: Camera) -> Array:
    table = np.empty((camera.height, camera.width, 2), np.float32)
    u, v = np.arange(camera.width), np.arange(camera.height)[:, None]
    if any(camera.distortion):
        table[:] = camera.rays_at(np.dstack(np.broadcast_arrays(u, v))).reshape(table.shape)
    else:
        table[..., 0], table[..., 1] = (u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy
    table.flags.writeable = False
    return table


@lru_cache(maxsize=2)
def _distorted(camera: Camera) -> tuple[Array, Array]:
    matrix, size = camera.matrix, (camera.width, camera.height)
    distortion = np.array(camera.distortion)
    return cv2.initUndistortRectifyMap(matrix, distortion, np.eye(3), matrix, size, cv2.CV_32FC1)
