"""The poses in which a part stays where it is put on a level table."""

import math
from typing import TYPE_CHECKING

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.geometry.poses import Array, Pose, make_pose, transform_points

if TYPE_CHECKING:
    from trimesh import Trimesh

_LEAST_TIPPING = math.radians(10)
_SAME_FACE = math.cos(math.radians(5))
_FLAT = 0.002  # Of the part's size. A corner this near the table helps to carry it.
_MOST_FACES, _MOST_POSES, _MOST_FALLS = 300, 12, 6


def stable_poses(mesh: "Trimesh") -> list[Pose]:
    """On the plane z = 0 and centred over the origin, that with the lowest centre of mass first.

    A part that can only roll gets its `lowest_pose`.
    """
    hull, centre = mesh.convex_hull, centre_of_mass(mesh)
    corners = np.asarray(hull.vertices)
    found: list[tuple[float, Pose]] = []
    for down in hull.face_normals[np.argsort(-hull.area_faces, kind="stable")[:_MOST_FACES]]:
        if any(-pose[2, :3] @ down > _SAME_FACE for _, pose in found):
            continue
        pose = _lying_on(down, corners)
        placed, (x, y, z) = transform_points(pose, corners), transform_points(pose, centre)
        base = cv2.convexHull(placed[placed[:, 2] < _FLAT * hull.scale, :2].astype(np.float32))
        if math.atan2(cv2.pointPolygonTest(base, (x, y), measureDist=True), z) > _LEAST_TIPPING:
            found.append((round(z, 4), pose))
    found.sort(key=lambda one: one[0])
    poses = [pose for _, pose in found[:_MOST_POSES]]
    return poses or [lowest_pose(mesh)]


def lowest_pose(mesh: "Trimesh") -> Pose:
    """With the centre of mass lowest, though it may roll. Among equals, on the widest base."""
    hull, centre = mesh.convex_hull, centre_of_mass(mesh)
    heights = _heights(hull, centre)
    lowest = np.flatnonzero(heights < heights.min() + 1e-4)
    up = -hull.face_normals[lowest[hull.area_faces[lowest].argmax()]]
    return _lying_on(-toppled(hull, centre, up), hull.vertices)


def toppled(hull: "Trimesh", centre: Array, ups: Array) -> Array:
    """Which way is up once a part has tipped slowly to rest, for each way (..., 3) that it starts.

    It falls on the face of its hull that is under its `centre` of mass, until it stays on one.
    """
    heights = _heights(hull, centre)
    for _ in range(_MOST_FALLS):
        ups = -hull.face_normals[(ups @ hull.face_normals.T / heights).argmin(axis=-1)]
    return ups


def centre_of_mass(mesh: "Trimesh") -> np.ndarray:
    return np.asarray((mesh if mesh.is_volume else mesh.convex_hull).center_mass)


def _heights(hull: "Trimesh", centre: Array) -> Array:
    """Of the centre over each face."""
    return np.asarray(np.einsum("ij,ij->i", hull.triangles[:, 0] - centre, hull.face_normals))


def _lying_on(down: np.ndarray, corners: np.ndarray) -> Pose:
    turn = make_pose(rotation=Rotation.align_vectors([(0, 0, -1)], [down])[0].as_matrix())
    turned = transform_points(turn, corners)
    low, high = turned.min(axis=0), turned.max(axis=0)
    return make_pose((*-(low + high)[:2] / 2, -low[2])) @ turn
