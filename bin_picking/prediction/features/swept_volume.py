"""What lies in and around the volume that a hand sweeps as it approaches and closes.

Each point belongs to the finger nearest to it, and is placed by three lengths: `aside` of that
finger's middle, `ahead` of its gripping face in the direction in which it will move, and its
`height` over the tips. A pad is one round finger that does not move.
"""

import math
from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import FingerGripper, Gripper, ThreeFingerOpeningGripper

MARGIN = 0.002  # Around the swept volume, for the sensor's noise.
BINS, BIN_SIZE = 5, 0.01  # Along y and along z (Harada's equations 1 and 2).

_NEAR = 0.008  # Heights and distances are cut off at this far from mattering.
_BEHIND = 0.02  # The room that a neighbour needs in order to be pushed aside.
FIRM = 0.0015
_RUN = 64
STANDING = 0.001  # A point is in a finger's way if it is this far above the tips.

# The columns of a finger's row. Lengths are in metres, and amounts are counts of points.
FINGER_LENGTHS = (
    "landing_near",  # The height at which it meets a neighbour, were it 2 mm larger all round,
    "landing",  # as it is,
    "landing_firm",  # and were it 1.5 mm smaller.
    "crown",  # The neighbours' height just around it.
    "overlap",  # How far a neighbour reaches under it; negative for a clearance.
    "overlap_aside",  # The same, from its narrow sides only,
    "overlap_behind",  # and from its back.
    "pinch_height",  # Of a neighbour between it and the target,
    "pinch_overlap",  # and how far that reaches across its face.
    "target_landing",  # The height at which it meets the target itself.
    "target_height",  # Of what it closes on.
    "target_gap",  # How far it travels to the target.
)
FINGER_AMOUNTS = ("under", "pinched", "behind")
_LANDING_NEAR, _LANDING, _LANDING_FIRM, _CROWN, _OVERLAP, _OVERLAP_ASIDE = range(6)
_OVERLAP_BEHIND, _PINCH_HEIGHT, _PINCH_OVERLAP, _TARGET_LANDING, _TARGET_HEIGHT = range(6, 11)
_TARGET_GAP, _UNDER, _PINCHED, _BEHIND_IT = range(11, 15)

# The columns of a target's row: its visible points, in the grasp frame.
TARGET_LENGTHS = (
    "centre_aside",
    "centre_across",
    "centre_height",
    "length",
    "breadth",
    "overhang",  # To its nearer end, along x.
    "held_height",  # The mean of the part that is between the fingers or under the pad,
    "held_roughness",  # and its standard deviation.
)
TARGET_AMOUNTS = ("seen", "held", "above", "beside")  # The last two are of its neighbours.
_CENTRE_HEIGHT, _SEEN, _HELD, _ABOVE, _BESIDE = 2, 8, 9, 10, 11


class Hand(NamedTuple):
    """A gripper, as the kernels take it."""

    fingers: int  # 1 for a pad.
    half_width: float  # Or a pad's radius.
    thickness: float
    length: float
    inward: float  # 1 if the fingers close, and -1 if they spread.
    last_opening: float  # At the end of their stroke.
    reach: float  # No point further than this from the axis is looked at.

    @classmethod
    def of(cls, gripper: Gripper) -> "Hand":
        if not isinstance(gripper, FingerGripper):
            radius = gripper.pad_diameter / 2
            return cls(1, radius, 0.0, gripper.stem_length, 1.0, 0.0, radius + 2 * _BEHIND)
        spreads = isinstance(gripper, ThreeFingerOpeningGripper)
        half_width, thickness = gripper.finger_width / 2, gripper.finger_thickness
        return cls(
            gripper.symmetry,
            half_width,
            thickness,
            gripper.finger_length,
            -1.0 if spreads else 1.0,
            float(gripper.max_opening if spreads else gripper.closed_opening),
            math.hypot(gripper.max_opening / 2 + thickness + _BEHIND, half_width + _NEAR),
        )


class Sweeps(NamedTuple):
    """One row for each grasp."""

    bins: Array  # (N, BINS, BINS): the neighbours' points in the swept volume, by d and by h.
    fingers: Array  # (N, fingers, columns)
    target: Array  # (N, columns)


def sweep(
    hand: Hand, grasp_T_points: Array, openings: Array, target: Array, others: Array
) -> Sweeps:
    """For grasps on one target. Its points and the others' are float32 (3, N), as are the poses."""
    count = len(openings)
    fingers = np.zeros((count, hand.fingers, len(FINGER_LENGTHS) + len(FINGER_AMOUNTS)))
    fingers[..., :_TARGET_GAP], fingers[..., _TARGET_GAP] = -_NEAR, hand.reach
    sweeps = Sweeps(
        np.zeros((count, BINS, BINS)),
        fingers,
        np.zeros((count, len(TARGET_LENGTHS) + len(TARGET_AMOUNTS))),
    )
    _sweep(hand, grasp_T_points, openings, target, others, *sweeps)
    return sweeps


