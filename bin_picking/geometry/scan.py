"""One depth image, with all that is needed to place it in the cell."""

from dataclasses import dataclass, field

import numpy as np

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose, transform_points


@dataclass(frozen=True, eq=False)
class Scan:
    """`depth` is float32 (H, W): metres along the optical axis, NaN where there is no reading.

    A scan read from a file has no robot, so its base frame is the camera's own.
    """

    depth: Array
    camera: Camera
    base_T_camera: Pose = field(default_factory=lambda: np.eye(4))
    id: int = 0
    stamp: float = 0.0
    intensity: Array | None = None  # uint8 (H, W), pixel for pixel with `depth`.
    further_look: bool = False  # Nothing has touched the pile since the scan before.

    def points(self) -> Array:
        """The measured points (N, 3) in the base frame."""
        points = self.camera.unproject(self.depth)[np.isfinite(self.depth)]
        return transform_points(self.base_T_camera, points)

    def points_at(self, rows: Array, columns: Array) -> Array:
        """Those of these pixels."""
        rays = np.column_stack([self.camera.rays()[rows, columns], np.ones(len(rows))])
        return transform_points(self.base_T_camera, rays * self.depth[rows, columns, None])
