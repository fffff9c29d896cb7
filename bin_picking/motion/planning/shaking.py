"""Shaking a hooked second part off the one in the hand, while both still hang over the bin."""

import math
from functools import reduce
from itertools import pairwise

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.motion.planning.picks import PickPlanner
from bin_picking.motion.timing.trajectory import Trajectory

_TWIST = math.radians(70)  # Each way, about the last joint.
_JOLT = 0.3  # Of the part's length, along each of the bin's axes.
_REPEATS = 2


def plan_shake(picks: PickPlanner, start: Array, bin_axes: Array) -> Trajectory | None:
    """Twists and jolts that end at `start`. What the arm has no room for is left out."""
    moves, loaded, steps = picks.moves, picks.tooling.loaded, []
    turns = start + np.outer((0, _TWIST, -_TWIST, 0), np.eye(len(start))[-1])
    states = np.clip(turns, moves.model.lower, moves.model.upper)
    twists = [moves.direct(a, b, loaded) for a, b in pairwise(states) if not np.array_equal(a, b)]
    if all(twists):
        steps += [*filter(None, twists)]
    # Twisting turns a hook out of its eye, but only a jolt sideways overcomes friction.
    for direction in bin_axes.T:
        if line := moves.straight(start, _JOLT * picks.tooling.part_size * direction, loaded):
            jolt = moves.direct(start, line.positions[-1], loaded)
            steps += [jolt, jolt.backwards()] if jolt else []
    return reduce(Trajectory.then, steps * _REPEATS) if steps else None
