"""Times and poses."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, Pose, pose_from_quaternion
from bin_picking.io.messages import Message


def time_from_msg(time: Message) -> float:
    return float(time.sec + time.nanosec * 1e-9)


def pose_from_msg(pose: Message) -> Pose:
    return pose_from_quaternion(*_checked(pose))


def poses_from_msgs(poses: Sequence[Message]) -> Array:
    """Many at once (N, 4, 4), which is several times as quick."""
    matrices = np.tile(np.eye(4), (len(poses), 1, 1))
    if poses:
        positions, quaternions = zip(*map(_checked, poses), strict=True)
        matrices[:, :3, 3] = positions
        matrices[:, :3, :3] = Rotation.from_quat(quaternions).as_matrix()
    return matrices


def _checked(pose: Message) -> tuple[tuple[float, ...], tuple[float, ...]]:
    p, q = pose.position, pose.orientation
    position, xyzw = (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)
    if not all(map(math.isfinite, position + xyzw)) or abs(math.hypot(*xyzw) - 1) > 0.01:
        raise InputError(f"a pose needs finite numbers and a unit quaternion: {position}, {xyzw}")
    return position, xyzw
