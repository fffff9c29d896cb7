"""Drawing a piece out of a corner, where nothing fits behind it.

The hand comes down closed beside the piece, and opens until the back of a finger holds it against
the wall. Then it moves along that wall. The piece follows because a finger grips better than a bin
does. The gripper limits the load, which on the wall is that of both fingers together.
"""

import math
from collections.abc import Iterator

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import ParallelGripper
from bin_picking.grasping.pushing.candidate import (
    LONGEST,
    MARGIN,
    SHORTEST_CONTACT,
    Nudge,
    pushing_opening,
    span_of,
)
from bin_picking.grasping.pushing.pieces import AXES, HEADINGS, SHORT_OF_A_JAM, Layer

_OFF_THE_WALL = 0.012  # A piece that is further away is not pressed to it.
_REACH = 0.01  # The furthest that the finger starts from the piece.
_SQUEEZE = 0.003  # By which the finger is sent further than the piece should let it go.
_DOUBT = 0.7  # A drag is slower and less sure than a shove.
_STATIONS = (0.5, 0.35, 0.65, 0.8, 0.2)  # Along the piece, in the order of trying.


def drags(layer: Layer, gripper: ParallelGripper) -> Iterator[Nudge]:
    """At most one for each piece, wall and direction along it."""
    for wall in AXES:
        for label in np.flatnonzero(layer.rooms[wall] < _OFF_THE_WALL).tolist():
            for turn in ((wall + 3) % len(HEADINGS), (wall - 3) % len(HEADINGS)):
                if layer.can_move(label) and (drag := _drag(layer, gripper, label, wall, turn)):
                    yield drag


def _drag(layer: Layer, gripper: ParallelGripper, label: int, wall: int, turn: int) -> Nudge | None:
    cell, towards, heading = layer.pieces.cell, HEADINGS[wall], HEADINGS[turn]
    longest = min(layer.rooms[turn, label] - SHORT_OF_A_JAM, LONGEST)
    grids = layer.labels, layer.pieces.labels, layer.free, layer.ramps
    labels, owners, free, ramps = (_facing(grid, towards, heading) for grid in grids)
    along = np.flatnonzero((labels == label).any(axis=0))
    if longest < SHORTEST_CONTACT or not len(along):
        return None
    half = math.ceil((gripper.finger_width / 2 + MARGIN) / cell)
    closed, thickness = pushing_opening(gripper), gripper.finger_thickness
    depth = math.ceil((closed + 2 * thickness + 2 * MARGIN) / cell)
    for station in _STATIONS:
        column = int(along[round(station * (len(along) - 1))])
        lane = slice(column - half, column + half + 1)
        rows = np.flatnonzero((labels[:, lane] == label).any(axis=1))
        if column < half or not len(rows):
            continue
        face, is_free = rows[-1] + 1, np.asarray(free[:, lane].all(axis=1))
        landings = range(face, min(face + round(_REACH / cell), len(free) - depth))
        if (back := next((r for r in landings if is_free[r : r + depth].all()), None)) is None:
            continue
        centre = (back + depth / 2 - 0.5) * cell
        to_wall = centre - closed / 2 - thickness
        stroke = to_wall - (face - rows[0]) * cell + _SQUEEZE
        stroke = min(stroke, to_wall - MARGIN)
        if closed + 2 * stroke > gripper.max_opening or rows[0] * cell > _OFF_THE_WALL:
            continue
        # Both fingers keep off all other pieces, ramps and walls.
        reach = math.ceil(stroke / cell)
        swept = np.s_[max(back - reach, 0) : back + depth + reach, column - half :]
        in_the_way = ((labels[swept] != 0) | ramps[swept]) & (owners[swept] != label)
        others = np.append(in_the_way.any(axis=0), True)
        length = min((others.argmax() - 2 * half - 1) * cell, longest)
        if length >= SHORTEST_CONTACT and back + depth + reach < len(free):
            merit = _DOUBT * layer.gain(label, length * heading, span_of(gripper))
            merit *= 1 - layer.level / layer.pieces.tops[label] / 2  # Higher up, a finger slips.
            corner = (np.array(layer.labels.shape[::-1]) - 1) * cell * (towards - heading > 0)
            x, y = corner - centre * towards + column * cell * heading
            closing, spread = int(towards[1] != 0), closed + 2 * stroke
            return Nudge(merit, (x, y, layer.level), closing, length * heading, closed, spread)
    return None


def _facing(grid: Array, towards: Array, heading: Array) -> Array:
    """A view whose first row is at the wall, and whose columns run along the heading."""
    grid = grid.T if towards[0] else grid
    return grid[:: -int(towards.sum()), :: int(heading.sum())]
