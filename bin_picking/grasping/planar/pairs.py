"""Pairs of like planar grasps, sampled by their weights and scored by the slices along them."""

from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.planar.slices import DEPTH, FIRST, MERIT, SECOND, SLICE, SPREAD

_SHARPNESS = 4  # A planar grasp is drawn in proportion to this power of its merit.
_OUTER_SHARE = 0.3  # Of a pair's score.
_SLANT = 0.9  # The most that a pair's line may stray, for each metre from slice to slice.


class Spacing(NamedTuple):
    pitch: float  # From one slice to the next.
    inner: int  # Slices from one grasp of a pair to the other: a little over a finger's width.
    outer: int  # Slices that count beyond each of them.
    unit: float  # Of the distance Δ in the discounts.


def sample_pairs(
    grasps: Array, spacing: Spacing, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Up to `count` pairs (N, 2) of rows of `grasps`, and their scores J_G, from 0 to 1."""
    shares = np.cumsum(grasps[:, MERIT] ** _SHARPNESS)
    # Systematic sampling follows the weights as independent draws do, with fewer repeats.
    marks = (np.arange(count) + rng.random()) / count * shares.max(initial=0)
    firsts = np.unique(np.searchsorted(shares, marks[marks > 0]))
    starts = np.searchsorted(grasps[:, SLICE], np.arange(grasps[:, SLICE].max(initial=0) + 2))
    pairs, scores = _complete(grasps, starts, spacing, firsts, rng.random((len(firsts), 2)))
    return pairs[scores > 0], scores[scores > 0]


@kernel
def _complete(
    grasps: Array, starts: Array, spacing: Spacing, firsts: Array, chances: Array
) -> tuple[Array, Array]:
    """Draw a partner for each of `firsts`. On a part shorter than the finger it is nearer."""
    pairs, scores = np.zeros((len(firsts), 2), np.int64), np.zeros(len(firsts))
    for k in range(len(firsts)):
        first, way, second = firsts[k], 1 if chances[k, 0] < 0.5 else -1, -1
        for attempt in range(2 * (spacing.inner - spacing.inner // 3)):
            apart = (spacing.inner - attempt // 2) * (way if attempt % 2 == 0 else -way)
            second = _partner(grasps, starts, spacing, first, apart, chances[k, 1])
            if second >= 0:
                break
        if second >= 0:
            pairs[k, 0], pairs[k, 1] = min(first, second), max(first, second)
            scores[k] = score_pair(grasps, starts, spacing, pairs[k, 0], pairs[k, 1])
    return pairs, scores


@helper
def _partner(
    grasps: Array, starts: Array, spacing: Spacing, first: int, apart: int, chance: float
) -> int:
    """One of the like grasps in the slice `apart` from the first's, drawn by weight; or -1."""
    own, index = grasps[first], int(grasps[first, SLICE]) + apart
    if not 0 <= index < len(starts) - 1:
        return -1
    distance, total, chosen = abs(apart) * spacing.pitch, 0.0, -1
    for row in range(starts[index], starts[index + 1]):
        other, squared = grasps[row], 0.0
        for i in range(3):
            squared += (
                other[FIRST + i] + other[SECOND + i] - own[FIRST + i] - own[SECOND + i]
            ) ** 2
        if (
            other[MERIT] > 0
            and squared / 4 < distance**2 * (1 + _SLANT**2)
            and abs(other[SPREAD] - own[SPREAD]) < spacing.unit + 0.25 * distance
            and max(other[DEPTH], own[DEPTH]) < 2.5 * min(other[DEPTH], own[DEPTH])
        ):
            # One pass draws by weight, if what is left of the chance is stretched each time.
            weight = other[MERIT] ** _SHARPNESS
            total += weight
            share = weight / total
            if chance < share:
                chosen, chance = row, chance / share
            else:
                chance = (chance - share) / (1 - share)
    return chosen


@helper
def score_pair(grasps: Array, starts: Array, spacing: Spacing, first: int, second: int) -> float:
    """J_G, scaled to run from 0 to 1. It is 0 where the paper's is -∞.

    The paper adds the two outer sums, which is the same everywhere on a part shorter than their
    reach. Twice the lesser is taken here, which peaks at the part's middle.
    """
    a, b = grasps[first], grasps[second]
    low, high = int(a[SLICE]), int(b[SLICE])
    inner = before = after = 0.0
    for index in range(max(0, low - spacing.outer), min(len(starts) - 1, high + spacing.outer + 1)):
        along, least, nearest = (index - low) / (high - low), 3 * spacing.unit, -1
        for row in range(starts[index], starts[index + 1]):
            squared = 0.0
            for i in range(6):
                squared += (grasps[row, i] - a[i] - along * (b[i] - a[i])) ** 2
            if squared < 2 * least**2:
                least, nearest = np.sqrt(squared / 2), row
        if nearest < 0:
            continue
        discounted = grasps[nearest, MERIT] / (1 + least / spacing.unit)
        if index < low:
            before += discounted
        elif index > high:
            after += discounted
        elif grasps[nearest, MERIT] == 0:
            return 0.0
        else:
            inner += discounted
    outer = min(before, after) / spacing.outer
    return (1 - _OUTER_SHARE) * inner / (spacing.inner + 1) + _OUTER_SHARE * outer
