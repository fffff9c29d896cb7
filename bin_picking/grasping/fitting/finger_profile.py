"""A finger's profile: what stands in its path, by distance from the grasp's centre."""

from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import helper
from bin_picking.geometry.poses import Array
from bin_picking.geometry.solids import Box
from bin_picking.grasping.fitting.fit import Ground, fading, span_in_row
from bin_picking.grasping.grippers import FingerGripper, ThreeFingerOpeningGripper

_TIP_CLEARANCE = 0.0002  # Above the highest reading under a fingertip.

# The rows of a profile. The first three are the part's own top, in three lanes across the finger.
OWN, OTHER, CEILING, FOOTING = 3, 4, 5, 6


class Fingers(NamedTuple):
    fingers: int
    outwards: bool
    width: float
    thickness: float
    length: float
    closed: float
    wide: float
    palm_half_span: float
    palm_half_width: float


def fingers_of(gripper: FingerGripper) -> Fingers:
    palm = gripper.palm()
    return Fingers(
        gripper.symmetry,
        isinstance(gripper, ThreeFingerOpeningGripper),
        gripper.finger_width,
        gripper.finger_thickness,
        gripper.finger_length,
        float(gripper.closed_opening),
        gripper.max_opening,
        *((palm.size[1] / 2, palm.size[0] / 2) if isinstance(palm, Box) else (palm.radius, 0.0)),
    )


@helper
def read_profile(
    ground: Ground, label: int, hand: Fingers, row: float, column: float, angle: float, out: Array
) -> bool:
    """Fill one finger's profile, a cell to a step. False if the part is not in its path."""
    surface, ceiling, labels = ground.surface, ground.ceiling, ground.labels
    steps, half = out.shape[1], hand.width / 2 / ground.cell
    # A point may lie 0.7 cells from its cell's centre, which is rounded by up to 0.5 more.
    side = half + 1.0
    cos, sin = np.cos(angle), np.sin(angle)
    out.fill(0.0)
    found, ends = False, (row, row + steps * sin)
    margin = side * abs(cos) + 1
    for r in range(int(min(ends) - margin), int(max(ends) + margin) + 1):
        left, right = span_in_row(r - row, cos, sin, -0.5, steps - 0.51, side)
        for c in range(int(np.ceil(column + left)), int(np.floor(column + right)) + 1):
            at = np.uint64(r), np.uint64(c)
            step = int((c - column) * cos + (r - row) * sin + 0.5)
            out[CEILING, step] = max(out[CEILING, step], ceiling[at])
            if labels[at] > 0:
                across = (r - row) * cos - (c - column) * sin
                if labels[at] != label:
                    out[OTHER, step] = max(out[OTHER, step], surface[at])
                elif abs(across) <= half:
                    lane = (3 * across > -half) + (3 * across > half)
                    out[lane, step] = max(out[lane, step], surface[at])
                    found = True
    finish_profile(out, hand.thickness / ground.cell)
    return found


@helper
def finish_profile(out: Array, thickness: float) -> None:
    """Fill the rows that follow from the others, for a finger `thickness` cells thick."""
    steps, before, after = out.shape[1], 1, int(thickness + 1.25)
    for step in range(steps):
        out[OWN, step] = max(out[0, step], out[1, step], out[2, step])
        # The lowest that a finger can go with its inner face at this step.
        footing = np.inf
        if step + after < steps:
            footing = 0.0
            for k in range(max(0, step - before), step + after + 1):
                footing = max(footing, out[CEILING, k])
        out[FOOTING, step] = footing + _TIP_CLEARANCE


@helper
def meet_part(
    profile: Array, cell: float, width: float, tip: float, edge: int, face: int
) -> tuple[float, float, float, float]:
    """How cleanly a finger meets the part, how much of its side it holds, and that side's slope.

    Last comes the length of unseen space that it sweeps on its way there.
    """
    # A rounded part is widest lower down than its last visible cell, the more so the faster it
    # is falling there. Only what lies below that is held.
    shoulder = max(profile[OWN, edge], profile[OWN, max(0, edge - 1)])
    fall = min(max(0.0, profile[OWN, max(0, edge - 3)] - shoulder), 0.003)
    bite = shoulder - tip
    bite = max(bite - 2.2 * fall, 0.1 * bite)
    # Where the part goes on below the fingertip, the finger meets a ramp and not a side.
    skirt = 0
    while edge + skirt + 1 < profile.shape[1] and profile[OWN, edge + skirt + 1] > 0:
        skirt += 1
    met_first = unknown = beside = 0
    valley = outer = 0.0
    for step in range(face, -1, -1):
        other = profile[OTHER, step] > tip
        if step > edge:
            met_first += other
            unknown += not other and profile[CEILING, step] > tip
        else:
            beside += other
            outer = max(outer, profile[1, step])
            valley = max(valley, outer - max(profile[1, step], tip))
    score = fading(skirt, 3.5) * fading(unknown, 9.0)
    score *= fading(met_first * cell, 0.001) * (0.6 + 0.4 * fading(beside * cell, 0.004))
    score *= 0.5 + 0.5 * fading(valley, 0.002)

    left = right = edge
    while left >= 0 and profile[0, left] <= tip:
        left -= 1
    while right >= 0 and profile[2, right] <= tip:
        right -= 1
    if left < 0 or right < 0:
        score *= 0.6  # The part does not span the finger.
    return score, bite, np.arctan2((right - left) * cell, 2 * width / 3), unknown * cell