@kernel
def count_entered(hand: Hand, grasp_T_points: Array, openings: Array, points: Array) -> Array:
    """For each grasp, how many of the points (3, N) the fingers may meet during their approach."""
    counts, local = np.zeros(len(openings)), np.empty_like(points)
    for grasp in range(len(openings)):
        opening = openings[grasp]
        limit = math.hypot(opening / 2 + hand.thickness + MARGIN, hand.half_width + MARGIN)
        for index in range(gather(grasp_T_points[grasp], points, limit, (limit, limit), local)):
            if local[2, index] > -MARGIN:
                _, aside, ahead = by_finger(hand, opening, local[0, index], local[1, index])
                counts[grasp] += inset_of(hand, aside, ahead) > -MARGIN
    return counts


@kernel
def _sweep(
    hand: Hand,
    poses: Array,
    openings: Array,
    target: Array,
    others: Array,
    bins: Array,
    fingers: Array,
    rows: Array,
) -> None:
    local = np.empty((3, max(target.shape[1], others.shape[1])), np.float32)
    for grasp in range(len(openings)):
        pose, opening, row, each = poses[grasp], openings[grasp], rows[grasp], fingers[grasp]
        count = gather(pose, target, hand.reach, (hand.reach, hand.reach), local)
        bounds = _see_target(hand, opening, local, count, each, row)
        count = gather(pose, others, hand.reach, _of_concern(hand, opening, bounds), local)
        _see_others(hand, opening, local, count, bounds, bins[grasp], each, row)


@helper
def _of_concern(
    hand: Hand, opening: float, bounds: tuple[float, float, float, float]
) -> tuple[float, float]:
    """The greatest x and y at which a neighbour matters to the fingers or to the target."""
    left, right, back, front = bounds
    x = y = hand.half_width + _NEAR
    if hand.fingers == 2:
        y = opening / 2 + hand.thickness + _BEHIND
    elif hand.fingers == 3:
        x = y = hand.reach
    return max(x, MARGIN - left, MARGIN + right), max(y, MARGIN - back, MARGIN + front)


@helper
def gather(pose: Array, points: Array, reach: float, box: tuple[float, float], local: Array) -> int:
    """Put x, y and the height of the points in reach and in the box first in `local`; count them.

    Whole runs of points are turned down by a loop that the processor does several at a time.
    """
    xx, xy, xz, x0 = pose[0, 0], pose[0, 1], pose[0, 2], pose[0, 3]
    yx, yy, yz, y0 = pose[1, 0], pose[1, 1], pose[1, 2], pose[1, 3]
    zx, zy, zz, z0 = pose[2, 0], pose[2, 1], pose[2, 2], pose[2, 3]
    count, limit, wide, deep = 0, np.float32(reach**2), np.float32(box[0]), np.float32(box[1])
    for start in range(0, points.shape[1], _RUN):
        xs, ys = points[0, start : start + _RUN], points[1, start : start + _RUN]
        zs, any_near = points[2, start : start + _RUN], False
        for i in range(len(xs)):
            x = xx * xs[i] + xy * ys[i] + xz * zs[i] + x0
            y = yx * xs[i] + yy * ys[i] + yz * zs[i] + y0
            any_near |= (abs(x) < wide) & (abs(y) < deep)
        for i in range(len(xs) if any_near else 0):
            x = xx * xs[i] + xy * ys[i] + xz * zs[i] + x0
            y = yx * xs[i] + yy * ys[i] + yz * zs[i] + y0
            if (abs(x) < wide) & (abs(y) < deep) & (x * x + y * y < limit):
                local[0, count], local[1, count] = x, y
                local[2, count] = -(zx * xs[i] + zy * ys[i] + zz * zs[i] + z0)
                count += 1
    return count


@helper
def _see_others(
    hand: Hand,
    opening: float,
    local: Array,
    count: int,
    bounds: tuple[float, float, float, float],
    bins: Array,
    fingers: Array,
    row: Array,
) -> None:
    left, right, back, front = bounds
    for index in range(count):
        x, y, height = local[0, index], local[1, index], local[2, index]
        if max(left - x, x - right, back - y, y - front) < MARGIN:
            row[_ABOVE if height > row[_CENTRE_HEIGHT] + MARGIN else _BESIDE] += 1
        if height > -MARGIN:
            finger, aside, ahead = by_finger(hand, opening, x, y)
            if aside < hand.half_width + _NEAR:
                _count_swept(hand, opening, aside, ahead, height, bins)
                _see_neighbour(hand, aside, ahead, height, fingers[finger])


