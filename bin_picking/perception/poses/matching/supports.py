"""What parts rest on: the size filter's large planes, and the bin. No part passes through them."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    transform_points,
    turn_about_z,
)
from bin_picking.perception.bin.planes import axes_of, fit_plane, heights
from bin_picking.perception.poses.matching.sampling import ALIKE

_LARGE = 1.0  # Times the diameter squared. No face of a part can pass 0.79.
_PLANES = 6  # The most that are sought in one segment.
_MOST_SUPPORTS = 8
_SEEN_BEHIND = 0.03  # A plane with more than this share of points behind it is no solid face.


@dataclass(frozen=True, eq=False)
class Supports:
    """Rectangles, each about the origin of its frame's xy plane. Below each is solid."""

    support_T_camera: Array  # (K, 4, 4).
    half_sides: Array  # (K, 2).

    def sunk(self, camera_T_part: Pose, points: Array) -> float:
        """How far a part with these points (N, 3) passes through any of them."""
        poses = self.support_T_camera @ camera_T_part
        local = poses[:, :3, :3] @ points.T + poses[:, :3, 3:]
        is_over = (abs(local[:, :2]) < self.half_sides[..., None]).all(axis=1)
        below, above = (-local[:, 2] * is_over).max(axis=1), local[:, 2].max(axis=1)
        return float(np.minimum(below, above).max(initial=0.0))


def _stacked(faces: list[tuple[Pose, Array]]) -> Supports:
    poses, half_sides = [invert(face[0]) for face in faces], [face[1] for face in faces]
    return Supports(np.reshape(poses, (-1, 4, 4)), np.reshape(half_sides, (-1, 2)))


def faces_of(bin: Bin, camera_T_bin: Pose) -> Supports:
    """The floor and the inside of each wall."""
    half, axes, supports = np.divide(bin.size, 2), np.eye(3), []
    for axis, sign in ((2, 1), (0, 1), (0, -1), (1, 1), (1, -1))[: 5 if half[2] else 1]:
        others = [(axis + 1) % 3, (axis + 2) % 3]
        turn = np.column_stack([axes[others[0]], sign * axes[others[1]], sign * axes[axis]])
        face = make_pose(half * (axes[2] - sign * axes[axis]), turn)
        supports.append((camera_T_bin @ face, half[others]))
    return _stacked(supports)


def large_planes(
    patches: Array, pairs: Array, areas: Array, segments: Array, tolerance: Array, diameter: float
) -> tuple[Array, Supports]:
    """Which patches lie on a plane too large for the part, and the planes that are solid.

    `pairs` (2, N) are the patches that meet. Only planes are dropped for their size, as a large
    curved segment may be many parts that touch.
    """
    is_large, least = np.zeros(len(patches), bool), _LARGE * diameter**2
    planes = []
    for segment in np.flatnonzero(np.bincount(segments, areas) > least):
        rest = np.flatnonzero(segments == segment)
        for _ in range(_PLANES):
            members = _largest_plane(patches[rest], tolerance[rest])
            found, rest = rest[members], rest[~members]
            if len(found) < 3 or areas[found].sum() < least:
                break
            # The side of a part may happen to lie in the plane of something else.
            pieces = components(pairs[:, np.isin(pairs, found).all(axis=0)], len(patches))[found]
            found = found[np.bincount(pieces, areas[found])[pieces] > least]
            if len(found) >= 3:
                is_large[found] = True
                planes.append((areas[found].sum(), fit_plane(patches[found, :3])))
            if areas[rest].sum() < least:
                break
    planes.sort(key=lambda plane: -plane[0])
    supports = (_support(plane, patches, tolerance) for _, plane in planes[:_MOST_SUPPORTS])
    return is_large, _stacked([support for support in supports if support])


def components(pairs: Array, count: int) -> Array:
    """For each of so many patches, the number of the group that the pairs (2, N) join it to."""
    joins = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
    return np.asarray(connected_components(joins, directed=False)[1])


def _is_on(patches: Array, tolerance: Array, plane: Array) -> Array:
    is_near = abs(heights(plane, patches[:, :3])) < tolerance
    return np.asarray(is_near & (patches[:, 3:] @ plane[:3].astype(np.float32) > ALIKE))


def _largest_plane(patches: Array, tolerance: Array) -> Array:
    few = np.s_[:: len(patches) // 120 + 1]
    points, normals = np.hsplit(patches[few], 2)
    gaps = abs(normals @ points.T - (points * normals).sum(axis=1, keepdims=True))
    best = ((gaps < tolerance[few]) & (normals @ normals.T > ALIKE)).sum(axis=1).argmax()
    members = _is_on(patches, tolerance, np.append(normals[best], -points[best] @ normals[best]))
    for _ in range(3):
        if members.sum() >= 3:
            members = _is_on(patches, tolerance, fit_plane(patches[members, :3]))
    return members


def _support(plane: Array, patches: Array, tolerance: Array) -> tuple[Pose, Array] | None:
    """Around all that lies in the plane, since parts cut a table into many segments."""
    is_on = _is_on(patches, tolerance, plane)
    if not is_on.any():
        return None
    camera_T_plane = make_pose(-plane[3] * plane[:3], axes_of(plane))
    local = transform_points(invert(camera_T_plane), patches[:, :3])
    centre, sides, degrees = cv2.minAreaRect(local[is_on, :2].astype(np.float32))
    plane_T_support = make_pose((*centre, 0.0)) @ turn_about_z(np.radians(degrees))
    local, half_sides = transform_points(invert(plane_T_support), local), np.divide(sides, 2)
    is_behind = (abs(local[:, :2]) < half_sides).all(axis=1) & (local[:, 2] < -3 * tolerance)
    if is_behind.sum() > _SEEN_BEHIND * is_on.sum():
        return None
    return camera_T_plane @ plane_T_support, half_sides
