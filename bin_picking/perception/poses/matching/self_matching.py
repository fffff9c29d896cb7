"""Matching a model with itself, which finds its symmetries and the turns that are nearly so."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.geometry.poses import Array, make_pose, transform_points
from bin_picking.perception.poses.matching.icp import Field, align, nearest_surface
from bin_picking.perception.poses.matching.sampling import spread_rotations, thin_out
from bin_picking.perception.poses.matching.symmetry import Symmetries

_TOLERANCE = 0.008  # Of the side of a square with the part's area.
_SAME = 0.996  # The share of the surface that a symmetry lays on the surface.
_ALIKE = 0.6  # And that a look-alike does.
_MOST_SYMMETRIES, _MOST_LOOKALIKES = 200, 90
_APART = math.radians(7)
_ODD_ANGLES = (0.4, 1.1, 1.9, 2.7)  # No symmetry of finite order has them all.


def match_with_itself(field: Field, diameter: float, area: float) -> tuple[Symmetries, Array]:
    """The symmetries, and the moves (N, 4, 4) after which the part differs only in details.

    The model's origin is the centroid of its surface.
    """
    matcher = _Matcher(field, diameter, _TOLERANCE * math.sqrt(area))
    points, normals = np.hsplit(field.surface.astype(float), 2)
    # On a surface of revolution, no normal has a moment about the axis.
    moments = np.cross(points, normals)
    axes = [*np.linalg.eigh(moments.T @ moments)[1].T, *np.linalg.eigh(points.T @ points)[1].T]
    spun = [axis for axis in axes[:3] if matcher.is_same(_turns(axis, _ODD_ANGLES)).all()]
    if len(spun) > 1:
        return Symmetries(np.zeros(3), np.eye(3)[None], is_ball=True), np.empty((0, 4, 4))
    axis = matcher.true_axis(spun[0]) if spun else None

    starts = [_turns(one, np.radians(np.arange(10, 360, 10))) for one in [*axes, *np.eye(3)]]
    turns = np.concatenate(starts)
    moves = np.concatenate([turns, [make_pose(rotation=turn) for turn in spread_rotations(500)]])
    moves = matcher.refine(moves, matcher.few, np.geomspace(0.12, 0.02, 12))
    moves = moves[matcher.overlap(moves, matcher.few) > _ALIKE]
    plain = Symmetries(np.zeros(3), np.eye(3)[None], axis)
    moves = _distinct(moves[np.argsort(-matcher.overlap(moves, matcher.few))], plain, diameter, 200)
    moves = matcher.refine(moves, matcher.detailed, np.geomspace(0.04, 0.01, 16))
    moves = moves[np.argsort(-matcher.overlap(moves, matcher.many))]

    same = moves[matcher.is_same(moves)]
    # A slight turn may hide a shallow feature, but a symmetry can be repeated.
    same = same[matcher.is_same(np.linalg.matrix_power(same, 4))]
    same = _distinct(same, plain, diameter, _MOST_SYMMETRIES)
    symmetries = _group_of(same, axis, matcher)
    # ICP draws the turns of a nearly round part to a few angles, and a scan may show it at any.
    overlaps = matcher.overlap(turns, matcher.few)
    moves = np.concatenate([moves, turns[np.argsort(-overlaps)][: (overlaps > _ALIKE).sum()]])
    return symmetries, _distinct(moves, symmetries, diameter, _MOST_LOOKALIKES)


class _Matcher:
    def __init__(self, field: Field, diameter: float, tolerance: float) -> None:
        self._field, self._diameter, self._tolerance = field, diameter, tolerance
        self.few, self.many = field.surface[:300], field.surface[:5000]
        detailed, _ = thin_out(field.surface[:20000], diameter / 20)  # Small features count more.
        self.detailed = detailed[:: len(detailed) // 1500 + 1].copy()

    def refine(self, moves: Array, cloud: Array, gates: Array) -> Array:
        moves = moves.copy()
        self._align(moves, cloud, gates)
        return moves

    def overlap(self, moves: Array, cloud: Array) -> Array:
        """About what share of the surface each move lays on the surface."""
        return self._align(moves, cloud, np.array([0.025])) / len(cloud)

    def is_same(self, moves: Array) -> Array:
        is_same = self.overlap(moves, self.few) > 0.8
        for index in np.flatnonzero(is_same):
            points = transform_points(moves[index], self.many[:, :3])
            is_same[index] = (
                nearest_surface(self._field, points, self._tolerance) >= 0
            ).mean() > _SAME
        return is_same

    def true_axis(self, axis: Array) -> Array:
        (turn,) = self.refine(_turns(axis, [2.0]), self.many, np.full(6, 0.015))
        vector = Rotation.from_matrix(turn[:3, :3]).as_rotvec()
        return np.asarray(vector / np.linalg.norm(vector))

    def _align(self, moves: Array, cloud: Array, gates: Array) -> Array:
        spans = np.tile((0, len(cloud)), (len(moves), 1))
        gates = np.tile(gates * self._diameter, (len(moves), 1))
        return align(self._field, moves, cloud, np.ones(len(cloud)), spans, gates)


def _turns(axis: Array, angles: Array | list[float] | tuple[float, ...]) -> Array:
    turns = Rotation.from_rotvec(np.outer(angles, axis)).as_matrix()
    return np.array([make_pose(rotation=turn) for turn in turns])


def _distinct(moves: Array, symmetries: Symmetries, diameter: float, most: int) -> Array:
    """The first of each set of moves that look the same, without those that look like no move."""
    kept: list[Array] = []
    last = np.eye(4)
    while len(kept) < most:
        moves = moves[~symmetries.alike(moves, last, 0.03 * diameter, _APART)]
        if not len(moves):
            break
        kept.append(last := moves[0])
    return np.reshape(kept, (-1, 4, 4))


def _group_of(moves: Array, axis: Array | None, matcher: _Matcher) -> Symmetries:
    """With the products of these symmetries, in case the search has missed any."""
    if axis is not None:  # Only a half turn across the axis is possible.
        across = np.cross(axis, np.eye(3)[abs(axis).argmin()])
        flip = _turns(across / np.linalg.norm(across), [math.pi])[: len(moves), :3, :3]
        return Symmetries(np.zeros(3), np.concatenate([[np.eye(3)], flip]), axis)
    group = np.concatenate([[np.eye(4)], moves])
    plain = Symmetries(np.zeros(3), np.eye(3)[None])
    products = np.concatenate([group, (group[:24, None] @ group).reshape(-1, 4, 4)])
    products = _distinct(products, plain, np.inf, _MOST_SYMMETRIES)
    group = np.concatenate([[np.eye(4)], products[matcher.is_same(products)]])
    # The point that they all leave in place. Hidden faces may have moved the centroid off it.
    drift = (np.eye(3) - group[:, :3, :3]).reshape(-1, 3)
    centre = np.linalg.lstsq(drift, group[:, :3, 3].ravel(), rcond=0.05)[0]
    return Symmetries(centre, group[:, :3, :3])
