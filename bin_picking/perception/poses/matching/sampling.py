"""Oriented points: float32 (N, 6), each a position and a unit normal. Taking them from a mesh."""

import math

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, Pose, make_pose, transform_points
from bin_picking.perception.poses.matching.raster import render

ALIKE = math.cos(math.radians(30))  # Normals that differ by more belong to different samples.
_VIEWS, _PIXELS = 60, 256
_RANGE = 20.0  # Of those views, in radii.


def outer_surface(mesh: trimesh.Trimesh, count: int) -> Array:
    """Up to `count` points in random order, of the surface that can be seen from outside.

    A normal points to the side from which its point is seen, whatever the triangles' winding.
    """
    points, faces = trimesh.sample.sample_surface(mesh, count, seed=0)[:2]
    normals = mesh.face_normals[faces]
    centre = mesh.bounds.mean(axis=0)
    radius = np.linalg.norm(mesh.vertices - centre, axis=1).max()
    focal, middle = 0.49 * _PIXELS * _RANGE, (_PIXELS - 1) / 2
    lens, pixel = np.array([focal, focal, middle, middle]), radius * _RANGE / focal
    vertices, triangles = np.array(mesh.vertices), np.array(mesh.faces, np.int32)
    front, back = np.zeros((2, count))
    for rotation in spread_rotations(_VIEWS):
        view = make_pose((0, 0, _RANGE * radius) - rotation @ centre, rotation)
        depth = render(vertices, triangles, view, lens, _PIXELS, _PIXELS)[..., 3]
        x, y, z = transform_points(view, points).T
        u, v = (np.rint(along / z * focal + middle).astype(int) for along in (x, y))
        facing = -normals @ rotation[2]
        seen = abs(z - depth[v, u]) * abs(facing) < 0.7 * pixel
        front += seen & (facing > 0.3)
        back += seen & (facing < -0.3)
    # A sheet with no thickness is seen from both sides.
    sides = np.column_stack([front > 0.5 * back, back > 0.5 * front])
    both = np.stack([np.hstack([points, normals]), np.hstack([points, -normals])], axis=1)
    return both[sides][:count].astype(np.float32)


def spread_rotations(count: int) -> Array:
    """Rotations (N, 3, 3) spread evenly, along Alexa's super-Fibonacci spiral."""
    step = np.arange(count) + 0.5
    inner, outer = np.sqrt(step / count), np.sqrt(1 - step / count)
    first, second = math.tau * step / math.sqrt(2), math.tau * step / 1.533751168755204
    parts = inner * np.sin(first), inner * np.cos(first), outer * np.sin(second)
    return np.asarray(
        Rotation.from_quat(np.column_stack([*parts, outer * np.cos(second)])).as_matrix()
    )


def moved(a_T_b: Pose, oriented: Array) -> Array:
    """Oriented points given in b, expressed in a."""
    points, normals = transform_points(a_T_b, oriented[:, :3]), oriented[:, 3:6] @ a_T_b[:3, :3].T
    return np.hstack([points, normals], dtype=np.float32)


def thin_out(oriented: Array, spacing: float) -> tuple[Array, Array]:
    """Means of the points that are near each other and face alike, and how many went into each."""
    oriented = oriented[np.argsort(oriented[:, 0], kind="stable")]
    return group_means(oriented, _group(oriented, spacing))


def group_means(oriented: Array, groups: Array) -> tuple[Array, Array]:
    counts = np.bincount(groups)
    sums = np.column_stack([np.bincount(groups, column) for column in oriented.T])
    normals = sums[:, 3:] / np.linalg.norm(sums[:, 3:], axis=1, keepdims=True)
    return np.hstack([sums[:, :3] / counts[:, None], normals], dtype=np.float32), counts


@kernel
def _group(oriented: Array, spacing: float) -> Array:
    """The points are sorted by x. Each joins the nearest leader that suits it, or becomes one."""
    groups, leaders = np.empty(len(oriented), np.int64), np.empty(len(oriented), np.int64)
    count = 0
    for i in range(len(oriented)):
        p, nearest, groups[i] = oriented[i], spacing**2, -1
        for group in range(count - 1, -1, -1):
            q = oriented[leaders[group]]
            if p[0] - q[0] > spacing:
                break
            distance = (p[0] - q[0]) ** 2 + (p[1] - q[1]) ** 2 + (p[2] - q[2]) ** 2
            if distance < nearest and p[3] * q[3] + p[4] * q[4] + p[5] * q[5] > ALIKE:
                nearest, groups[i] = distance, group
        if groups[i] < 0:
            groups[i], leaders[count] = count, i
            count += 1
    return groups


def simplified(mesh: trimesh.Trimesh, cell: float) -> tuple[Array, Array]:
    """The vertices and faces left when the vertices in each cube of this side are merged."""
    import open3d  # It takes a second, and only a fine mesh needs it, once.

    fine = open3d.geometry.TriangleMesh(
        open3d.utility.Vector3dVector(np.array(mesh.vertices)),
        open3d.utility.Vector3iVector(np.array(mesh.faces)),
    )
    coarse = fine.simplify_vertex_clustering(cell)
    return np.array(coarse.vertices), np.array(coarse.triangles)
