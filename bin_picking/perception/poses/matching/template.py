"""All that matching needs to know of a mesh, worked out once and cached."""

import math
from dataclasses import dataclass

import numpy as np
import trimesh
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from bin_picking.geometry.poses import Array, Pose, invert, make_pose, transform_points
from bin_picking.io.array_cache import cached_arrays
from bin_picking.perception.poses.matching.icp import Field, make_field
from bin_picking.perception.poses.matching.pair_features import PairTable, make_table
from bin_picking.perception.poses.matching.sampling import (
    ALIKE,
    moved,
    outer_surface,
    simplified,
    spread_rotations,
    thin_out,
)
from bin_picking.perception.poses.matching.self_matching import match_with_itself
from bin_picking.perception.poses.matching.symmetry import Symmetries

_CACHE = "template-5"  # A new number with any change to what is stored.
_SURFACE_POINTS = 60_000
_SAMPLES, _MOST_SAMPLES = 450, 1200  # On a smooth part, and on any.
_MOST_FACES = 12_000  # A finer mesh is simplified for drawing.


@dataclass(frozen=True, eq=False)
class Template:
    """In the body frame, which is at the surface's centroid, and square to its largest faces."""

    mesh_T_body: Pose
    diameter: float
    area: float  # Of the outer surface.
    vertices: Array
    faces: Array
    extremes: Array  # The vertices that stick out furthest.
    field: Field
    table: PairTable
    symmetries: Symmetries
    lookalikes: Array  # Moves (N, 4, 4) that change only details.


def template_of(mesh: trimesh.Trimesh) -> Template:
    stored = cached_arrays(_CACHE, (mesh.vertices, mesh.faces), lambda: _prepare(mesh))
    diameter, axis = float(stored["diameter"]), stored["axis"]
    return Template(
        stored["mesh_T_body"],
        diameter,
        float(stored["area"]),
        stored["vertices"],
        stored["faces"],
        stored["extremes"],
        Field(stored["surface"], stored["nearest"], stored["corner"], float(stored["cell"])),
        PairTable(
            stored["anchors"],
            stored["starts"],
            stored["entries"],
            float(stored["step"]),
            float(stored["reach"]),
        ),
        Symmetries(
            stored["centre"],
            stored["rotations"],
            axis if axis.any() else None,
            bool(stored["is_ball"]),
        ),
        stored["lookalikes"],
    )


def _prepare(mesh: trimesh.Trimesh) -> dict[str, Array]:
    surface = outer_surface(mesh, _SURFACE_POINTS)
    mesh_T_body = make_pose(mesh.centroid, _main_directions(surface[:2000, 3:].astype(float)))
    body_T_mesh = invert(mesh_T_body)
    surface = moved(body_T_mesh, surface)
    vertices, faces = np.asarray(mesh.vertices), np.asarray(mesh.faces)
    directions = spread_rotations(200)[:, 2]
    ends = [index(vertices @ way) for way in directions for index in (np.argmin, np.argmax)]
    extremes = transform_points(body_T_mesh, vertices[np.unique(ends)])
    diameter = float(pdist(extremes).max())
    if len(faces) > _MOST_FACES:
        vertices, faces = simplified(mesh, min(diameter / 70, math.sqrt(mesh.area / 5000)))

    field = make_field(surface, diameter)
    symmetries, lookalikes = match_with_itself(field, diameter, mesh.area)
    step = float(np.clip(math.sqrt(mesh.area / _SAMPLES), 0.03 * diameter, 0.06 * diameter))
    while len(samples := _samples(surface, step)) > _MOST_SAMPLES:
        step *= 1.1
    table = make_table(_anchors(samples, symmetries, step), samples, step, diameter)
    parts = {
        "mesh_T_body": mesh_T_body,
        "diameter": diameter,
        "area": mesh.area * len(surface) / _SURFACE_POINTS,
        "vertices": transform_points(body_T_mesh, vertices),
        "faces": np.array(faces, np.int32),
        "extremes": extremes,
        "lookalikes": lookalikes,
        **field._asdict(),
        **table._asdict(),
        **vars(symmetries),
        "axis": np.zeros(3) if symmetries.axis is None else symmetries.axis,
    }
    return {name: np.array(value, order="C") for name, value in parts.items()}


def _main_directions(normals: Array) -> Array:
    """A rotation whose z is the commonest normal, and whose x is the commonest across that."""
    likeness = abs(normals[:300] @ normals.T)
    support = (likeness**50).sum(axis=1)
    z = normals[support.argmax()] / np.linalg.norm(normals[support.argmax()])
    options = np.vstack([normals[:300], np.eye(3)])
    merit = np.append(support, np.zeros(3)) + 1
    y = np.cross(z, options[(merit * (abs(options @ z) < 0.7)).argmax()])
    y /= np.linalg.norm(y)
    return np.column_stack([np.cross(y, z), y, z])


def _samples(surface: Array, step: float) -> Array:
    """Without the slivers, such as threads and chamfers, which no scan would resolve."""
    samples, counts = thin_out(surface, step)
    return samples[counts >= 0.08 * np.percentile(counts, 80)]


def _anchors(samples: Array, symmetries: Symmetries, step: float) -> Array:
    """One of each set of samples that the symmetries turn into each other."""
    tree, is_needed = cKDTree(samples[:, :3]), np.ones(len(samples), bool)
    moves = symmetries.transforms(72)
    for index, sample in enumerate(samples):
        if is_needed[index]:
            images = moves[:, :3, :3] @ sample[:3] + moves[:, :3, 3]
            normals = moves[:, :3, :3] @ sample[3:]
            distances, near = tree.query(images, 4)
            alike = np.einsum("nkj,nj->nk", samples[near, 3:], normals) > ALIKE
            is_needed[near[alike & (distances < 0.6 * step) & (near > index)]] = False
    return samples[is_needed]
