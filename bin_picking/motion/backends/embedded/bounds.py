"""Axis-aligned bounds, which rule out most collisions before any exact test.

A bound is (2, 3): its lowest corner and its highest.
"""

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array


@kernel
def placed_bounds(own: Array, poses: Array) -> Array:
    """(states, shapes, 2, 3), from each shape's bound in its own frame, and its poses."""
    bounds = np.empty((poses.shape[0], poses.shape[1], 2, 3))
    for state in range(poses.shape[0]):
        for shape in range(poses.shape[1]):
            for row in range(3):
                low = high = poses[state, shape, row, 3]
                for column in range(3):
                    one = poses[state, shape, row, column] * own[shape, 0, column]
                    other = poses[state, shape, row, column] * own[shape, 1, column]
                    low, high = low + min(one, other), high + max(one, other)
                bounds[state, shape, 0, row], bounds[state, shape, 1, row] = low, high
    return bounds


@kernel
def near_pairs(first: Array, second: Array, margins: Array) -> list[tuple[int, int, int]]:
    """Each state and pair of shapes whose bounds are within `margins` (first, second) in it.

    A pair with a negative margin is left out. `second` may have one state, which then stands still.
    """
    found, swept, second_swept = [], _swept(first), _swept(second)
    for i in range(margins.shape[0]):
        for j in range(margins.shape[1]):
            margin = margins[i, j]
            if margin >= 0 and _are_within(swept[i], second_swept[j], margin):
                for state in range(len(first)):
                    if _are_within(first[state, i], second[min(state, len(second) - 1), j], margin):
                        found.append((state, i, j))
    return found


@kernel
def _swept(bounds: Array) -> Array:
    """Each shape's bound over all the states."""
    swept = bounds[0].copy()
    for state in range(1, len(bounds)):
        for shape in range(bounds.shape[1]):
            for axis in range(3):
                swept[shape, 0, axis] = min(swept[shape, 0, axis], bounds[state, shape, 0, axis])
                swept[shape, 1, axis] = max(swept[shape, 1, axis], bounds[state, shape, 1, axis])
    return swept


@helper
def _are_within(one: Array, other: Array, margin: float) -> bool:
    for axis in range(3):
        if one[0, axis] - other[1, axis] > margin or other[0, axis] - one[1, axis] > margin:
            return False
    return True
