"""Meshes of fixtures, hands and bins, as the few boxes that a planner can check quickly."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import trimesh
from scipy import ndimage

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, make_pose
from bin_picking.geometry.solids import Box
from bin_picking.io.files.meshes import read_mesh
from bin_picking.io.whole_files import stamp_of

_SAMPLES, _LARGEST = 200_000, 5.0  # The second is in metres.
_SQUARE = 0.9999  # The cosine from which a face counts as square to an axis.


def covering_boxes(path: Path, steps: int = 10) -> tuple[Box, ...]:
    """In the mesh's frame. A slanting or round face is covered in this many `steps`."""
    return _covering_boxes(path, steps, stamp_of(path))


@lru_cache(maxsize=32)
def _covering_boxes(path: Path, steps: int, stamp: object) -> tuple[Box, ...]:
    mesh = read_mesh(path, largest=_LARGEST)
    cuts = [_cuts(mesh, axis, steps) for axis in range(3)]
    solid, boxes = _solid_cells(mesh, cuts), list[Box]()
    left = solid.copy()
    while left.any():
        low = np.argwhere(left)[0]
        high = low + 1
        for axis, step in enumerate(np.eye(3, dtype=int)):
            while high[axis] < solid.shape[axis] and solid[_span(low, high + step)].all():
                high = high + step
        left[_span(low, high)] = False
        start, end = (np.array([*map(np.take, cuts, at)]) for at in (low, high))
        x, y, z = (end - start).tolist()
        boxes.append(Box(str(len(boxes)), make_pose((start + end) / 2), (x, y, z)))
    return tuple(boxes)


def _span(low: Array, high: Array) -> tuple[slice, ...]:
    return tuple(map(slice, low, high))


def _cuts(mesh: trimesh.Trimesh, axis: int, steps: int) -> Array:
    """At the largest faces that are square to the axis, and at even steps between them."""
    (low, high), is_square = mesh.bounds[:, axis], abs(mesh.face_normals[:, axis]) > _SQUARE
    levels, which = np.unique(mesh.triangles_center[is_square, axis].round(5), return_inverse=True)
    largest = levels[np.argsort(-np.bincount(which, mesh.area_faces[is_square]))[: 2 * steps]]
    cuts, least = [low - 1e-6, high + 1e-6], (high - low) / steps
    for level, apart in [(at, 1e-4) for at in largest] + [
        (low + k * least, least / 2) for k in range(steps)
    ]:
        if abs(np.subtract(cuts, level)).min() > apart:
            cuts.append(level)
    return np.sort(cuts)


def _solid_cells(mesh: trimesh.Trimesh, cuts: list[Array]) -> Array:
    """Those that lie just behind a face, and those that they enclose."""
    points, faces = trimesh.sample.sample_surface(mesh, _SAMPLES, seed=0)[:2]
    points = np.vstack([points, mesh.triangles_center])
    normals = np.vstack([mesh.face_normals[faces], mesh.face_normals])
    points -= np.copysign(3e-5, mesh.volume) * normals
    solid = np.zeros([len(along) - 1 for along in cuts], bool)
    cells = (np.searchsorted(along[1:-1], at) for along, at in zip(cuts, points.T, strict=True))
    solid[tuple(cells)] = True
    return np.asarray(ndimage.binary_fill_holes(solid))


def measure_bin(path: Path) -> Bin:
    """Of a bin that stands upright and square in its mesh. Its frame is not measured.

    Ribs and rounded feet count as wall, so the answer errs towards less room.
    """
    mesh = read_mesh(path, largest=_LARGEST)
    points = trimesh.sample.sample_surface(mesh, _SAMPLES, seed=0)[0]
    (*half, _), top = mesh.extents / 2, mesh.bounds[1, 2]
    aside, heights = abs(points[:, :2] - mesh.bounds.mean(axis=0)[:2]), points[:, 2]
    floor = heights[(aside < np.divide(half, 3)).all(axis=1)].max(initial=-np.inf)
    if not 0.01 < top - floor < np.inf:
        raise InputError(f"{path} shows no floor under an open top; save the bin with z up")
    rise, feet, rims = (heights - floor) / (top - floor), [], []
    for axis in range(2):
        on_wall = (aside[:, 1 - axis] < half[1 - axis] / 2) & (rise > 0.05)
        low, high = (
            aside[on_wall & (abs(rise - at) < 0.01), axis].min(initial=half[axis])
            for at in (0.1, 0.99)
        )
        slope = max(high - low, 0.0) / 0.89
        feet.append((aside[on_wall, axis] - slope * rise[on_wall]).min(initial=half[axis]))
        rims.append(feet[-1] + slope)
    flare = float(np.min(np.subtract(rims, feet)))
    wall = max(float(np.max(np.subtract(half, feet))) - flare, 0.001)
    size = round(2 * float(feet[0]), 4), round(2 * float(feet[1]), 4), round(float(top - floor), 4)
    return Bin(np.eye(4), size, round(wall, 4), round(flare, 4))
