"""Times and poses."""

import math

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Pose, pose_from_quaternion
from bin_picking.io.messages import Message


def time_from_msg(time: Message) -> float:
    return float(time.sec + time.nanosec * 1e-9)


def pose_from_msg(pose: Message) -> Pose:
    p, q = pose.position, pose.orientation
    position, xyzw = (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)
    if not np.isfinite([*position, *xyzw]).all() or abs(math.hypot(*xyzw) - 1) > 0.01:
        raise InputError(f"a pose needs finite numbers and a unit quaternion: {position}, {xyzw}")
    return pose_from_quaternion(position, xyzw)
