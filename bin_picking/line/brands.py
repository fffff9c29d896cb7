"""Poses as each maker's robot programs write them."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Pose, check_pose, make_pose

BRANDS = ("ur", "kuka", "fanuc", "yaskawa", "abb")
_EULER = {"kuka": "ZYX", "fanuc": "xyz", "yaskawa": "xyz"}


def unit_of(brand: str) -> float:
    """In metres."""
    return 1.0 if brand == "ur" else 0.001


def numbers_of(pose: Pose, brand: str) -> list[float]:
    turn = Rotation.from_matrix(pose[:3, :3])
    if brand in _EULER:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # At a pitch of 90° they are still right.
            angles = turn.as_euler(_EULER[brand], degrees=True)
    else:
        angles = turn.as_rotvec() if brand == "ur" else np.roll(turn.as_quat(), 1)
    return [*(pose[:3, 3] / unit_of(brand)).tolist(), *angles.tolist()]


def pose_of(numbers: Sequence[float], brand: str) -> Pose:
    count, angles = 7 if brand == "abb" else 6, np.array(numbers[3:])
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"a pose of {brand} is {count} numbers")
    if brand in _EULER:
        turn = Rotation.from_euler(_EULER[brand], angles, degrees=True)
    elif brand == "ur":
        turn = Rotation.from_rotvec(angles)
    elif abs(np.linalg.norm(angles) - 1) < 0.01:
        turn = Rotation.from_quat(np.roll(angles, -1))
    else:
        raise InputError("the quaternion's length is not 1")
    pose = make_pose(np.multiply(numbers[:3], unit_of(brand)), turn.as_matrix())
    check_pose(pose)
    return pose
