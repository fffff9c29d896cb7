"""The turns that leave a part looking the same."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.geometry.poses import Array, Pose, transform_points


@dataclass(frozen=True, eq=False)
class Symmetries:
    """Turns about `centre`, in the mesh's frame.

    They are each of `rotations` (K, 3, 3), of which the first is the identity, combined with any
    turn about `axis` if there is one. A ball has any turn at all.
    """

    centre: Array
    rotations: Array
    axis: Array | None = None
    is_ball: bool = False

    def transforms(self, steps: int = 24) -> Array:
        """All of them as poses (N, 4, 4), the identity first, with `steps` turns about the axis.

        If a part is at base_T_part, then base_T_part @ transform looks the same.
        """
        rotations = self.rotations
        if self.axis is not None:
            turns = Rotation.from_rotvec(np.outer(np.arange(steps) * math.tau / steps, self.axis))
            rotations = (rotations[:, None] @ turns.as_matrix()).reshape(-1, 3, 3)
        return np.array([self._about_centre(rotation) for rotation in rotations])

    def nearest(self, pose: Pose, to: Pose) -> Pose:
        """Of the poses that look like `pose`, the one that is turned least from `to`."""
        wanted = pose[:3, :3].T @ to[:3, :3]
        if self.is_ball:
            return pose @ self._about_centre(wanted)
        rotations = self.rotations
        if self.axis is not None:
            rest = rotations.transpose(0, 2, 1) @ wanted
            skew = (rest - rest.transpose(0, 2, 1))[:, (2, 0, 1), (1, 2, 0)]
            across = np.trace(rest, axis1=1, axis2=2) - rest @ self.axis @ self.axis
            angles = np.arctan2(skew @ self.axis, across)
            rotations = rotations @ Rotation.from_rotvec(np.outer(angles, self.axis)).as_matrix()
        return pose @ self._about_centre(rotations[(rotations * wanted).sum((1, 2)).argmax()])

    def error(self, pose: Pose, truth: Pose) -> tuple[float, float]:
        """How far apart the centres are, and the least angle between the poses."""
        pose = self.nearest(pose, truth)
        shift = transform_points(pose, self.centre) - transform_points(truth, self.centre)
        cosine = ((pose[:3, :3] * truth[:3, :3]).sum() - 1) / 2
        return float(np.linalg.norm(shift)), math.acos(min(1.0, max(-1.0, cosine)))

    def alike(self, poses: Array, pose: Pose, distance: float, angle: float) -> Array:
        """Which of the poses (N, 4, 4) look like this one, within this distance and angle."""
        shifts = (poses[:, :3] - pose[:3]) @ np.append(self.centre, 1)
        turns = pose[:3, :3] @ self.rotations
        if self.axis is None:
            cosines = (poses[:, :3, :3].reshape(-1, 9) @ turns.reshape(-1, 9).T - 1) / 2
        else:
            cosines = (poses[:, :3, :3] @ self.axis) @ (turns @ self.axis).T
        is_turned_alike = (cosines.max(axis=1) > math.cos(angle)) | self.is_ball
        return np.asarray(is_turned_alike & (np.square(shifts).sum(axis=1) <= distance**2))

    def seen_from(self, a_T_b: Pose) -> "Symmetries":
        """These symmetries, given in frame b, expressed in frame a."""
        turn = a_T_b[:3, :3]
        axis = None if self.axis is None else turn @ self.axis
        centre = transform_points(a_T_b, self.centre)
        return Symmetries(centre, turn @ self.rotations @ turn.T, axis, self.is_ball)

    def _about_centre(self, rotation: Array) -> Pose:
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = rotation, self.centre - rotation @ self.centre
        return pose
