"""The shipped placing cell, for any part."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from bin_picking.geometry.poses import Pose, make_pose, transform_points
from bin_picking.io.files.meshes import read_mesh
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping


def placing_cell(mesh_path: Path, gripper: str = "parallel") -> dict[str, Any]:
    """A cell file's values. The target has the part on the stand, as it is likeliest to lie."""
    cell, mesh = read_mapping(find_config("cells", "placing")), read_mesh(mesh_path)
    stand = cell["fixtures"]["stand"]
    top = np.add(stand["pose"]["xyz"], (0.0, 0.0, stand["size"][2] / 2))
    base_T_mesh = make_pose(top) @ resting_pose(mesh)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # At a gimbal lock, the angles are still right.
        rpy = Rotation.from_matrix(base_T_mesh[:3, :3]).as_euler("xyz")
    target = {"xyz": base_T_mesh[:3, 3].round(6).tolist(), "rpy": rpy.round(6).tolist()}
    cell["recipes"]["default"] |= {
        "gripper": gripper,
        "part_size": round(float(np.linalg.norm(mesh.extents)), 3),
        "cad": {"mesh": str(mesh_path.resolve()), "target": target},
    }
    return cell


def resting_pose(mesh: trimesh.Trimesh) -> Pose:
    """On the plane z = 0, centred over the origin, on the face that is hardest to tip it from."""
    hull = mesh.convex_hull
    centre = mesh.center_mass if mesh.is_volume else hull.center_mass
    heights = np.einsum("ij,ij->i", hull.triangles[:, 0] - centre, hull.face_normals)
    # The lowest centre of mass is always a stable pose. Among equals, the widest base.
    lowest = np.flatnonzero(heights < heights.min() + 1e-4)
    down = hull.face_normals[lowest[hull.area_faces[lowest].argmax()]]
    turn = make_pose(rotation=Rotation.align_vectors([(0, 0, -1)], [down])[0].as_matrix())
    corners = transform_points(turn, hull.vertices)
    low, high = corners.min(axis=0), corners.max(axis=0)
    return make_pose((*-(low + high)[:2] / 2, -low[2])) @ turn
