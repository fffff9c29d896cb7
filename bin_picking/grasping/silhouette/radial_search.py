"""The search of the paper's section II: from a high point to the breaks all around it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.silhouette.probe import Probe, follow, is_followed, measure_all, walk

_SECTORS = 72
_ENOUGH = 5  # Sectors. The search ends when no unseen stretch is wider.
_LEAST_WALKS = 5  # An outline covers every direction, but may leave a hole inside it unseen.
_MOST_WALKS = 14
_SHORTEST = 4  # Cracks in a chain.
_ROUGHNESS = 0.9  # Cells by which a polygon may stray from its chain.


@dataclass(frozen=True, eq=False)
class Chain:
    """Points (N, 2) with the part on their left: outlines run anticlockwise, holes clockwise."""

    points: Array
    closed: bool


def highest_first(probe: Probe, allowed: Array, count: int, rng: np.random.Generator) -> Array:
    """Step i: up to `count` arbitrary cells (N, 2) of those `allowed`, from the highest down."""
    cells = np.flatnonzero(allowed)
    drawn = rng.choice(cells, min(count, len(cells)), replace=False)
    rows, columns = np.divmod(drawn, allowed.shape[1])
    order = np.argsort(-measure_all(probe, rows, columns), kind="stable")
    return np.column_stack([rows, columns])[order]


def find_breaks(
    probe: Probe, origin: tuple[int, int], reach: float, drop: float, angle: float = 0.0
) -> list[Chain]:
    """Steps ii to vi: the chains of breaks within `reach` cells, as x and y in cells."""
    trail = np.zeros((2 * int(reach) + 7, 2 * int(reach) + 7, 4), np.bool_)
    walked, seen = np.zeros(_SECTORS, bool), np.zeros(_SECTORS, bool)
    chains = []
    for walks in range(1, _MOST_WALKS + 1):
        crack = walk(probe, *origin, angle, reach, drop)
        walked[_sector(angle)] = seen[_sector(angle)] = True
        if crack[2:] != (0, 0) and not is_followed(crack, origin, trail):
            points, closed = follow(probe, crack, 1, drop, (*origin, reach), trail)
            if not closed:
                behind, _ = follow(probe, crack, -1, drop, (*origin, reach), trail)
                points = np.concatenate([behind[:0:-1], points])
            if len(points) >= _SHORTEST:
                chains.append(Chain(points, closed))
                polar = np.unwrap(np.arctan2(points[:, 1] - origin[0], points[:, 0] - origin[1]))
                first, last = (round(end / math.tau * _SECTORS) for end in (min(polar), max(polar)))
                seen[np.arange(first, last + 1) % _SECTORS] = True
        angle, width = _widest_gap(seen)
        if width <= _ENOUGH:
            if walks >= _LEAST_WALKS:
                break
            angle, _ = _widest_gap(walked)
    return chains


def polygon_of(chain: Chain, cell: float) -> Chain:
    """The piecewise linear approximation, in metres."""
    points = chain.points
    smooth = (np.roll(points, 1, axis=0) + 2 * points + np.roll(points, -1, axis=0)) / 4
    if not chain.closed:
        smooth[[0, -1]] = points[[0, -1]]
    corners = cv2.approxPolyDP(smooth.astype(np.float32), _ROUGHNESS, chain.closed)
    return Chain(corners.reshape(-1, 2).astype(float) * cell, chain.closed)


def _sector(angle: float) -> int:
    return round(angle / math.tau * _SECTORS) % _SECTORS


def _widest_gap(seen: Array) -> tuple[float, int]:
    """The angle that bisects the most unseen sectors in a row, and their number."""
    marks = np.flatnonzero(seen).tolist()
    gaps = zip(marks, [*marks[1:], marks[0] + _SECTORS], strict=True)
    start, end = max(gaps, key=lambda gap: gap[1] - gap[0])
    return (start + end) / 2 * math.tau / _SECTORS, end - start - 1
