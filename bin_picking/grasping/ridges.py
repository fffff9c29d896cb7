"""Moving an upright cup onto the top line of a rod, as found from a long stretch of it.

On a rod that is barely thicker than the cup, a quarter of a millimetre decides the seal. The
points under the lip are too few to place the cup so well.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bin_picking.geometry.poses import Array, invert, make_pose
from bin_picking.grasping.fit import Ground
from bin_picking.grasping.grasp import Grasp, is_upright
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.grasping.seating import ground_of
from bin_picking.perception.scene import Scene

# In the cup's radii: how far each fit reaches along the rod and across it, and the longest move.
_ALONG, _ACROSS, _MOST_MOVE = (1.0, 2.0, 3.0, 3.0), 0.8, 0.3
_FEWEST = 12
_THICKEST = 2.5  # The radius of a rod on which any place near the top will do.


def onto_ridges(scene: Scene, cup: VacuumGripper, grasps: Sequence[Grasp]) -> list[Grasp]:
    """The same grasps, of which those that are upright on a thin rod are moved a little."""
    assert scene.height_map
    ground, base_T_map, moved = ground_of(scene), scene.height_map.base_T_map, []
    map_T_base = invert(base_T_map)
    for grasp in grasps:
        if is_upright(grasp, scene):
            pose = map_T_base @ grasp.base_T_grasp
            shift = _to_ridge(ground, pose[:3, 3], cup.pad_diameter / 2)
            grasp = replace(
                grasp, base_T_grasp=make_pose(base_T_map[:3, :2] @ shift) @ grasp.base_T_grasp
            )
        moved.append(grasp)
    return moved


def _to_ridge(ground: Ground, start: Array, radius: float) -> Array:
    """The level move from a point of the map; none if the surface there is not a thin rod."""
    x, y, z = _points_around(ground, start, radius)
    under, one, stay = np.hypot(x, y) < _ACROSS, np.ones_like(x), np.zeros(2)
    if under.sum() < _FEWEST:
        return stay
    # The disc under the lip only tells which way the rod runs.
    *_, xx, xy, yy = _fitted([one, x, y, x * x, x * y, y * y], z, under)
    heading, offset, bend = math.atan2(xy, xx - yy) / 2, 0.0, xx + yy
    allowed, rest = 3 * ground.noise / radius + 0.03, np.zeros_like(z)
    for reach in _ALONG:
        if bend > -0.5 / _THICKEST:
            return stay
        cos, sin = math.cos(heading), math.sin(heading)
        u, v = x * cos + y * sin, y * cos - x * sin - offset
        # The rod's end, a branch and a neighbour all leave the surface that was found so far.
        weights = (abs(v) < _ACROSS) * (abs(u) < reach) * np.maximum(1 - (rest / allowed) ** 2, 0)
        terms = [one, u, v, u * v, v * v]
        *_, slope, twist, bend = factors = _fitted(terms, z, weights)
        rest, curvature = z - factors @ terms, min(2 * bend, -1e-9)
        offset, heading = offset - slope / curvature, heading - twist / curvature
    if abs(offset) > _MOST_MOVE:
        return stay
    return radius * offset * np.array([-math.sin(heading), math.cos(heading)])


def _points_around(ground: Ground, start: Array, radius: float) -> Array:
    """The x, y and z of the parts' measured points, from `start` and in radii."""
    reach = _ALONG[-1] * radius
    first, last = (
        ((start[1::-1] + side) / ground.cell).astype(int).clip(0) for side in (-reach, reach)
    )
    window = np.s_[first[0] : last[0] + 1, first[1] : last[1] + 1]
    rows, columns = np.nonzero((ground.labels[window] != 0) & np.isfinite(ground.surface[window]))
    x, y = (columns + first[1]) * ground.cell, (rows + first[0]) * ground.cell
    return np.asarray(([x, y, ground.surface[window][rows, columns]] - start[:, None]) / radius)


def _fitted(terms: Sequence[Array], z: Array, weights: Array) -> Array:
    weighted = np.multiply(terms, weights)
    return np.linalg.solve(weighted @ np.transpose(terms) + 1e-9 * np.eye(len(terms)), weighted @ z)
