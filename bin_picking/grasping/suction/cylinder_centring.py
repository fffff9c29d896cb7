"""Moving an upright cup onto the top line of a rod, as found from a long stretch of it.

On a rod that is barely thicker than the cup, a quarter of a millimetre decides the seal. The
points under the lip are too few to place the cup so well.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.least_squares import solve_in_place
from bin_picking.geometry.poses import Array, invert, make_pose
from bin_picking.grasping.fitting.candidates import ground_of
from bin_picking.grasping.fitting.fit import Ground
from bin_picking.grasping.grasp import Grasp, is_upright
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.perception.scene.scene import Scene

# In the cup's radii: how far each fit reaches along the rod and across it, and the longest move.
_ALONG, _ACROSS, _MOST_MOVE = (1.0, 2.0, 3.0, 3.0), 0.8, 0.3
_FEWEST, _DAMPING = 12, 1e-9
_THICKEST = 2.5  # The radius of a rod on which any place near the top will do.


def centred_on_cylinders(scene: Scene, cup: VacuumGripper, grasps: Sequence[Grasp]) -> list[Grasp]:
    """The same grasps, of which those that are upright on a thin rod are moved a little."""
    assert scene.height_map
    ground, base_T_map, moved = ground_of(scene), scene.height_map.base_T_map, []
    map_T_base, radius = invert(base_T_map), cup.pad_diameter / 2
    for grasp in grasps:
        if is_upright(grasp, scene):
            x, y, z = (map_T_base @ grasp.base_T_grasp)[:3, 3]
            points = _points_around(ground, x, y, z, radius)
            shift = radius * np.array(_to_ridge(points, 3 * ground.noise / radius + 0.03))
            grasp = replace(
                grasp, base_T_grasp=make_pose(base_T_map[:3, :2] @ shift) @ grasp.base_T_grasp
            )
        moved.append(grasp)
    return moved


@kernel
def _points_around(ground: Ground, x: float, y: float, z: float, radius: float) -> Array:
    """The parts' measured points (N, 3), in radii from this point of the map."""
    reach, cell, (rows, columns) = _ALONG[-1] * radius, ground.cell, ground.labels.shape
    points, count = np.empty(((int(2 * reach / cell) + 3) ** 2, 3)), 0
    for r in range(max(int((y - reach) / cell), 0), min(int((y + reach) / cell) + 1, rows)):
        for c in range(max(int((x - reach) / cell), 0), min(int((x + reach) / cell) + 1, columns)):
            if ground.labels[r, c] != 0 and np.isfinite(ground.surface[r, c]):
                for axis, way in enumerate((c * cell - x, r * cell - y, ground.surface[r, c] - z)):
                    points[count, axis] = way / radius
                count += 1
    return points[:count]


@kernel
def _to_ridge(points: Array, allowed: float) -> tuple[float, float]:
    """The level move; none if the surface is no thin rod. Points may be `allowed` off the rod."""
    system, count = np.zeros((6, 7)), 0
    for x, y, z in points:
        if math.hypot(x, y) < _ACROSS:
            _add(system, (1.0, x, y, x * x, x * y, y * y, z), 1.0)
            count += 1
    if count < _FEWEST:
        return 0.0, 0.0
    # The disc under the lip only tells which way the rod runs.
    solve_in_place(system, _DAMPING)
    xx, xy, yy = system[3:, -1]
    heading, offset, bend = math.atan2(xy, xx - yy) / 2, 0.0, xx + yy
    rests = np.zeros(len(points))
    for reach in _ALONG:
        if bend > -0.5 / _THICKEST:
            return 0.0, 0.0
        slope, twist, bend = _fit_rod(points, rests, allowed, heading, offset, reach)
        curvature = min(2 * bend, -1e-9)
        offset, heading = offset - slope / curvature, heading - twist / curvature
    if not abs(offset) <= _MOST_MOVE:
        return 0.0, 0.0
    return -offset * math.sin(heading), offset * math.cos(heading)


@kernel
def _fit_rod(
    points: Array, rests: Array, allowed: float, heading: float, offset: float, reach: float
) -> tuple[float, float, float]:
    """The slope, twist and bend across a line. It reads the last fit's `rests`, and sets them."""
    system, cos, sin = np.zeros((5, 6)), math.cos(heading), math.sin(heading)
    for index, (x, y, z) in enumerate(points):
        u, v = x * cos + y * sin, y * cos - x * sin - offset
        # The rod's end, a branch and a neighbour all leave the surface that was found so far.
        weight = 1 - (rests[index] / allowed) ** 2
        if abs(v) < _ACROSS and abs(u) < reach and weight > 0:
            _add(system, (1.0, u, v, u * v, v * v, z), weight)
    solve_in_place(system, _DAMPING)
    top, rise, slope, twist, bend = system[:, -1]
    for index, (x, y, z) in enumerate(points):
        u, v = x * cos + y * sin, y * cos - x * sin - offset
        rests[index] = z - (top + rise * u + (slope + twist * u + bend * v) * v)
    return slope, twist, bend


@helper
def _add(system: Array, terms: tuple[float, ...], weight: float) -> None:
    """To normal equations. The last of the terms is the value that the others must explain."""
    for a in range(len(terms) - 1):
        for b in range(len(terms)):
            system[a, b] += weight * terms[a] * terms[b]
