"""Planes in the camera's frame, as (nx, ny, nz, d): a point's height is n · p + d."""

import numpy as np

from bin_picking.geometry.poses import Array

# A floor or a rim faces the camera to within this angle.
MIN_FACING = np.cos(np.radians(65))
_NEXT, _PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


def heights(plane: Array, points: Array) -> Array:
    return np.asarray(points @ plane[:3].astype(points.dtype) + float(plane[3]))


def cross(a: Array, b: Array) -> Array:
    """As np.cross, which takes ten times as long on small arrays."""
    return np.asarray(a[..., _NEXT] * b[..., _PREVIOUS] - a[..., _PREVIOUS] * b[..., _NEXT])


def quantile(values: Array, share: float) -> float:
    """As np.quantile, which takes twenty times as long on arrays this small."""
    return float(np.sort(values)[int(share * len(values))])


def planes_through(a: Array, b: Array, c: Array) -> Array:
    """The planes (M, 4) through triples of points (N, 3), less those that could not be level."""
    normals = cross(b - a, c - a)
    lengths = np.linalg.norm(normals, axis=1)
    level = np.abs(normals[:, 2]) > MIN_FACING * lengths
    normals = normals[level] / (-np.sign(normals[level, 2]) * lengths[level])[:, None]
    planes = np.column_stack([normals, -np.einsum("ij,ij->i", normals, a[level])])
    return np.asarray(planes[planes[:, 3] > 0])


def fit_plane(points: Array) -> Array:
    """The total least squares plane, with the camera above it."""
    centre = np.full(len(points), 1 / len(points)) @ points  # Much quicker than a mean by columns.
    offsets = points - centre
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
    plane = np.append(normal, -normal @ centre)
    return plane if plane[3] > 0 else -plane


def axes_of(plane: Array) -> Array:
    """A rotation whose columns are an x and a y in the plane, and its normal."""
    up = plane[:3]
    x = np.array([1.0, 0.0, 0.0]) - up[0] * up
    x /= np.linalg.norm(x)
    return np.array([x, cross(up, x), up]).T
