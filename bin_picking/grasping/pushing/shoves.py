"""Pushes from behind a piece: with a pad, the closed fingers, or one finger of the open hand."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import fading
from bin_picking.grasping.grippers import FingerGripper, Gripper, ParallelGripper, VacuumGripper
from bin_picking.grasping.pushing.candidate import (
    LONGEST,
    MARGIN,
    SHORTEST_CONTACT,
    Nudge,
    pushing_opening,
    span_of,
)
from bin_picking.grasping.pushing.pieces import HEADINGS, SHORT_OF_A_JAM, Layer

_RUN_UP = 0.006  # The furthest that a tip starts from its piece.
_STICKS = math.cos(math.radians(38))  # Further from the normal, a tip slides along the piece.
_FLANK = 0.003  # A tip that is this far to either side would meet the piece too.
_TURNING = 0.02  # A push that passes this far from the centre does half as much, and turns.
_STIRRING = 0.15  # The merit of moving a piece at all, for each metre.
_ON_TOP = 0.8  # More for a cup, on the highest piece: it needs parts that lie free, not room.
_TOPPLING = 0.03  # The merit of laying a thin piece flat for a cup.
_OPEN_HAND = 0.9  # The idle finger is one more thing that can catch.
_SAMPLES = 15_000  # The most cells of a bin that are tried as starts.


class _Tip(NamedTuple):
    size: tuple[float, float]
    closing: int
    openings: tuple[float, ...]  # With the idle finger on the side of each one's sign; or none.


def shoves(layer: Layer, gripper: Gripper, soft: float) -> Iterator[Nudge]:
    """The best for each piece, heading and tip. The hand's last `soft` metres push nothing."""
    pieces, cell = layer.pieces, layer.pieces.cell
    height, stride = layer.level - soft, max(round(math.sqrt(layer.labels.size / _SAMPLES)), 1)
    if not layer.labels.any():
        return
    nearest = ndimage.distance_transform_edt(layer.labels == 0, return_indices=True)[1]
    for tip in _tips(gripper):
        bare, roomy = (_cells(np.add(tip.size, 2 * margin), cell) for margin in (0, MARGIN))
        touches = ndimage.maximum_filter(layer.labels > 0, bare)
        met = (layer.labels[tuple(nearest)] * touches).astype(np.int32)
        within = ndimage.minimum_filter(np.ones(met.shape, bool), roomy, mode="constant")
        within &= ~ndimage.maximum_filter(layer.ramps, bare)
        fits = within & (ndimage.maximum_filter(pieces.ceiling, roomy) < height)
        starts = fits & ndimage.maximum_filter(touches, 2 * round(_RUN_UP / cell) + 1)
        starts = np.argwhere(starts[::stride, ::stride])[:, ::-1] * float(stride)
        slopes = np.gradient(ndimage.gaussian_filter(touches.astype(float), 0.002 / cell))
        maps = _Maps(met, within, fits, slopes[1], slopes[0], pieces.centres, cell)
        for opening in tip.openings or (0.0,):
            idle = np.zeros(2)
            if opening:
                idle[tip.closing] = opening + math.copysign(tip.size[tip.closing], opening)
            best = _best_shoves(maps, starts, idle / cell, HEADINGS, layer.rooms - SHORT_OF_A_JAM)
            for turn, label in np.argwhere(best[..., 0] > 0):
                if not layer.can_move(label):
                    continue
                _, carried, x, y, length = best[turn, label]
                merit = _merit(layer, gripper, label, carried * HEADINGS[turn])
                yield Nudge(
                    merit * (_OPEN_HAND if opening else 1),
                    (x * cell + idle[0] / 2, y * cell + idle[1] / 2, height),
                    tip.closing,
                    length * HEADINGS[turn],
                    abs(opening) or pushing_opening(gripper),
                )


def _merit(layer: Layer, gripper: Gripper, label: int, shift: Array) -> float:
    length, top = math.hypot(*shift), layer.pieces.tops[label]
    stirring = _STIRRING
    if isinstance(gripper, VacuumGripper):
        stirring += _ON_TOP * top / layer.pieces.tops.max()
    merit = layer.gain(label, shift, span_of(gripper)) + stirring * length
    thinnest = layer.pieces.thinnest[label]
    width = math.hypot(*thinnest)
    if isinstance(gripper, VacuumGripper) and width < gripper.pad_diameter and top > 2 * width:
        squarely = abs(shift @ thinnest) / (length * width)
        merit += _TOPPLING * squarely**4 * layer.level / top * min(length / top, 1)
    return merit


