"""How a vacuum cup's lip would lie on the height map, from any direction.

Points and directions are in the map frame, in metres. `up` is a unit vector against the approach.
"""

from typing import TypeAlias

import numpy as np

from bin_picking.geometry.compiled import helper
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import Ground

Vector: TypeAlias = tuple[float, float, float]

LIP_POINTS = 16
COSINES = np.cos(np.arange(LIP_POINTS) * 2 * np.pi / LIP_POINTS)
SINES = np.sin(np.arange(LIP_POINTS) * 2 * np.pi / LIP_POINTS)


@helper
def height_at(ground: Ground, x: float, y: float) -> float:
    """The surface between the cells' centres; NaN where it was not measured."""
    surface, row, column = ground.surface, y / ground.cell, x / ground.cell
    if not (0 <= row < surface.shape[0] - 1 and 0 <= column < surface.shape[1] - 1):
        return np.nan
    r, c = int(row), int(column)
    down, right = row - r, column - c
    near = surface[r, c] + right * (surface[r, c + 1] - surface[r, c])
    far = surface[r + 1, c] + right * (surface[r + 1, c + 1] - surface[r + 1, c])
    height = near + down * (far - near)
    return float(surface[int(row + 0.5), int(column + 0.5)]) if np.isnan(height) else height


@helper
def across(up: Vector) -> tuple[Vector, Vector]:
    """Two unit vectors square to `up` and to each other: x and y, if it is z."""
    x, y, z = up
    return (1 - x * x / (1 + z), -x * y / (1 + z), -x), (-x * y / (1 + z), 1 - y * y / (1 + z), -y)


@helper
def read_ring(
    ground: Ground, label: int, centre: Vector, up: Vector, radius: float, out: Array
) -> tuple[int, int]:
    """Write how far along `up` the surface is from each point of a ring, or NaN.

    Gives the number of points that are unseen, and of those on the bin or on another region.
    """
    (a, b), unseen, foreign = across(up), 0, 0
    for k in range(LIP_POINTS):
        cos, sin = radius * COSINES[k], radius * SINES[k]
        x, y = centre[0] + cos * a[0] + sin * b[0], centre[1] + cos * a[1] + sin * b[1]
        out[k] = (height_at(ground, x, y) - centre[2] - cos * a[2] - sin * b[2]) * up[2]
        if np.isnan(out[k]):
            unseen += 1
        else:
            here = ground.labels[int(y / ground.cell + 0.5), int(x / ground.cell + 0.5)]
            foreign += here >= 0 and here != label
    return unseen, foreign


@helper
def level_ring(ring: Array, radius: float) -> tuple[float, float, float, float]:
    """Take the best plane off a ring's heights, in place. An unseen point is put on that plane.

    Gives the plane's height, its slopes along the two vectors of `across`, and the RMS of the rest.
    """
    mean = first = second = 0.0
    for _ in range(2):
        total = along_a = along_b = 0.0
        count = 1e-9
        for k in range(LIP_POINTS):
            if not np.isnan(ring[k]):
                rest = ring[k] - mean - first * COSINES[k] - second * SINES[k]
                total, count = total + rest, count + 1
                along_a, along_b = along_a + rest * COSINES[k], along_b + rest * SINES[k]
        mean, first = mean + total / count, first + 2 * along_a / count
        second += 2 * along_b / count
    squares = 0.0
    for k in range(LIP_POINTS):
        rest = ring[k] - mean - first * COSINES[k] - second * SINES[k]
        ring[k] = 0.0 if np.isnan(rest) else rest
        squares += ring[k] ** 2
    return mean, first / radius, second / radius, np.sqrt(squares / LIP_POINTS)


@helper
def intrusion(ground: Ground, origin: Vector, up: Vector, radius: float, start: float) -> float:
    """How far the ceiling stands above the underside of a rod that runs along `up` from `start`.

    Negative where it is clear. Beyond the map nothing has been seen.
    """
    cell, (rows, columns), lean = ground.cell, ground.ceiling.shape, np.hypot(up[0], up[1])
    end = (ground.highest + radius * lean - origin[2]) / up[2]
    worst = (end - start) * up[2] if end < start else -ground.highest
    if end < start:
        return worst
    xs, ys = (start * up[0], end * up[0]), (start * up[1], end * up[1])
    left, right = origin[0] + min(xs) - radius, origin[0] + max(xs) + radius
    back, front = origin[1] + min(ys) - radius, origin[1] + max(ys) + radius
    for row in range(int(np.floor(back / cell)), int(front / cell) + 2):
        for column in range(int(np.floor(left / cell)), int(right / cell) + 2):
            x, y = column * cell - origin[0], row * cell - origin[1]
            # The cell's column, by how far it is along the lean and to its side.
            along = (x * up[0] + y * up[1]) / lean if lean > 1e-6 else 0.0
            room = radius**2 - (x * x + y * y - along**2)
            if room < 0:
                continue
            lowest = (start - along * lean) / up[2]
            if lean > 1e-6:
                if lowest > (along * up[2] + np.sqrt(room)) / lean:
                    continue
                lowest = max(lowest, (along * up[2] - np.sqrt(room)) / lean)
            is_mapped = 0 <= row < rows and 0 <= column < columns
            top = ground.ceiling[row, column] if is_mapped else ground.highest
            worst = max(worst, top - origin[2] - lowest)
    return worst
