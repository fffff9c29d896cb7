"""A CAD model, prepared for finding it in scans."""

from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from bin_picking.geometry.poses import Array
from bin_picking.io.meshes import read_mesh
from bin_picking.perception.matching.symmetry import Symmetries


class PartModel:
    """`mesh` is in metres, in the file's own frame."""

    def __init__(self, mesh: trimesh.Trimesh) -> None:
        self.mesh = mesh
        points, _ = trimesh.sample.sample_surface(mesh, 60000, seed=0)
        self.diameter = float(pdist(mesh.convex_hull.vertices[:3000]).max())
        self.symmetries = Symmetries(np.array(mesh.centroid), np.eye(3)[None])
        self._tree = cKDTree(points)

    def near_surface(self, points: Array, within: float) -> Array:
        """Which points (N, 3), in the mesh's frame, are within this distance of the surface."""
        return np.asarray(self._tree.query(points, distance_upper_bound=within)[0] < within)


def load_part_model(path: Path, scale: float | None = None) -> PartModel:
    """`scale` is in metres per unit, and inferred if absent."""
    return PartModel(read_mesh(path, scale))
