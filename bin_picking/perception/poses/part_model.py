"""A CAD model, prepared for finding it in scans."""

from pathlib import Path

import numpy as np
import trimesh

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.io.files.meshes import read_mesh
from bin_picking.perception.poses.matching.icp import nearest_surface
from bin_picking.perception.poses.matching.template import template_of


class PartModel:
    """`mesh` is in metres, in the file's own frame, and so are the symmetries."""

    def __init__(self, mesh: trimesh.Trimesh) -> None:
        self.mesh = mesh
        self.template = template_of(mesh)
        self.diameter = self.template.diameter
        self.symmetries = self.template.symmetries.seen_from(self.template.mesh_T_body)
        self._body_T_mesh = invert(self.template.mesh_T_body)

    def near_surface(self, points: Array, within: float) -> Array:
        """Which points (N, 3), in the mesh's frame, are within this distance of the outer surface.

        The distance is exact over a face. Beyond an edge it may read short by 2% of the diameter.
        """
        in_body = transform_points(self._body_T_mesh, np.reshape(points, (-1, 3)))
        return np.asarray(nearest_surface(self.template.field, in_body, float(within)) >= 0)


def load_part_model(path: Path, scale: float | None = None) -> PartModel:
    """`scale` is in metres per unit, and inferred if absent."""
    return PartModel(read_mesh(path, scale))
