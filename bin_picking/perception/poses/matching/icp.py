"""Point-to-plane ICP against a table of a model's nearest surface points."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.least_squares import solve_in_place
from bin_picking.geometry.poses import Array

_CELLS = 72  # To the model's diameter.
_MARGIN = 8  # Cells around the model.
_LEAST_FACING = 0.4  # Of a point listed under a direction. Any normal is within 55° of one.
_COMPATIBLE = 0.75  # The cosine between the normals of a pair.
_DAMPING = (
    0.1  # As so many pairs. It holds still what the points leave free, such as a cylinder's spin.
)


class Field(NamedTuple):
    """`nearest[direction, i, j, k]` is the row of `surface` nearest to that cell's centre.

    There is a grid for each of +x, -x, +y, -y, +z and -z, of the points that face that way. So a
    scan of a sheet is never paired with its back, nor the sheet's outline with its top.
    """

    surface: Array  # Oriented points, at most 65,536.
    nearest: Array
    corner: Array
    cell: float


def make_field(surface: Array, diameter: float) -> Field:
    cell = diameter / _CELLS
    corner = surface[:, :3].min(axis=0).astype(float) - _MARGIN * cell
    places = (surface[:, :3] - corner) / cell
    shape = places.max(axis=0).astype(int) + _MARGIN + 1
    outermost_first = np.argsort(-np.linalg.norm(places % 1 - 0.5, axis=1))
    nearest = np.zeros((6, *shape), np.uint16)
    for direction in range(6):
        facing = surface[outermost_first, 3 + direction // 2] * (-1) ** direction
        rows = outermost_first[facing > _LEAST_FACING]
        if len(rows):
            held = np.full(shape, -1)
            held[tuple(places[rows].astype(int).T)] = rows
            cells = distance_transform_edt(held < 0, return_distances=False, return_indices=True)
            nearest[direction] = held[tuple(cells)]
    return Field(surface, nearest, corner, cell)


@kernel
def nearest_surface(field: Field, points: Array, within: float) -> Array:
    """For each point (N, 3), the row of the surface that is nearest, or -1 if not `within`."""
    rows, grid = np.empty(len(points), np.int64), field.nearest
    corner, scale = field.corner, 1 / field.cell
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        i, j, k = (x - corner[0]) * scale, (y - corner[1]) * scale, (z - corner[2]) * scale
        rows[index] = -1
        least = within * within
        beyond = max(-i, -j, -k, i - grid.shape[1], j - grid.shape[2], k - grid.shape[3])
        if not (beyond + _MARGIN - 2) * field.cell < within or math.isnan(x + y + z):
            continue
        a = int(min(max(i, 0.0), grid.shape[1] - 1.0))
        b = int(min(max(j, 0.0), grid.shape[2] - 1.0))
        c = int(min(max(k, 0.0), grid.shape[3] - 1.0))
        for direction in range(6):
            s = field.surface[grid[direction, a, b, c]]
            dx, dy, dz = x - s[0], y - s[1], z - s[2]
            above = (dx * s[3] + dy * s[4] + dz * s[5]) ** 2
            # Each point stands for a disc of the surface, a cell in radius.
            aside = math.sqrt(max(0.0, dx * dx + dy * dy + dz * dz - above)) - field.cell
            distance = above + max(0.0, aside) ** 2
            if distance < least:
                rows[index] = grid[direction, a, b, c]
            least = min(least, distance)
    return rows


@kernel
def align(
    field: Field, poses: Array, cloud: Array, weights: Array, spans: Array, gates: Array
) -> Array:
    """Move each pose (K, 4, 4), cloud_T_model, in place, so that the model meets the cloud.

    Pose k uses the oriented points `spans[k, 0]` up to `spans[k, 1]`. It takes a step for each of
    `gates[k]` but the last, heeding only the pairs that are nearer than that. Returned is the
    weight (K,) of the pairs that pass the last gate.
    """
    fits = np.zeros(len(poses))
    close, system = np.empty(len(cloud), np.int64), np.empty((6, 7))
    for index in range(len(poses)):
        pose, last = poses[index], gates.shape[1] - 1
        count = _gather(field, pose, cloud, spans[index, 0], spans[index, 1], close)
        for step in range(last + 1):
            gate, steps = gates[index, step], step < last
            fit = _pair_up(field, pose, cloud, weights, close[:count], gate, system, steps)
            if step == last or fit == 0:
                fits[index] = fit
                break
            solve_in_place(system, _DAMPING)
            _move(pose, system, field.cell * _CELLS / 2)
    return fits


@helper
def _gather(field: Field, m: Array, cloud: Array, first: int, end: int, close: Array) -> int:
    """List the points that are in the grid, and count them."""
    count, corner, scale, shape = 0, field.corner, 1 / field.cell, field.nearest.shape
    for point in range(first, end):
        p = cloud[point]
        x, y, z = _unturned(m, p[0] - m[0, 3], p[1] - m[1, 3], p[2] - m[2, 3])
        i, j, k = (x - corner[0]) * scale, (y - corner[1]) * scale, (z - corner[2]) * scale
        close[count] = point
        count += min(i, j, k, shape[1] - i, shape[2] - j, shape[3] - k) > 0
    return count


@helper
def _pair_up(
    field: Field,
    m: Array,
    cloud: Array,
    weights: Array,
    close: Array,
    gate: float,
    system: Array,
    steps: bool,
) -> float:
    """Return the weight of the pairs. If a step is to follow, fill in its equations (6, 7)."""
    surface, grid, corner, shape = field.surface, field.nearest, field.corner, field.nearest.shape
    scale, lever, reach = 1 / field.cell, 2 / (field.cell * _CELLS), (gate + 1.5 * field.cell) ** 2
    for a in range(6):
        for b in range(7):
            system[a, b] = 0.0
    fit = 0.0
    for point in close:
        p = cloud[point]
        x, y, z = _unturned(m, p[0] - m[0, 3], p[1] - m[1, 3], p[2] - m[2, 3])
        i, j, k = (x - corner[0]) * scale, (y - corner[1]) * scale, (z - corner[2]) * scale
        if not min(i, j, k, shape[1] - i, shape[2] - j, shape[3] - k) > 0:
            continue
        nx, ny, nz = _unturned(m, np.float64(p[3]), np.float64(p[4]), np.float64(p[5]))
        s = surface[grid[_direction(nx, ny, nz), np.uint32(i), np.uint32(j), np.uint32(k)]]
        dx, dy, dz = x - s[0], y - s[1], z - s[2]
        sx, sy, sz = np.float64(s[3]), np.float64(s[4]), np.float64(s[5])
        residual = dx * sx + dy * sy + dz * sz
        is_near = (abs(residual) < gate) & (dx * dx + dy * dy + dz * dz < reach)
        if is_near & (nx * sx + ny * sy + nz * sz > _COMPATIBLE):
            weight = weights[point] * (1 - (residual / gate) ** 2) ** 2  # Tukey's.
            fit += weight
            if not steps:
                continue
            x, y, z = x * lever, y * lever, z * lever
            row = (y * sz - z * sy, z * sx - x * sz, x * sy - y * sx, sx, sy, sz, residual)
            for a in range(6):
                for b in range(a, 7):
                    system[a, b] += weight * row[a] * row[b]
    for a in range(6):
        for b in range(a):
            system[a, b] = system[b, a]
    return fit


@helper
def _unturned(m: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        m[0, 0] * x + m[1, 0] * y + m[2, 0] * z,
        m[0, 1] * x + m[1, 1] * y + m[2, 1] * z,
        m[0, 2] * x + m[1, 2] * y + m[2, 2] * z,
    )


@helper
def _direction(x: float, y: float, z: float) -> int:
    if abs(x) >= abs(y) and abs(x) >= abs(z):
        return 0 + (x < 0)
    return 2 + (y < 0) if abs(y) >= abs(z) else 4 + (z < 0)


@helper
def _move(m: Array, system: Array, arm: float) -> None:
    """Turn and shift the pose, in the model's frame, by the solution. The turn is Cayley's."""
    x, y, z = system[0, 6] / arm / 2, system[1, 6] / arm / 2, system[2, 6] / arm / 2
    scale = 2 / (1 + x * x + y * y + z * z)
    for axis in range(3):
        a, b, c = m[axis, 0], m[axis, 1], m[axis, 2]
        m[axis, 3] += a * system[3, 6] + b * system[4, 6] + c * system[5, 6]
        p, q, r = b * z - c * y, c * x - a * z, a * y - b * x
        m[axis, 0] += scale * (p + q * z - r * y)
        m[axis, 1] += scale * (q + r * x - p * z)
        m[axis, 2] += scale * (r + p * y - q * x)
