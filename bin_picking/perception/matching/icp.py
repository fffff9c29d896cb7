"""Point-to-plane ICP against a table of a model's nearest surface points."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array

_CELLS = 72  # To the model's diameter.
_MARGIN = 8  # Cells around the model.
_LEAST_FACING = 0.4  # Of a point listed under a direction. Any normal is within 55° of one.
_COMPATIBLE = 0.75  # The cosine between the normals of a pair.
_DAMPING = 1e-3  # Holds still what the points leave free, such as a cylinder's spin.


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
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        i, j, k = _cell_of(field, x, y, z)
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
) -> tuple[Array, Array]:
    """Move each pose (K, 4, 4), cloud_T_model, in place, so that the model meets the cloud.

    Pose k uses the oriented points `spans[k, 0]` up to `spans[k, 1]`. It takes a step for each of
    `gates[k]` but the last, heeding only the pairs that are nearer than that. Returned for the last
    gate are the weight of the points that fit (K,), and how firmly they hold the pose: the normal
    equations (K, 6, 6) of turns, in metres at half the diameter, and shifts, in the model's frame.
    """
    fits, firmness = np.zeros(len(poses)), np.zeros((len(poses), 6, 6))
    close, system, row = np.empty(len(cloud), np.int64), np.empty((6, 7)), np.empty(7)
    grid, arm = field.nearest, field.cell * _CELLS / 2
    for index in range(len(poses)):
        m, count = poses[index], 0
        for point in range(spans[index, 0], spans[index, 1]):
            p = cloud[point]
            x, y, z = _unturned(m, p[0] - m[0, 3], p[1] - m[1, 3], p[2] - m[2, 3])
            close[count] = point
            count += _is_inside(field, x, y, z)
        for step in range(gates.shape[1]):
            gate, fits[index] = gates[index, step], 0.0
            for a in range(6):
                for b in range(7):
                    system[a, b] = 0.0
            for point in close[:count]:
                p = cloud[point]
                x, y, z = _unturned(m, p[0] - m[0, 3], p[1] - m[1, 3], p[2] - m[2, 3])
                if not _is_inside(field, x, y, z):
                    continue
                nx, ny, nz = _unturned(m, float(p[3]), float(p[4]), float(p[5]))
                i, j, k = _cell_of(field, x, y, z)
                s = field.surface[grid[_direction(nx, ny, nz), int(i), int(j), int(k)]]
                dx, dy, dz = x - s[0], y - s[1], z - s[2]
                residual = dx * s[3] + dy * s[4] + dz * s[5]
                if (
                    abs(residual) > gate
                    or dx * dx + dy * dy + dz * dz > (gate + 1.5 * field.cell) ** 2
                    or nx * s[3] + ny * s[4] + nz * s[5] < _COMPATIBLE
                ):
                    continue
                weight = weights[point] * (1 - (residual / gate) ** 2) ** 2  # Tukey's.
                fits[index] += weight
                row[0], row[1] = (y * s[5] - z * s[4]) / arm, (z * s[3] - x * s[5]) / arm
                row[2] = (x * s[4] - y * s[3]) / arm
                row[3], row[4], row[5], row[6] = s[3], s[4], s[5], residual
                for a in range(6):
                    for b in range(7):
                        system[a, b] += weight * row[a] * row[b]
            if step == gates.shape[1] - 1 or fits[index] == 0:
                break
            _solve(system, _DAMPING * fits[index])
            _move(m, system, arm)
        for a in range(6):
            for b in range(6):
                firmness[index, a, b] = system[a, b]
    return fits, firmness


@helper
def _unturned(m: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        m[0, 0] * x + m[1, 0] * y + m[2, 0] * z,
        m[0, 1] * x + m[1, 1] * y + m[2, 1] * z,
        m[0, 2] * x + m[1, 2] * y + m[2, 2] * z,
    )


@helper
def _cell_of(field: Field, x: float, y: float, z: float) -> tuple[float, float, float]:
    corner, scale = field.corner, 1 / field.cell
    return (x - corner[0]) * scale, (y - corner[1]) * scale, (z - corner[2]) * scale


@helper
def _is_inside(field: Field, x: float, y: float, z: float) -> bool:
    (i, j, k), shape = _cell_of(field, x, y, z), field.nearest.shape
    return 0 <= i < shape[1] and 0 <= j < shape[2] and 0 <= k < shape[3]


@helper
def _direction(x: float, y: float, z: float) -> int:
    if abs(x) >= abs(y) and abs(x) >= abs(z):
        return 0 + (x < 0)
    return 2 + (y < 0) if abs(y) >= abs(z) else 4 + (z < 0)


@helper
def _solve(system: Array, damping: float) -> None:
    """Gauss-Jordan, which leaves the solution in the last column. The matrix is positive."""
    for a in range(6):
        system[a, a] += damping
    for a in range(6):
        scale = 1 / system[a, a]
        for b in range(7):
            system[a, b] *= scale
        for other in range(6):
            factor = system[other, a] if other != a else 0.0
            for b in range(7):
                system[other, b] -= factor * system[a, b]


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
