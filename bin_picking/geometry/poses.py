"""Rigid transforms as 4×4 arrays. `a_T_b` maps coordinates in frame b to frame a."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from bin_picking.errors import InputError

Array: TypeAlias = NDArray[Any]
Pose: TypeAlias = NDArray[np.float64]


def make_pose(position: ArrayLike = (0.0, 0.0, 0.0), rotation: ArrayLike | None = None) -> Pose:
    """A pose from a position (3,) and a rotation matrix (3, 3)."""
    pose = np.eye(4)
    pose[:3, 3] = position
    if rotation is not None:
        pose[:3, :3] = rotation
    return pose


def pose_from_rpy(position: ArrayLike, rpy: ArrayLike) -> Pose:
    """A pose from roll, pitch and yaw about the fixed x, y and z axes, as in URDF."""
    return make_pose(position, Rotation.from_euler("xyz", rpy).as_matrix())


def pose_from_quaternion(position: ArrayLike, xyzw: ArrayLike) -> Pose:
    return make_pose(position, Rotation.from_quat(xyzw).as_matrix())


def quaternion_of(pose: Pose) -> Array:
    """The rotation as (x, y, z, w); (N, 4) for poses (N, 4, 4)."""
    return np.asarray(Rotation.from_matrix(pose[..., :3, :3]).as_quat())


def turn_about_z(angle: float) -> Pose:
    cos, sin = np.cos(angle), np.sin(angle)
    return make_pose(rotation=[[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def invert(a_T_b: Pose) -> Pose:
    """b_T_a."""
    rotation = a_T_b[:3, :3].T
    return make_pose(-rotation @ a_T_b[:3, 3], rotation)


def transform_points(a_T_b: Pose, points: ArrayLike) -> Array:
    """Points (..., 3) given in b, expressed in a."""
    return np.asarray(points) @ a_T_b[:3, :3].T + a_T_b[:3, 3]


def check_pose(pose: Pose) -> None:
    if np.shape(pose) != (4, 4) or not np.isfinite(pose).all():
        raise InputError("a pose must be a 4 by 4 matrix of finite numbers")
