"""Readings that are not of a bin's contents: under its floor, or of things that reach in."""

from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.bin.floor import flatness
from bin_picking.perception.scene.cleaning import JUMP
from bin_picking.perception.scene.islands import label_islands

SUNKEN = 3  # Tolerances under the floor, from which a reading is false.
_UNDER, _RESTING, _OVER, _HIGH_OVER, _BESIDE = 1, 2, 3, 4, 5
_EDGE = 4  # Pixels.
_HIGH = 0.25  # Of the way from the rim to the camera. No heap is cut off by the view up there.


@dataclass(frozen=True, eq=False)
class Contents:
    depth: Array  # With both kinds missing.
    tolerance: float  # Within which the sensor shows the floor flat.
    sunken: float  # Square metres of floor through which the camera seemed to see.
    intruders: Array  # Points (N, 3) in the base frame, such as those of the robot.


def keep_contents(scan: Scan, bin: Bin, noise: float) -> Contents:
    bin_T_camera, camera = invert(bin.base_T_bin) @ scan.base_T_camera, scan.camera
    distance = float(np.linalg.norm(bin_T_camera[:3, 3]))
    margin = SUNKEN * flatness(np.array([distance]), noise)
    rim, half = bin.size[2], np.divide(bin.size[:2], 2)
    levels = -margin, rim + margin, rim + 4 * margin, rim + _HIGH * (bin_T_camera[2, 3] - rim)
    kinds, counts = _classify(
        scan.depth, camera.rays(), bin_T_camera.astype(np.float32), half, bin.wall, levels
    )
    depth, intruders = scan.depth.copy(), np.empty((0, 3))
    if counts[_UNDER]:
        depth[kinds == _UNDER] = np.nan
    if counts[_RESTING:_BESIDE].any():
        is_intruder = _intruders(scan, kinds, noise)
        intruders = scan.points_at(*np.nonzero(is_intruder))
        depth[is_intruder] = np.nan
    pixel = distance / camera.fx
    return Contents(depth, margin / SUNKEN, counts[_UNDER] * pixel**2, intruders)


def borders_an_intruder(contents: Contents, scan: Scan, point: Array) -> bool:
    """In the picture, where a soft edge lifts the floor beside it."""
    if not len(contents.intruders):
        return False
    points = transform_points(invert(scan.base_T_camera), np.vstack([point, contents.intruders]))
    pixels = scan.camera.project(points)
    return bool(abs(pixels[1:] - pixels[0]).max(axis=1).min() <= _EDGE)


def _intruders(scan: Scan, kinds: Array, noise: float) -> Array:
    """Bodies above the rim that lie mostly beside the bin, or come in through the air."""
    raised = np.where(kinds >= _RESTING, scan.depth, np.float32(np.nan))
    bodies, sizes = label_islands(raised, JUMP / scan.camera.fx, 4 * noise)
    is_intruder = 2 * np.bincount(bodies[kinds == _BESIDE], minlength=len(sizes)) > sizes
    floats = (np.bincount(bodies[kinds == _RESTING], minlength=len(sizes)) == 0) & (sizes > 0)
    for edge in (np.s_[:_EDGE], np.s_[-_EDGE:], np.s_[:, :_EDGE], np.s_[:, -_EDGE:]):
        is_intruder[bodies[edge][(kinds[edge] >= _HIGH_OVER) | floats[bodies[edge]]]] = True
    return np.asarray(is_intruder[bodies])


@kernel
def _classify(
    depth: Array, rays: Array, m: Array, half: Array, wall: float, levels: tuple[float, ...]
) -> tuple[Array, Array]:
    """Each pixel's kind, or 0; and how many there are of each."""
    kinds, counts = np.zeros(depth.shape, np.uint8), np.zeros(_BESIDE + 1, np.int64)
    under, over, clear, high = levels
    for v in range(depth.shape[0]):
        for u in range(depth.shape[1]):
            a, b, reading = rays[v, u, 0], rays[v, u, 1], depth[v, u]
            fall = m[2, 0] * a + m[2, 1] * b + m[2, 2]
            level = fall * reading + m[2, 3]
            if not (level < under or level > over):
                continue
            if level < under:
                reading = -m[2, 3] / fall  # Where the ray meets the floor.
            x = abs((m[0, 0] * a + m[0, 1] * b + m[0, 2]) * reading + m[0, 3]) - half[0]
            y = abs((m[1, 0] * a + m[1, 1] * b + m[1, 2]) * reading + m[1, 3]) - half[1]
            if level < under:
                kind = _UNDER if max(x, y) < 0 else 0
            elif max(x, y) > wall:
                kind = _BESIDE
            else:
                kind = _HIGH_OVER if level > high else _OVER if level > clear else _RESTING
            kinds[v, u] = kind
            counts[kind] += 1
    return kinds, counts
