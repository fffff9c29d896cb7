"""Choose the opening and the depth of a finger grasp, and judge how well it would hold.

At each trial depth, a finger comes down at the first clear place in its profile beyond the part.
"""

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.finger_profile import (
    FOOTING,
    OTHER,
    OWN,
    Fingers,
    meet_part,
    read_profile,
)
from bin_picking.grasping.fitting.fit import (
    ANGLE,
    COLUMN,
    FIELDS,
    OPENING,
    ROW,
    SCORE,
    TIP,
    WIDTH,
    Ground,
    Target,
    fading,
    highest_under_palm,
)

FLOOR_CLEARANCE = 0.0008
PALM_CLEARANCE = 0.003
_SPARE_ROOM = 0.003  # Between a finger and the part, where there is space for it.
DEPTHS = np.array([0.8, 1.3, 2, 3, 4.5, 6, 8, 10.5, 13.5, 17, 22, 28, 35, 43, 52]) * 1e-3
_DEEPEST = 0.7  # Of the finger's length.
_PAST_THE_MIDDLE = 0.7  # Of its width.
_FLANK_SLOPE = 2.0  # A bright face gives no reading from about this steep.
_WIDEST_WEDGE = 1.1  # Sides that meet at a wider angle slip out, even with a friction of 0.6.
_GOOD_FIT = 0.55  # With a peak that fits this well, the spare places are not tried.
_POLISHED = 2  # How many of a region's best fits are tried at angles between the rotations.


@kernel
def fit_fingers(ground: Ground, target: Target, hand: Fingers, starts: Array, turn: float) -> Array:
    """A fitted grasp for each (row, column, angle) of `starts`, whose angles are `turn` apart.

    The first start at each angle is that rotation's peak. With a `turn` of 0, the angles stay.
    """
    # Two fingers may reach farther on one side, because their centre is free to move.
    reach = hand.wide * (0.75 if hand.fingers == 2 else 0.5) + hand.thickness
    profiles = np.empty((hand.fingers, 7, int(reach / ground.cell) + 6), np.float32)
    faces, edges = np.empty((2, hand.fingers), np.int64), np.empty(hand.fingers, np.int64)
    fits, trial = np.zeros((len(starts), FIELDS)), np.zeros(FIELDS)
    best = 0.0
    for spares in range(2):
        for k in range(len(starts)):
            row, column, angle = starts[k, 0], starts[k, 1], starts[k, 2]
            is_spare = k > 0 and angle == starts[k - 1, 2]
            # No fit scores more than its balance, so a place far off centre need not be tried.
            if (
                is_spare == spares
                and _balance(target, hand, ground.cell, row, column, angle) > best
            ):
                _fit(ground, target, hand, row, column, angle, profiles, faces, edges, fits[k])
                best = max(best, fits[k, SCORE])
        if best >= _GOOD_FIT:
            break
    unpolished = fits[:, SCORE].copy()
    for _ in range(min(_POLISHED, len(starts)) if turn else 0):
        k = int(np.argmax(unpolished))
        unpolished[k] = -1
        for step in (turn / 2, turn / 4):
            row, column, angle = starts[k, 0], starts[k, 1], fits[k, ANGLE]
            for turned in (angle - step, angle + step):
                _fit(ground, target, hand, row, column, turned, profiles, faces, edges, trial)
                if trial[SCORE] > fits[k, SCORE]:
                    for field in range(FIELDS):
                        fits[k, field] = trial[field]
    return fits


@helper
def _fit(
    ground: Ground,
    target: Target,
    hand: Fingers,
    row: float,
    column: float,
    angle: float,
    profiles: Array,
    faces: Array,
    edges: Array,
    fit: Array,
) -> None:
    fit[SCORE], fit[ANGLE], cell = 0.0, angle, ground.cell
    top, lowest = np.inf, FLOOR_CLEARANCE
    for finger in range(hand.fingers):
        direction = angle + 2 * np.pi * finger / hand.fingers
        if not read_profile(ground, target.label, hand, row, column, direction, profiles[finger]):
            return
        own, footing = 0.0, np.inf
        for step in range(profiles.shape[2]):
            own = max(own, profiles[finger, OWN, step])
            footing = min(footing, profiles[finger, FOOTING, step])
        top, lowest = min(top, own), max(lowest, footing + 1e-6)

    cos, sin = np.cos(angle), np.sin(angle)
    balance = _balance(target, hand, cell, row, column, angle)
    for depth in DEPTHS:
        tip = max(top - depth, lowest)
        if is_too_deep(depth, hand):
            break
        if tip > top - max(0.0004, 1.5 * ground.noise):
            continue
        if hand.outwards:
            score = _spread(profiles, hand, cell, tip, edges)
            shift, opening = 0.0, hand.closed
            width = held_width(edges, cell) - 2 * hand.thickness
        else:
            score = pinch(profiles, hand, cell, tip, faces, edges)
            shift = (faces[1, 0] - faces[1, 1]) / 2
            opening = min(hand.wide, (faces[1, 0] + faces[1, 1]) * cell)
            width = held_width(edges, cell)
            score *= depth_merit(top - tip, faces, cell)
        score *= balance
        if score > fit[SCORE]:
            r, c = row + shift * sin, column + shift * cos
            palm = tip + hand.length - PALM_CLEARANCE
            if palm < ground.highest:
                span, half = hand.palm_half_span, hand.palm_half_width
                if palm < highest_under_palm(ground, r, c, angle, span, half):
                    break
            fit[ROW], fit[COLUMN], fit[TIP] = r, c, tip
            fit[OPENING], fit[WIDTH], fit[SCORE] = opening, width, score
        if tip == lowest:
            break


