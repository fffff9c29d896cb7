"""A part with its axes, among the solids of a hand and of fixtures."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np
import trimesh

from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.geometry.solids import Box, Solid
from bin_picking.grasping.cad.drawing import TILE, shade, view_axes, write
from bin_picking.grasping.cad.surface import sample_surface
from bin_picking.perception.poses.part_model import PartModel

_SAMPLES = 250_000
_FROM = np.array([-0.5, -0.8, 0.0])  # The side from which it is seen, with z up.
# BGR, as shares of white.
_PART, _FORBIDDEN, _HAND, _FIXTURE = (1, 1, 1), (0.3, 0.3, 1), (0.35, 0.7, 1), (0.95, 0.75, 0.55)
_AXES = {"x": (30, 30, 210), "y": (40, 150, 30), "z": (210, 80, 20)}


def draw_part(
    model: PartModel,
    title: str,
    pose: Pose,
    hand: Sequence[Solid],
    is_forbidden: Callable[[Array], Array],
    fixtures: Sequence[Solid] = (),
) -> Array:
    """BGR, with the part turned as `pose` has it. The solids are in the mesh's frame."""
    centre = model.mesh.bounds.mean(axis=0)
    radius = model.diameter * (1.8 if hand or fixtures else 0.85)
    points, normals = sample_surface(model.mesh, _SAMPLES)
    layers = [(points, normals, np.where(is_forbidden(points)[:, None], _FORBIDDEN, _PART))]
    for solids, tint in (hand, _HAND), (fixtures, _FIXTURE):
        if meshes := [*filter(None, (_near(solid, centre, radius) for solid in solids))]:
            points, normals = sample_surface(sum(meshes[1:], meshes[0]), 4 * _SAMPLES)
            layers.append((points, normals, np.tile(tint, (len(points), 1))))
    points, normals, tints = map(np.vstack, zip(*layers, strict=True))
    axes, zoom = pose[:3, :3].T @ view_axes(_FROM), TILE / 2 / radius
    picture = shade((points - centre) @ axes * zoom + TILE / 2, normals @ axes, tints)
    ends = np.vstack([np.zeros(3), 0.6 * model.diameter * np.eye(3)])
    origin, *tips = (
        ((ends - centre) @ axes * zoom + TILE / 2)[:, :2].clip(-1e4, 1e4).astype(int).tolist()
    )
    for (name, colour), tip in zip(_AXES.items(), tips, strict=True):
        cv2.arrowedLine(picture, origin, tip, colour, 2, cv2.LINE_AA, tipLength=0.06)
        write(picture, name, np.add(tip, (4, -4)))
    picture[:28] = 255
    write(picture, title, (10, 20))
    return picture


def _near(solid: Solid, centre: Array, radius: float) -> trimesh.Trimesh | None:
    """As much of it as can show. A whole table would take all the samples."""
    if not isinstance(solid, Box):
        return trimesh.creation.cylinder(solid.radius, solid.length, transform=solid.pose)
    middle, half = transform_points(invert(solid.pose), centre), np.divide(solid.size, 2)
    bounds = np.maximum(-half, middle - 1.5 * radius), np.minimum(half, middle + 1.5 * radius)
    if (bounds[0] >= bounds[1]).any():
        return None
    return trimesh.creation.box(bounds=bounds).apply_transform(solid.pose)