def _tips(gripper: Gripper) -> Iterator[_Tip]:
    if not isinstance(gripper, FingerGripper):
        yield _Tip((gripper.pad_diameter, gripper.pad_diameter), 1, ())
        return
    closed = pushing_opening(gripper) + 2 * gripper.finger_thickness
    if not isinstance(gripper, ParallelGripper):
        side = math.hypot(closed, gripper.finger_width)
        yield _Tip((side, side), 1, ())
        return
    wide = gripper.max_opening, (gripper.max_opening + gripper.closed_opening) / 2
    for thickness, openings in (
        (closed, ()),
        (gripper.finger_thickness, (*wide, *-np.array(wide))),
    ):
        yield _Tip((thickness, gripper.finger_width), 0, openings)
        yield _Tip((gripper.finger_width, thickness), 1, openings)


def _cells(size: Array, cell: float) -> tuple[int, int]:
    """The odd numbers of rows and columns that are nearest to a size along x and y."""
    columns, rows = (2 * round(side / cell / 2 - 0.4) + 1 for side in size)
    return rows, columns


class _Maps(NamedTuple):
    """For a tip that is centred on each cell."""

    met: Array  # The piece that it touches, or 0.
    within: Array  # Whether it is clear of walls and ramps,
    fits: Array  # and of all else.
    into_x: Array  # The direction in which it would press on a piece.
    into_y: Array
    centres: Array  # By label.
    cell: float


@kernel
def _best_shoves(maps: _Maps, starts: Array, idle: Array, headings: Array, rooms: Array) -> Array:
    """(headings, labels, 5): a worth, how far the piece goes, the start in cells, the length."""
    best, cell = np.zeros((len(headings), rooms.shape[1], 5)), maps.cell
    for x, y in starts:
        if not _read(maps.fits, x + idle[0], y + idle[1]):
            continue
        for h in range(len(headings)):
            dx, dy = headings[h]
            limit, label, first, last, length = LONGEST, 0, 0, 0, 0.0
            for step in range(1, int(LONGEST / cell) + 1):
                u, v = x + step * dx, y + step * dy
                clear = _read(maps.within, u, v) and _read(maps.within, u + idle[0], v + idle[1])
                if step * cell > limit or not clear or (not label and step * cell > 2 * _RUN_UP):
                    break
                here = int(_read(maps.met, u, v))
                for touched in (here, int(_read(maps.met, u + idle[0], v + idle[1]))):
                    if touched:  # From here the hand may go only as far as that piece can.
                        limit = min(limit, (step - 1) * cell + rooms[h, touched])
                if here and not label:
                    label, first = here, step
                last, length = step if here else last, min(step * cell, limit)
            carried = length - first * cell
            if label and min(carried, (last - first) * cell) >= SHORTEST_CONTACT:
                carried *= _squareness(maps, x + first * dx, y + first * dy, dx, dy)
                centre_x, centre_y = maps.centres[label]
                lever = (centre_x - x * cell) * dy - (centre_y - y * cell) * dx
                worth = carried * fading(lever, _TURNING)
                if worth > best[h, label, 0]:
                    best[h, label] = worth, carried, x, y, length
    return best


@helper
def _squareness(maps: _Maps, x: float, y: float, dx: float, dy: float) -> float:
    """Of a first touch: 1 along the piece's normal, and 0 if the tip would slide off."""
    into_x, into_y = _read(maps.into_x, x, y), _read(maps.into_y, x, y)
    cosine = (into_x * dx + into_y * dy) / (math.hypot(into_x, into_y) + 1e-12)
    aside, ahead = _FLANK / maps.cell, 2 * _FLANK / maps.cell
    for side in (-aside, aside):
        if not _read(maps.met, x + ahead * dx - side * dy, y + ahead * dy + side * dx):
            return 0.0
    return float(cosine * (cosine > _STICKS))


@helper
def _read(values: Array, x: float, y: float) -> float:
    """Zero off the grid."""
    row, column = int(np.floor(y + 0.5)), int(np.floor(x + 0.5))
    is_on = 0 <= row < values.shape[0] and 0 <= column < values.shape[1]
    return float(values[row * is_on, column * is_on] * is_on)
