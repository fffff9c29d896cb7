"""Whether a finger comes down on a neighbour's crest, where it sticks, or on its flank.

A millimetre decides that, and the points are further apart. So each counts by a soft weight, and
the slope is that of a plane through several. Lengths are as in `swept_volume`.
"""

import math

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.prediction.features.swept_volume import (
    FIRM,
    STANDING,
    Hand,
    by_finger,
    gather,
    inset_of,
)

_DEPTHS = (0.0004, 0.001, 0.002)  # Below the crest.
_INSETS = (-0.001, 0.0, 0.001)
_COUNTS = (  # Of points.
    *(f"within_{depth}_{inset}" for depth in range(3) for inset in range(3)),
    "ahead",  # Of the crest that lies just ahead of the finger's face,
    "behind",  # and under the rest of it.
)
# A finger that sticks on an edge may slide off it as it closes. These are for where it ends.
_CLOSED = (
    *(f"closed_{name}" for name in ("landing", "landing_firm", "overlap", "under")),
    *(f"closed_within_{inset}" for inset in range(3)),
)
_SLOPES = ("slope", "slope_outward", "drop")  # Where it lands; the drop is from the target's top.
LANDINGS = (
    *(f"most_crest_{name}" for name in (*_COUNTS, *_CLOSED, *_SLOPES)),
    *(f"least_crest_{name}" for name in _SLOPES),
)
_NEAR = 0.006
_PATCH, _PEAKS = 0.0028, 5  # The plane's radius, around the mean of so many highest points.
_NO_LANDING = (2.0, 0.0, -0.01)


def finger_landing_features(
    hand: Hand, grasp_T_points: Array, openings: Array, widths: Array, others: Array, tops: Array
) -> Array:
    """(grasps, LANDINGS). `others` are the neighbours' points, and `tops` the target's heights."""
    rows = np.zeros((len(openings), hand.fingers, len(_COUNTS) + len(_CLOSED) + len(_SLOPES)))
    travels = np.where(widths > 0, abs(openings - widths) / 2, 0)
    _measure(hand, grasp_T_points, openings, travels, others, tops, rows)
    return np.hstack([rows.max(axis=1), rows[..., -len(_SLOPES) :].min(axis=1)])


@kernel
def _measure(
    hand: Hand,
    poses: Array,
    openings: Array,
    travels: Array,
    others: Array,
    tops: Array,
    rows: Array,
) -> None:
    local = np.empty_like(others)
    near = np.empty((others.shape[1], 6))  # x, y, height, aside, ahead and inset.
    for grasp in range(len(openings)):
        opening, wide = openings[grasp], hand.half_width + _NEAR
        reach = math.hypot(opening / 2 + hand.thickness + _NEAR, wide)
        count = gather(
            poses[grasp], others, reach, (reach if hand.fingers == 3 else wide, reach), local
        )
        for finger in range(hand.fingers):
            kept = 0
            for index in range(count):
                x, y, height = local[0, index], local[1, index], local[2, index]
                nearest, aside, ahead = by_finger(hand, opening, x, y)
                inset = inset_of(hand, aside, ahead)
                if nearest == finger and height > STANDING and inset > -_NEAR:
                    near[kept, 0], near[kept, 1], near[kept, 2] = x, y, height
                    near[kept, 3], near[kept, 4], near[kept, 5] = aside, ahead, inset
                    kept += 1
            highest_first, row = np.argsort(near[:kept, 2])[::-1], rows[grasp, finger]
            crest = _weigh_crest(hand, near, highest_first, row)
            _see_closed(hand, near[:kept], travels[grasp], crest, row[11:])
            row[-3], row[-2], row[-1] = _landing(near, highest_first, tops[grasp])


@helper
def _weigh_crest(hand: Hand, points: Array, order: Array, row: Array) -> float:
    """Gives the crest's height: the mean of the highest eighth, as the very highest is noisy."""
    crest, peaks = 0.0, max(len(order) // 8, 1)
    for index in order[:peaks]:
        crest += points[index, 2] / peaks
    for index in order:
        rise, aside, ahead = points[index, 2] - crest, points[index, 3], points[index, 4]
        if rise < -0.003:
            break
        if points[index, 5] > -0.003:
            for i, depth in enumerate(_DEPTHS):
                weight = _soft_step((rise + depth) / 0.0002)
                for j, inset in enumerate(_INSETS):
                    row[3 * i + j] += weight * _soft_step((points[index, 5] - inset) / 0.0004)
        if aside < hand.half_width and -hand.thickness <= ahead < 0.004:
            row[9 + (ahead < -0.001)] += _soft_step((rise + 0.0008) / 0.0002)
    return crest


@helper
def _see_closed(hand: Hand, points: Array, travel: float, crest: float, row: Array) -> None:
    row[2] = -_NEAR
    for index in range(len(points)):
        height, inset = (
            points[index, 2],
            inset_of(hand, points[index, 3], points[index, 4] - travel),
        )
        row[0], row[1] = max(row[0], height * (inset > 0)), max(row[1], height * (inset > FIRM))
        row[2], row[3] = max(row[2], inset), row[3] + (inset > 0)
        if inset > -0.003:
            weight = _soft_step((height - crest + _DEPTHS[1]) / 0.0002)
            for j, least in enumerate(_INSETS):
                row[4 + j] += weight * _soft_step((inset - least) / 0.0004)


@helper
def _soft_step(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@helper
def _landing(points: Array, order: Array, top: float) -> tuple[float, float, float]:
    """The _SLOPES of the plane through the points around the highest ones under the finger."""
    x = y = peaks = 0.0
    for index in order:
        if points[index, 5] > -0.0005 and peaks < _PEAKS:
            x, y, peaks = x + points[index, 0], y + points[index, 1], peaks + 1
    if peaks < 3:
        return _NO_LANDING
    x, y = x / peaks, y / peaks
    n = su = sv = sw = uu = uv = vv = uw = vw = 0.0
    for index in order:
        u, v, w = points[index, 0] - x, points[index, 1] - y, points[index, 2]
        if u * u + v * v < _PATCH**2:
            n, su, sv, sw = n + 1, su + u, sv + v, sw + w
            uu, uv, vv, uw, vw = uu + u * u, uv + u * v, vv + v * v, uw + u * w, vw + v * w
    if n < 4:
        return 0.0, 0.0, 0.0
    uu, uv, vv = uu - su * su / n + 1e-8, uv - su * sv / n, vv - sv * sv / n + 1e-8
    uw, vw = uw - su * sw / n, vw - sv * sw / n
    a, b = (vv * uw - uv * vw) / (uu * vv - uv**2), (uu * vw - uv * uw) / (uu * vv - uv**2)
    outward = (a * x + b * y) / (math.hypot(x, y) + 1e-9)
    return math.hypot(a, b), outward, (sw - a * su - b * sv) / n - top