@helper
def by_finger(hand: Hand, opening: float, x: float, y: float) -> tuple[int, float, float]:
    """The nearest finger, and how far the point is aside of it and ahead of it."""
    if hand.fingers == 1:
        return 0, math.sqrt(x * x + y * y), 0.0
    finger, aside, out = int(y < 0), abs(x), abs(y)
    if hand.fingers == 3:
        finger, out, cosine = 0, y, math.sqrt(0.75)
        if cosine * abs(x) - y / 2 > y:
            finger, aside, out = 1 + (x > 0), abs(abs(x) / 2 + cosine * y), cosine * abs(x) - y / 2
    face = opening / 2 + (hand.thickness if hand.inward < 0 else 0.0)
    return finger, aside, (face - out) * hand.inward


@helper
def inset_of(hand: Hand, aside: float, ahead: float) -> float:
    """How far inside the finger's footprint; negative outside it."""
    if hand.fingers == 1:
        return hand.half_width - aside
    return min(hand.half_width - aside, -ahead, ahead + hand.thickness)


@helper
def _count_swept(
    hand: Hand, opening: float, aside: float, ahead: float, height: float, bins: Array
) -> None:
    """d is measured from the side of the volume at which the finger starts."""
    travel = abs(opening - hand.last_opening) / 2 if height < hand.length + MARGIN else 0.0
    d = MARGIN + (hand.half_width - aside if hand.fingers == 1 else ahead + hand.thickness)
    if d > 0 and aside < hand.half_width + MARGIN and ahead < travel + MARGIN:
        h = height + MARGIN
        bins[min(int(d / BIN_SIZE), BINS - 1), min(int(h / BIN_SIZE), BINS - 1)] += 1


@helper
def _raise(row: Array, column: int, value: float) -> None:
    row[column] = max(row[column], value)


@helper
def _see_neighbour(hand: Hand, aside: float, ahead: float, height: float, row: Array) -> None:
    inset, across = inset_of(hand, aside, ahead), hand.half_width - aside
    if inset > -_NEAR:
        _raise(row, _CROWN, height)
    if inset > -MARGIN:
        _raise(row, _LANDING_NEAR, height)
    if inset > 0:
        _raise(row, _LANDING, height)
    if inset > FIRM:
        _raise(row, _LANDING_FIRM, height)
    if height < STANDING:
        return
    _raise(row, _OVERLAP, inset)
    row[_UNDER] += inset > 0
    if -hand.thickness <= ahead <= 0:
        _raise(row, _OVERLAP_ASIDE, across)
    if across > 0 and ahead < row[_TARGET_GAP]:
        _raise(row, _OVERLAP_BEHIND, ahead + hand.thickness)
    if 0 < ahead < row[_TARGET_GAP]:
        _raise(row, _PINCH_OVERLAP, across)
        if across > 0:
            _raise(row, _PINCH_HEIGHT, height)
            row[_PINCHED] += 1
    row[_BEHIND_IT] += -_BEHIND < ahead + hand.thickness < 0


@helper
def _see_target(
    hand: Hand, opening: float, local: Array, count: int, fingers: Array, row: Array
) -> tuple[float, float, float, float]:
    """Gives the target's bounds in x and in y."""
    left = back = hand.reach
    right = front = -hand.reach
    seen = held = sum_x = sum_y = sum_height = held_height = held_square = 0.0
    for index in range(count):
        x, y, height = local[0, index], local[1, index], local[2, index]
        left, right, back, front = min(left, x), max(right, x), min(back, y), max(front, y)
        seen, sum_x, sum_y, sum_height = seen + 1, sum_x + x, sum_y + y, sum_height + height
        finger, aside, ahead = by_finger(hand, opening, x, y)
        if aside > hand.half_width or height < -_NEAR or ahead < -hand.thickness:
            continue
        held, held_height, held_square = held + 1, held_height + height, held_square + height**2
        _raise(fingers[finger], _TARGET_HEIGHT if ahead > 0 else _TARGET_LANDING, height)
        if height > 0:
            fingers[finger, _TARGET_GAP] = min(fingers[finger, _TARGET_GAP], ahead)
    if seen:
        mean = held_height / max(held, 1.0)
        roughness = math.sqrt(max(held_square / max(held, 1.0) - mean**2, 0.0))
        centre = (abs(sum_x) / seen, abs(sum_y) / seen, sum_height / seen)
        extent = (right - left, front - back, min(right, -left))
        for column, value in enumerate(centre + extent + (mean, roughness, seen, held)):
            row[column] = value
    return left, right, back, front
