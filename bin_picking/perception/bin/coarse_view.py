"""A small copy of a scan, with no lens distortion, in which to look for large things."""

from dataclasses import dataclass

import cv2
import numpy as np

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array
from bin_picking.geometry.scan import Scan
from bin_picking.perception.bin.floor import flatness

_COLUMNS = 320
FAR = 1e4  # Stands for a missing reading in OpenCV's filters, which take no NaN.


@dataclass(frozen=True, eq=False)
class CoarseView:
    """`points` (H, W, 3) are in the camera's frame. Within `tolerance`, a surface is flat."""

    camera: Camera
    points: Array
    tolerance: float

    @property
    def depth(self) -> Array:
        return self.points[..., 2]


def coarse_view(scan: Scan, noise: float) -> CoarseView:
    """A gap takes the nearest reading in its block, so that a thin or patchy rim is kept."""
    full, depth = scan.camera, scan.camera.undistorted(scan.depth)
    step = max(1, round(full.width / _COLUMNS))
    nearest = cv2.erode(cv2.patchNaNs(depth.copy(), FAR), np.ones((step + 1,) * 2, np.uint8))
    depth, nearest = depth[::step, ::step], nearest[::step, ::step]
    depth = np.where(np.isnan(depth) & (nearest < FAR), nearest, depth)
    height, width = depth.shape
    camera = Camera(width, height, full.fx / step, full.fy / step, full.cx / step, full.cy / step)
    readings = depth[::4, ::4][np.isfinite(depth[::4, ::4])]
    return CoarseView(camera, camera.unproject(depth), flatness(readings, noise))
