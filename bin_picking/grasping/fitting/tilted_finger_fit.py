"""The finger fit for two fingers that come from any direction, at a place chosen beforehand.

The height map is read in the hand's own axes. A *frame* is (4, 3): the hand's x, its y, its "up"
against the approach, and a point between the fingers, all in the map frame.
"""

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.finger_fit import (
    DEPTHS,
    FLOOR_CLEARANCE,
    PALM_CLEARANCE,
    depth_merit,
    held_width,
    is_too_deep,
    pinch,
)
from bin_picking.grasping.fitting.finger_profile import (
    CEILING,
    FOOTING,
    OTHER,
    OWN,
    Fingers,
    finish_profile,
)
from bin_picking.grasping.fitting.fit import Ground

# The columns of a fit. The fingertips' midpoint is SHIFT along y and RISE along "up" from the
# frame's point. A score of 0 means no fit.
SHIFT, RISE, OPENING, WIDTH, SCORE = range(5)

_DATUM = 1.0  # The height of the frame's point in a profile, where 0 stands for nothing.
# Below the places where a method saw its sides, a round part bulges by up to so much and so many
# of its widths.
_BULGE, _BULGE_SHARE = 0.002, 0.2


@kernel
def fit_frames(ground: Ground, hand: Fingers, frames: Array, widths: Array, labels: Array) -> Array:
    """A fit for each frame, whose fingers should close on `widths` of the regions `labels`."""
    cell = ground.cell
    fits = np.zeros((len(frames), 5))
    faces, edges = np.empty((2, 2), np.int64), np.empty(2, np.int64)
    under_palm = np.empty((2, int((hand.palm_half_span + hand.wide / 2) / cell) + 6), np.float32)
    for k in range(len(frames)):
        reach = min(0.75 * hand.wide, widths[k] / 2 + 0.4 * hand.wide) + hand.thickness
        profiles = np.zeros((2, 7, int(reach / cell) + 6), np.float32)
        _read_ceiling(ground, frames[k], hand.width / 2 + cell, profiles[:, CEILING])
        _read_parts(ground, frames[k], hand.width / 2, widths[k] / 2, labels[k], profiles)
        for finger in range(2):
            finish_profile(profiles[finger], hand.thickness / cell)
        _descend(ground, hand, frames[k], profiles, under_palm, faces, edges, fits[k])
    return fits


@helper
def _descend(
    ground: Ground,
    hand: Fingers,
    frame: Array,
    profiles: Array,
    under_palm: Array,
    faces: Array,
    edges: Array,
    fit: Array,
) -> None:
    """Try ever deeper tips, and keep the best grip that leaves the palm clear."""
    cell, top, lowest = ground.cell, np.inf, 0.0
    for finger in range(2):
        own, footing = 0.0, np.inf
        for step in range(profiles.shape[2]):
            own = max(own, profiles[finger, OWN, step])
            footing = min(footing, profiles[finger, FOOTING, step])
        top, lowest = min(top, own), max(lowest, footing + 1e-6)
    dip = under_palm.shape[1] * cell * abs(frame[1, 2])
    dip += (hand.palm_half_width + 2 * cell) * abs(frame[0, 2])
    over_everything = _DATUM + (ground.highest + dip - frame[3, 2]) / frame[2, 2]
    palm_is_read = False
    for depth in DEPTHS:
        tip = max(top - depth, lowest)
        if is_too_deep(depth, hand):
            break
        if tip > top - max(0.0004, 1.5 * ground.noise):
            continue
        score = pinch(profiles, hand, cell, tip, faces, edges)
        width = held_width(edges, cell) if score > 0 else 0.0
        score *= depth_merit(top - tip, faces, cell)
        if score > fit[SCORE]:
            palm = tip + hand.length - PALM_CLEARANCE
            if palm < over_everything and not palm_is_read:
                _read_ceiling(ground, frame, hand.palm_half_width + 2 * cell, under_palm)
                palm_is_read = True
            shift = (faces[1, 0] - faces[1, 1]) / 2
            for side in range(2 if palm_is_read else 0):
                span = int(hand.palm_half_span / cell + 2.5 + shift * (1 - 2 * side))
                for step in range(min(span + 1, under_palm.shape[1])):
                    if under_palm[side, step] > palm:
                        return
            fit[SHIFT], fit[RISE], fit[WIDTH], fit[SCORE] = shift * cell, tip - _DATUM, width, score
            fit[OPENING] = min(hand.wide, (faces[1, 0] + faces[1, 1]) * cell)
        if tip == lowest:
            break


