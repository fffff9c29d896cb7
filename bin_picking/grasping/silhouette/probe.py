"""A random-access range probe, and the two things that the search does with it.

A height map serves as the probe. A *crack* is the border between a top cell and the cell beside
it, given as (row, column, down, right): the top cell, and the step outwards from it.
"""

from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array

_NO_RETURN = -1.0  # The height of a point that gives no reading, which is thus a bottom point.
_COVER = 3  # A rise of this many breaks is another part, lying over the one that is followed.
_FAINT = 4  # A break has ended after this many cracks in a row with no drop across them.


class Probe(NamedTuple):
    """Only `measure` reads `heights`, and it marks in `asked` each point that has been probed."""

    heights: Array
    asked: Array


def probe_of(heights: Array) -> Probe:
    return Probe(heights, np.zeros(heights.shape, np.bool_))


@helper
def measure(probe: Probe, row: int, column: int) -> float:
    if not (0 <= row < probe.heights.shape[0] and 0 <= column < probe.heights.shape[1]):
        return _NO_RETURN
    probe.asked[row, column] = True
    height = float(probe.heights[row, column])
    return _NO_RETURN if np.isnan(height) else height


@kernel
def measure_all(probe: Probe, rows: Array, columns: Array) -> Array:
    heights = np.empty(len(rows))
    for k in range(len(rows)):
        heights[k] = measure(probe, rows[k], columns[k])
    return heights


@kernel
def walk(
    probe: Probe, row: int, column: int, angle: float, reach: float, drop: float
) -> tuple[int, int, int, int]:
    """Go towards `angle` to the first crack that falls by `drop`. Its step is (0, 0) if none."""
    cos, sin = np.cos(angle), np.sin(angle)
    r, c, here = row, column, measure(probe, row, column)
    while np.hypot(r - row, c - column) < reach:
        sideways = (abs(c - column) + 0.5) * abs(sin) < (abs(r - row) + 0.5) * abs(cos)
        down, right = (0, 1 if cos > 0 else -1) if sideways else (1 if sin > 0 else -1, 0)
        there = measure(probe, r + down, c + right)
        if here - there > drop:
            return r, c, down, right
        if there - here > _COVER * drop:
            break
        r, c, here = r + down, c + right, there
    return r, c, 0, 0


@kernel
def follow(
    probe: Probe,
    crack: tuple[int, int, int, int],
    way: int,
    drop: float,
    bounds: tuple[int, int, float],
    trail: Array,
) -> tuple[Array, bool]:
    """Follow a break by measuring a top and a bottom point in turn, as far as it goes.

    Gives the cracks' middles (N, 2) as x and y in cells, and whether they came full circle. With
    `way` 1 the top is on the left, and with -1 on the right. `bounds` is the origin's row and
    column and the farthest to go from it. `trail` marks the cracks followed, so that none is
    followed twice; it is centred on the origin.
    """
    row, column, down, right = crack
    points, count, faint = np.empty((16 * int(bounds[2]) + 16, 2)), 0, 0
    middle = len(trail) // 2
    while count < len(points) and np.hypot(row - bounds[0], column - bounds[1]) < bounds[2]:
        at = row - bounds[0] + middle, column - bounds[1] + middle, (3 * down + right + 3) // 2
        if trail[at] and count > 0:
            is_back = abs(row - crack[0]) + abs(column - crack[1]) <= 2
            return points[:count], is_back and count > 2 * _FAINT
        trail[at] = True
        points[count, 0], points[count, 1] = column + right / 2, row + down / 2
        count += 1

        top = measure(probe, row, column)
        fall = top - measure(probe, row + down, column + right)
        faint = faint + 1 if fall < drop / 2 else 0
        if faint == _FAINT:
            break
        # A break that has been found is kept to, though it grows shallower.
        least = min(drop, max(drop / 2, fall / 2))
        on_down, on_right = way * right, -way * down
        ahead = measure(probe, row + on_down, column + on_right)
        if top - ahead > least:
            down, right = on_down, on_right
            continue
        outside = measure(probe, row + on_down + down, column + on_right + right)
        if max(ahead, outside) - top > _COVER * drop:
            break
        row, column = row + on_down, column + on_right
        if ahead - outside <= least:
            row, column, down, right = row + down, column + right, -on_down, -on_right
    return points[: count - faint], False


def is_followed(crack: tuple[int, int, int, int], origin: tuple[int, int], trail: Array) -> bool:
    """Whether `follow` has been at this crack's cell, or next to it."""
    row, column = (crack[axis] - origin[axis] + len(trail) // 2 for axis in (0, 1))
    return bool(trail[row - 1 : row + 2, column - 1 : column + 2].any())
