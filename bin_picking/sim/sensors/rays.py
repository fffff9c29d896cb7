"""Casting rays at triangles, with Open3D: no display or graphics driver is needed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import open3d
from numpy.typing import ArrayLike
from open3d.core import Tensor

from bin_picking.geometry.poses import Array, transform_points


@dataclass(frozen=True, eq=False)
class Hits:
    """For each ray: how many times its direction it went, and the surface and triangle it met.

    A ray that meets nothing has an infinite distance, and -1 for its surface and triangle.
    """

    distance: Array
    surface: Array
    triangle: Array


class RayCaster:
    """`surfaces` are arrays of triangles (N, 3, 3), all in one frame."""

    def __init__(self, surfaces: Sequence[Array]) -> None:
        triangles = np.concatenate(surfaces).astype(np.float32)
        counts = [len(surface) for surface in surfaces]
        # One more entry at the end answers for triangle -1.
        self._surface_of = np.append(np.repeat(np.arange(len(surfaces)), counts), -1)
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-20)
        self._normals = np.vstack([normals, np.zeros(3, np.float32)])
        self._scene = open3d.t.geometry.RaycastingScene(nthreads=1)
        corners = np.arange(3 * len(triangles), dtype=np.uint32).reshape(-1, 3)
        self._scene.add_triangles(*map(Tensor.from_numpy, (triangles.reshape(-1, 3), corners)))

    def cast(self, origins: ArrayLike, directions: ArrayLike) -> Hits:
        """Origins and directions broadcast to (N, 3)."""
        rays = np.hstack(np.broadcast_arrays(origins, directions), dtype=np.float32)
        found = self._scene.cast_rays(Tensor.from_numpy(rays), nthreads=1)
        distance = found["t_hit"].numpy()
        triangle = found["primitive_ids"].numpy().view(np.int32)  # A miss has all bits set.
        return Hits(distance, self._surface_of[triangle], triangle)

    def normals(self, hits: Hits) -> Array:
        """Unit normals (N, 3) of the triangles met, of either sign; zero for a miss."""
        return self._normals.take(hits.triangle, axis=0)

    def from_above(self, places: Array, base_T_map: Array) -> tuple[Array, Array]:
        """For each (x, y) of a map, the topmost point in the base frame, and its surface or -1."""
        shape, down = places.shape[:-1], -base_T_map[:3, 2]
        origins = np.column_stack([places.reshape(-1, 2), np.full(places[..., 0].size, 0.5)])
        origins = transform_points(base_T_map, origins)
        hits = self.cast(origins, down)
        tops = origins + np.minimum(hits.distance, 0.5)[:, None] * down
        return tops.reshape(*shape, 3), hits.surface.reshape(shape)