@helper
def is_too_deep(depth: float, hand: Fingers) -> bool:
    return depth > min(_DEEPEST * hand.length, max(0.35 * hand.length, hand.wide / 2))


@helper
def depth_merit(depth: float, faces: Array, cell: float) -> float:
    """A round part is held only below its middle, and its flanks may give no reading.

    So it is taken to fill all the room between the nearest places that are clear.
    """
    width = (faces[0, 0] + faces[0, 1] + 1) * cell
    return 0.5 + 0.5 * min(depth / (_PAST_THE_MIDDLE * width), 1.0)


@helper
def _balance(
    target: Target, hand: Fingers, cell: float, row: float, column: float, angle: float
) -> float:
    """1 if the part hangs from its centre. Two fingers centre it themselves as they close."""
    down, right = row - target.row, column - target.column
    across = abs(down * np.cos(angle) - right * np.sin(angle))
    off_centre = across if hand.fingers == 2 else np.hypot(down, right)
    return fading(off_centre * cell, 0.003 + 0.45 * target.radius)


@helper
def pinch(
    profiles: Array, hand: Fingers, cell: float, tip: float, faces: Array, edges: Array
) -> float:
    """Place closing fingers with their tips at `tip`, and score the grip.

    Sets, in steps from the centre, each finger's nearest clear place in `faces[0]`, its chosen
    place in `faces[1]`, and the part's edge in `edges`.
    """
    steps, widest, spare = profiles.shape[2], hand.wide / cell, int(_SPARE_ROOM / cell + 0.5)
    for f in range(hand.fingers):
        step = 0
        while step < steps and profiles[f, OWN, step] <= tip:
            step += 1
        # The smoothed surface can stand a little above the ceiling, and so above the footing.
        while step < steps and max(profiles[f, FOOTING, step], profiles[f, OWN, step]) > tip:
            if profiles[f, OWN, step] > tip:
                edges[f] = step
            step += 1
        if step == steps:
            return 0.0
        room = 0
        while room < 2 * spare and profiles[f, FOOTING, step + room + 1] <= tip:
            room += 1
        faces[0, f], faces[1, f] = step, step + room // 2

    if hand.fingers == 3:
        # They move together, so all three must be clear at one radius.
        face = max(faces[1, 0], faces[1, 1], faces[1, 2], int(hand.closed / 2 / cell) + 2)
        face, footings = min(face, int(widest / 2)), profiles[:, FOOTING]
        while face >= 0 and max(footings[0, face], footings[1, face], footings[2, face]) > tip:
            face -= 1
        if face < max(faces[0, 0], faces[0, 1], faces[0, 2]):
            return 0.0
        faces[1, 0] = faces[1, 1] = faces[1, 2] = face
    while faces[1, 0] + faces[1, 1] > widest:
        f = int(faces[1, 1] - faces[0, 1] > faces[1, 0] - faces[0, 0])
        if faces[1, f] == faces[0, f]:
            return 0.0
        faces[1, f] -= 1
    width = held_width(edges, cell) + cell
    if width <= hand.closed or (faces[1, 0] + faces[1, 1]) * cell <= hand.closed:
        return 0.0

    score, bite, room, turn, wedge = 1.0, np.inf, spare, 0.0, 0.0
    flank = np.inf
    for f in range(hand.fingers):
        met = meet_part(profiles[f], cell, hand.width, tip, edges[f], faces[1, f])
        contact, held, slope, flank = met[0], met[1], met[2], min(flank, met[3])
        score, bite, room = score * contact, min(bite, held), min(room, faces[1, f] - faces[0, f])
        # Seen from their own fingers, parallel faces have the same slope, and a wedge's differ.
        turn += slope / hand.fingers
        wedge += slope * (1 - 2 * f) if hand.fingers == 2 else 0.0
    if hand.fingers == 3:
        score *= _evenness(edges, cell)
    # A shadow falls to one side. What is unseen on every side is the part's own sloping flanks.
    if abs(wedge) > _WIDEST_WEDGE or bite < _FLANK_SLOPE * (flank - cell):
        return 0.0
    score *= fading(turn, 0.35) * fading(wedge, 0.45) * fading(width, 2 * hand.wide)
    return score * bite / (bite + 0.002) * (0.75 + 0.25 * room / max(1, spare))


@helper
def _spread(profiles: Array, hand: Fingers, cell: float, tip: float, edges: Array) -> float:
    """Score closed fingers that enter a hole to `tip` and spread. Sets the hole's `edges`."""
    bite, last = np.inf, int((hand.wide / 2 + hand.thickness) / cell) - 1
    for f in range(hand.fingers):
        if profiles[f, FOOTING, int(hand.closed / 2 / cell + 0.5)] > tip:
            return 0.0
        step = 0
        while step < last and profiles[f, OWN, step] <= tip:
            if profiles[f, OTHER, step] > tip:
                return 0.0
            step += 1
        if step == last:
            return 0.0
        wall = max(profiles[f, OWN, step], profiles[f, OWN, step + 2])
        edges[f], bite = step, min(bite, wall - tip)
    return bite / (bite + 0.002) * _evenness(edges, cell)


@helper
def held_width(edges: Array, cell: float) -> float:
    total = 0.0
    for edge in edges:
        total += edge
    return 2 * total / len(edges) * cell


@helper
def _evenness(edges: Array, cell: float) -> float:
    """Three fingers that meet the part at different radii push it away before they hold it."""
    spread = max(edges[0], edges[1], edges[2]) - min(edges[0], edges[1], edges[2])
    return fading(spread * cell, 0.004)
