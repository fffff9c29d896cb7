"""The convex shapes that MuJoCo collides, and the triangles that the sensor sees of them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, TypeAlias

import mujoco
import numpy as np
import trimesh

from bin_picking.geometry.poses import (
    Array,
    Pose,
    make_pose,
    pose_from_quaternion,
    quaternion_of,
    transform_points,
)
from bin_picking.geometry.solids import Box, Cylinder

_FACETS = 40  # Around a cylinder: at a radius of 15 mm, the facets are within 0.05 mm.


@dataclass(frozen=True, eq=False)
class Capsule:
    """A cylinder of `length` along z with round ends; a sphere when the length is 0."""

    name: str
    pose: Pose
    radius: float
    length: float


@dataclass(frozen=True, eq=False)
class Hull:
    """The convex hull of `points` (N, 3), which are in the frame `pose`."""

    name: str
    pose: Pose
    points: Array


Shape: TypeAlias = Box | Cylinder | Capsule | Hull


def slab(name: str, pose: Pose, sides: tuple[float, float, float]) -> Hull:
    """A box as a hull. Under MuJoCo's own test of two boxes, thin ones sink into each other."""
    return Hull(name, pose, np.array(list(product((-0.5, 0.5), repeat=3))) * sides)


def scaled(shape: Shape, factor: float) -> Shape:
    pose = make_pose(shape.pose[:3, 3] * factor, shape.pose[:3, :3])
    if isinstance(shape, Hull):
        return replace(shape, pose=pose, points=shape.points * factor)
    if isinstance(shape, Box):
        x, y, z = (side * factor for side in shape.size)
        return replace(shape, pose=pose, size=(x, y, z))
    return replace(shape, pose=pose, radius=shape.radius * factor, length=shape.length * factor)


def placement(pose: Pose) -> dict[str, Array]:
    """A pose as the `pos` and `quat` of a MuJoCo element."""
    return {"pos": pose[:3, 3], "quat": np.roll(quaternion_of(pose), 1)}


def add_geom(spec: mujoco.MjSpec, body: Any, shape: Shape, **attributes: Any) -> Any:
    kinds = mujoco.mjtGeom
    geom = body.add_geom(**placement(shape.pose), **attributes)
    if isinstance(shape, Box):
        geom.type, geom.size = kinds.mjGEOM_BOX, np.divide(shape.size, 2)
    elif isinstance(shape, Hull):
        geom.type, geom.meshname = kinds.mjGEOM_MESH, f"hull_{id(shape)}"
        if spec.mesh(geom.meshname) is None:  # Copies of a part share their meshes.
            spec.add_mesh(name=geom.meshname, uservert=shape.points.ravel())
    elif shape.length == 0:
        geom.type, geom.size = kinds.mjGEOM_SPHERE, (shape.radius, 0, 0)
    else:
        geom.type = kinds.mjGEOM_CYLINDER if isinstance(shape, Cylinder) else kinds.mjGEOM_CAPSULE
        geom.size = (shape.radius, shape.length / 2, 0)
    return geom


def shape_of(model: mujoco.MjModel, index: int) -> Shape:
    """A compiled geom, in the frame of its body."""
    geom, kinds = model.geom(index), mujoco.mjtGeom
    pose = pose_from_quaternion(geom.pos, np.roll(geom.quat, -1))
    kind, (x, y, z) = model.geom_type[index], geom.size
    if kind == kinds.mjGEOM_BOX:
        return Box(geom.name, pose, (2 * x, 2 * y, 2 * z))
    if kind == kinds.mjGEOM_MESH:
        mesh = model.geom_dataid[index]
        corners = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
        return Hull(geom.name, pose, corners)
    return (Cylinder if kind == kinds.mjGEOM_CYLINDER else Capsule)(geom.name, pose, x, 2 * y)


def triangles_of(shapes: Iterable[Shape]) -> Array:
    """The shapes' surfaces as triangles (N, 3, 3)."""
    surfaces = [transform_points(shape.pose, _own_triangles(shape)) for shape in shapes]
    return np.concatenate([np.empty((0, 3, 3)), *surfaces])


def _own_triangles(shape: Shape) -> Array:
    if isinstance(shape, Box):
        return np.asarray(_unit(Box) * shape.size)
    if isinstance(shape, Cylinder):
        return np.asarray(_unit(Cylinder) * (shape.radius, shape.radius, shape.length))
    if isinstance(shape, Capsule):
        unit = _unit(Capsule)
        end = np.sign(unit) * (0, 0, 0.5)  # The centre of the cap that each corner lies on.
        return np.asarray((unit - end) * shape.radius + end * shape.length)
    return np.asarray(trimesh.convex.convex_hull(shape.points).triangles)


@cache
def _unit(kind: type) -> Array:
    if kind is Box:
        return np.asarray(trimesh.creation.box().triangles)
    if kind is Cylinder:
        return np.asarray(trimesh.creation.cylinder(1, 1, sections=_FACETS).triangles)
    return np.asarray(trimesh.creation.capsule(1, 1, count=(12, 12)).triangles)
