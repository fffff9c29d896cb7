"""A mesh as the grasp planners see it. Nothing here relies on its being closed or well wound."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.geometry.poses import Array

if TYPE_CHECKING:
    from trimesh import Trimesh

    from bin_picking.perception.poses.part_model import PartModel

_SPACING = 0.001
_FEWEST_POINTS, _MOST_POINTS = 2500, 12000


@dataclass(frozen=True, eq=False)
class Surface:
    """`points` (N, 3) are spread evenly, in random order. A normal may point in or out."""

    points: Array
    normals: Array
    centre_of_mass: Array


@lru_cache(maxsize=4)
def surface_of(model: "PartModel") -> Surface:
    return sampled_surface(model.mesh)


def sampled_surface(mesh: "Trimesh") -> Surface:
    count = int(np.clip(mesh.area / _SPACING**2, _FEWEST_POINTS, _MOST_POINTS))
    centre = mesh.center_mass if mesh.is_volume else mesh.centroid
    return Surface(*sample_surface(mesh, count), np.array(centre))


def sample_surface(mesh: "Trimesh", count: int) -> tuple[Array, Array]:
    """Points and normals, the same at every call. Each triangle gets its exact share."""
    rng, areas = np.random.default_rng(0), np.cumsum(mesh.area_faces)
    faces = rng.permutation(np.searchsorted(areas, (np.arange(count) + 0.5) / count * areas[-1]))
    points = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(3), count), mesh.triangles[faces])
    return points, np.array(mesh.face_normals[faces])


def frames_of(position: Array, approach: Array, closing: Array) -> Array:
    """Poses (N, 4, 4) with z along `approach`, and y as near to `closing` as it then can be."""
    frames = np.zeros((len(position), 4, 4))
    z = unit(approach)
    x = unit(np.cross(closing, z))
    frames[:, :3, 0], frames[:, :3, 1], frames[:, :3, 2] = x, np.cross(z, x), z
    frames[:, :3, 3], frames[:, 3, 3] = position, 1
    return frames


def shifted(frames: Array, axis: int, distance: Array | float) -> Array:
    """Each pose, moved along one of its own axes."""
    moved = frames.copy()
    moved[:, :3, 3] += frames[:, :3, axis] * np.reshape(distance, (-1, 1))
    return moved


def square_to(directions: Array) -> Array:
    """A direction across each, along an axis of the mesh if it can be, as CAD features are."""
    return unit(np.cross(directions, np.eye(3)[abs(directions).argmin(axis=1)]))


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))
