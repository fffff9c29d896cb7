"""Planar grasps: two contacts in one vertical slice of the height map.

The paper tries every pair of pixels in a slice. Only a rising flank and a later falling one can
have normals that face the fingers, so only those are paired here.
"""

from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.planar.gradients import Relief

# The steps (row, column) along the slices at 0°, 45°, 90° and 135° from a column of the map.
DIRECTIONS = ((1, 0), (1, 1), (0, 1), (1, -1))

# The columns of a planar grasp. Each contact is x, y and z in the map frame. MERIT is the paper's
# J_g, and is 0 for a grasp that is beyond the hand's limits.
FIRST, SECOND, DEPTH, SPREAD, MERIT, LABEL, SLICE = 0, 3, 6, 7, 8, 9, 10
FIELDS = 11

WEIGHTS = (0.55, 0.35, 0.10)  # The paper's θ, for alignment, depth and spread.
_STEEP = 0.7  # The gradient from which a slope is a flank.
_ALIGNED = 0.5  # The least cosine between a contact's normal and the line to the other contact.
_OVERSIZE = 1.25  # Grasps are listed up to this many strokes wide, so that they can forbid a pair.
_THIN = 0.006  # A top narrower than this says little of a part's tilt; its flanks say more.
_MOST_A_SLICE = 96


class Limits(NamedTuple):
    """The paper's δ_des, δ_max, s_des and s_max; and the least that counts as a flank's height."""

    desired_depth: float
    max_depth: float
    desired_spread: float
    max_spread: float
    least_rise: float


@helper
def merit(alignment: float, depth: float, spread: float, limits: Limits) -> float:
    """J_g: the three features, weighted."""
    if depth > limits.max_depth or spread > limits.max_spread:
        return 0.0
    return (
        WEIGHTS[0] * alignment
        + WEIGHTS[1] * min(depth / limits.desired_depth, limits.desired_depth / depth)
        + WEIGHTS[2] * min(spread / limits.desired_spread, limits.desired_spread / spread)
    )


@kernel
def planar_grasps(relief: Relief, limits: Limits, down: int, right: int, stride: int) -> Array:
    """The planar grasps of every `stride`th slice along (down, right), in the slices' order."""
    rows, columns = relief.heights.shape
    slices = (rows * abs(right) + columns * down) // stride + 1
    grasps, count = np.empty((slices * _MOST_A_SLICE, FIELDS)), 0
    profile, flanks = np.empty(rows + columns), np.empty((rows + columns, 3), np.int64)
    pitch = relief.cell * np.hypot(down, right)
    for index in range(slices):
        row, column = _start(index * stride, down, right, rows, columns)
        line = (row, column, down, right)
        length = _read_slice(relief.heights, line, profile)
        found, full = _find_flanks(profile, length, pitch, limits, flanks), count + _MOST_A_SLICE
        for a in range(found):
            for b in range(a + 1, found if flanks[a, 2] > 0 else 0):
                if (flanks[b, 0] - flanks[a, 1]) * pitch > _OVERSIZE * limits.max_spread:
                    break
                if flanks[b, 2] < 0 and count < full:
                    grasps[count, SLICE] = index
                    count += _pair(
                        relief, limits, line, profile, flanks[a], flanks[b], grasps[count]
                    )
    return grasps[:count]


@helper
def _start(offset: int, down: int, right: int, rows: int, columns: int) -> tuple[int, int]:
    """Where a slice enters the map. Successive offsets are neighbours."""
    if right == 0:
        return 0, offset
    if down == 0:
        return offset, 0
    if right > 0:
        return max(0, rows - 1 - offset), max(0, offset - rows + 1)
    return max(0, offset - columns + 1), min(offset, columns - 1)


@helper
def _read_slice(heights: Array, line: tuple[int, int, int, int], profile: Array) -> int:
    """Fill `profile`, and give its length. A hidden stretch is as low as its lower bank."""
    row, column, down, right = line
    length, seen = 0, -1
    while 0 <= row < heights.shape[0] and 0 <= column < heights.shape[1]:
        profile[length] = level = heights[row, column]
        if not np.isnan(level):
            for hidden in range(seen + 1, length):
                profile[hidden] = min(level, profile[seen]) if seen >= 0 else 0.0
            seen = length
        row, column, length = row + down, column + right, length + 1
    for hidden in range(seen + 1, length):
        profile[hidden] = 0.0
    return length


