"""What the fits of fingers and of pads share. Their lengths, heights too, are all in metres."""

from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import helper
from bin_picking.geometry.poses import Array

# The columns of a fitted grasp. Row and column are in cells; a score of 0 means no fit.
ROW, COLUMN, ANGLE, TIP, OPENING, WIDTH, SCORE = range(7)
FIELDS = 7


class Ground(NamedTuple):
    """The height map and its labels, with enough cells around them for any fit to read."""

    surface: Array
    ceiling: Array
    labels: Array
    cell: float
    noise: float
    rim: float
    highest: float  # Of the ceiling.


class Target(NamedTuple):
    label: int
    row: float
    column: float
    radius: float  # Half the diagonal of its bounding rectangle.


@helper
def span_in_row(
    y: float, cos: float, sin: float, start: float, end: float, half: float
) -> tuple[float, float]:
    """The x from which to which a row at `y` crosses a strip along (cos, sin)."""
    cos, sin = cos + 1e-12, sin + 1e-12
    a, b = (start - y * sin) / cos, (end - y * sin) / cos
    c, d = (y * cos - half) / sin, (y * cos + half) / sin
    return max(min(a, b), min(c, d), -1e6), min(max(a, b), max(c, d), 1e6)


@helper
def highest_under_palm(
    ground: Ground, row: float, column: float, angle: float, half_span: float, half_width: float
) -> float:
    """The ceiling under a palm. A `half_width` of 0 stands for a round one."""
    span, half = half_span / ground.cell + 2, half_width / ground.cell + 2
    cos, sin, reach = np.cos(angle), np.sin(angle), np.hypot(span, half)
    highest = 0.0
    for r in range(int(row - reach) + 1, int(row + reach) + 1):
        if half_width > 0:
            left, right = span_in_row(r - row, cos, sin, -span, span, half)
        else:
            right = np.sqrt(max(0.0, span**2 - (r - row) ** 2))
            left = -right if right > 0 else 1.0
        for c in range(int(np.ceil(column + left)), int(np.floor(column + right)) + 1):
            highest = max(highest, ground.ceiling[r, c])
    return highest


@helper
def fading(value: float, half_at: float) -> float:
    """1 at zero, a half at `half_at`, and towards 0 beyond."""
    return 1 / (1 + (value / half_at) ** 2)