@helper
def _read_ceiling(ground: Ground, frame: Array, half_width: float, out: Array) -> None:
    """The top of all that may be solid within `half_width` along x, by steps along +y and -y.

    A leaning hand can meet the side of a cell's column, so each is followed down to its
    neighbours. Beyond the map nothing has been seen.
    """
    ceiling, cell, steps = ground.ceiling, ground.cell, out.shape[1]
    lean = np.hypot(frame[2, 0], frame[2, 1])
    stride, slack = 0.5 * cell / (lean + 1e-9), 0.75 * cell * lean
    per_cell, per_height = 1 / cell, 1 / stride
    half_x, half_y = half_width + 0.5 * cell * (lean > 0), (steps - 0.51) * cell
    for side in range(2):
        for step in range(steps):
            out[side, step] = 0.0
    first_row, last_row = _rows_under(ground, frame, half_x, half_y)
    for row in range(first_row, last_row + 1):
        first, last = _columns_under(ground, frame, half_x, half_y, row)
        for column in range(first, last + 1):
            level = foot = ground.highest
            if 0 < row < ceiling.shape[0] - 1 and 0 < column < ceiling.shape[1] - 1:
                r, c, one = np.uint64(row), np.uint64(column), np.uint64(1)
                level = foot = max(float(ceiling[r, c]), FLOOR_CLEARANCE)
                if lean > 0:
                    foot = min(foot, ceiling[r - one, c], ceiling[r + one, c])
                    foot = min(foot, ceiling[r, c - one], ceiling[r, c + one])
            elif 0 <= row < ceiling.shape[0] and 0 <= column < ceiling.shape[1]:
                foot = 0.0
            x, y, up = _in_frame(frame, column * cell, row * cell, level)
            for _ in range(1 + int((level - foot) * per_height)):
                if abs(x) <= half_x and abs(y) <= half_y:
                    at = np.uint64(y < 0), np.uint64(abs(y) * per_cell + 0.5)
                    out[at] = max(out[at], up + slack)
                x, y = x - stride * frame[0, 2], y - stride * frame[1, 2]
                up -= stride * frame[2, 2]
    out[0, 0] = out[1, 0] = max(out[0, 0], out[1, 0])


@helper
def _read_parts(
    ground: Ground, frame: Array, half_width: float, half_spread: float, label: int, out: Array
) -> None:
    """All that lies within the spread is to be held, though it may also be another region."""
    cell, steps, bulge = ground.cell, out.shape[2], 2 * _BULGE_SHARE * half_spread
    first_row, last_row = _rows_under(ground, frame, half_width, steps * cell)
    for row in range(max(first_row, 0), min(last_row + 1, ground.labels.shape[0])):
        first, last = _columns_under(ground, frame, half_width, steps * cell, row)
        for column in range(max(first, 0), min(last + 1, ground.labels.shape[1])):
            here, level = ground.labels[row, column], float(ground.surface[row, column])
            if here == 0 or np.isnan(level):
                continue
            x, y, up = _in_frame(frame, column * cell, row * cell, level)
            step = int(abs(y) / cell + 0.5)
            if abs(x) > half_width or step >= steps:
                continue
            is_held = abs(y) <= half_spread + _BULGE + bulge * (here == label)
            for side in range(2):
                if step == 0 or side == (y < 0):
                    across = 3 * x * (2 * side - 1)
                    lane = int(across > -half_width) + int(across > half_width)
                    if is_held:
                        out[side, lane, step] = max(out[side, lane, step], up)
                        # A surface with its gaps bridged can stand above the ceiling.
                        out[side, CEILING, step] = max(out[side, CEILING, step], up)
                    if here > 0 and (here != label or not is_held):
                        out[side, OTHER, step] = max(out[side, OTHER, step], up)


@helper
def _in_frame(frame: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    x, y, z = x - frame[3, 0], y - frame[3, 1], z - frame[3, 2]
    return (
        frame[0, 0] * x + frame[0, 1] * y + frame[0, 2] * z,
        frame[1, 0] * x + frame[1, 1] * y + frame[1, 2] * z,
        frame[2, 0] * x + frame[2, 1] * y + frame[2, 2] * z + _DATUM,
    )


@helper
def _rows_under(ground: Ground, frame: Array, half_x: float, half_y: float) -> tuple[int, int]:
    """The rows that a rectangle crosses as it slides along "up", from the floor to the top."""
    drift = frame[2, 1] / frame[2, 2]
    half = half_x * abs(frame[0, 1] - drift * frame[0, 2]) + abs(drift) * ground.highest / 2
    half += half_y * abs(frame[1, 1] - drift * frame[1, 2])
    middle = frame[3, 1] + drift * (ground.highest / 2 - frame[3, 2])
    return int(np.ceil((middle - half) / ground.cell)), int(np.floor((middle + half) / ground.cell))


@helper
def _columns_under(
    ground: Ground, frame: Array, half_x: float, half_y: float, row: int
) -> tuple[int, int]:
    """Columns that include those which the same rectangle crosses in one row."""
    middles = _in_frame(frame, 0.0, row * ground.cell, ground.highest / 2)
    first, last = -np.inf, np.inf
    for axis in range(2):
        half = (half_x, half_y)[axis] + abs(frame[axis, 2]) * ground.highest / 2
        per_column = frame[axis, 0] * ground.cell + 1e-12
        a, b = (-half - middles[axis]) / per_column, (half - middles[axis]) / per_column
        first, last = max(first, min(a, b)), min(last, max(a, b))
    return int(np.ceil(first)), int(np.floor(last))