@helper
def _find_flanks(profile: Array, length: int, pitch: float, limits: Limits, flanks: Array) -> int:
    """List each steep run as its first step, its last, and +1 if it rises or -1."""
    count = start = sign = 0
    for step in range(length):
        rise = profile[step + 1] - profile[step] if step + 1 < length else 0.0
        now = int(rise > _STEEP * pitch) - int(rise < -_STEEP * pitch)
        if now != sign:
            if sign != 0 and abs(profile[step] - profile[start]) > limits.least_rise:
                flanks[count, 0], flanks[count, 1], flanks[count, 2] = start, step, sign
                count += 1
            start, sign = step, now
    return count


@helper
def _pair(
    relief: Relief,
    limits: Limits,
    line: tuple[int, int, int, int],
    profile: Array,
    rising: Array,
    falling: Array,
    out: Array,
) -> bool:
    """Write the best planar grasp on these two flanks, if they have one."""
    row, column, down, right = line
    left_top, right_top = profile[rising[1]], profile[falling[0]]
    room = min(left_top - profile[rising[0]], right_top - profile[falling[1]])
    crest, valley, label, nearest, first, last = -np.inf, np.inf, 0, np.inf, 0, 0
    for step in range(rising[1], falling[0] + 1):
        crest, valley = max(crest, profile[step]), min(valley, profile[step])
    for step in range(rising[1] - 1, falling[0] + 2):
        here = relief.labels[row + step * down, column + step * right]
        if here > 0 and profile[step] > min(left_top, right_top) - room / 2:
            first, last = first if first else here, here
            if abs(2 * step - rising[1] - falling[0]) < nearest:
                label, nearest = here, abs(2 * step - rising[1] - falling[0])
    if label == 0:
        return False

    norm = np.hypot(down, right)
    pitch, best = relief.cell * norm, -1.0
    top_width = (falling[0] - rising[1] + 1) * pitch
    flat = top_width**2 / (top_width**2 + _THIN**2)
    for share in (1.0, 0.5, 2.0):
        drop = min(share * limits.desired_depth, 0.9 * room)
        if first != last and valley < max(left_top, right_top) - drop:
            continue  # The flanks of two things, with a gap between them.
        i, left_slope = _contact(profile, rising[1], -1, left_top - drop)
        j, right_slope = _contact(profile, falling[0], 1, right_top - drop)
        lean = ((j - falling[0]) - (rising[1] - i)) * pitch / drop
        tilt = flat * (right_top - left_top) / top_width + (1 - flat) * lean
        level, run = (left_top + right_top) / 2 - drop, (j - i) * pitch
        spread = run * np.hypot(1.0, tilt)
        alignment = min(
            _facing(relief, line, i, 1, left_slope / pitch, tilt),
            _facing(relief, line, j, -1, right_slope / pitch, tilt),
        )
        depth = max(drop, crest - level - abs(tilt) * run / 2)
        score = merit(alignment, depth, spread, limits)
        if alignment > _ALIGNED and score > best:
            best = score
            for at, place, sign in ((FIRST, i, -1), (SECOND, j, 1)):
                out[at] = (column + place * right) * relief.cell
                out[at + 1] = (row + place * down) * relief.cell
                out[at + 2] = level + sign * tilt * run / 2
            out[DEPTH], out[SPREAD], out[MERIT], out[LABEL] = depth, spread, score, label
    return best >= 0


@helper
def _contact(profile: Array, top: int, outwards: int, level: float) -> tuple[float, float]:
    """The step, with its fraction, at which a flank passes `level`; and its fall in that step."""
    while profile[top + outwards] > level:
        top += outwards
    fall = profile[top] - profile[top + outwards]
    return top + outwards * (profile[top] - level) / fall, fall


@helper
def _facing(
    relief: Relief,
    line: tuple[int, int, int, int],
    step: float,
    sign: int,
    slope: float,
    tilt: float,
) -> float:
    """The cosine between a contact's inward normal and the line to the other contact.

    A step in the map is at least as steep as the grid can show, so it is given some benefit.
    """
    row, column, down, right = line
    at = row + int(step + 0.5) * down, column + int(step + 0.5) * right
    x, y = relief.along_x[at], relief.along_y[at]
    square_on = sign * (x * right + y * down) / (np.hypot(x, y) * np.hypot(down, right) + 1e-12)
    slope *= 1.5
    return float((square_on * slope - sign * tilt) / (np.hypot(1.0, slope) * np.hypot(1.0, tilt)))
