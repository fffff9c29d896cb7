"""Coarse matching by point-pair features (Drost et al. 2010).

A pair of oriented points is described by its length and three angles. Each pair from one point of
the scan votes for the model's points that have such a pair, and for the turn about the normal.
"""

import math
from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array

_ANGLES = 13  # Bins of 15°, centred on 0°, 90° and 180°, which machined parts are full of.
_TURNS = 32
_STEPS = 1024  # Of the table that stands in for the arc cosine.
_ANGLE_OF = np.rint(np.arccos(np.linspace(-1, 1, _STEPS + 1)) / np.pi * (_ANGLES - 1)).astype(int)
_SAME_SEGMENT = 3  # Votes for a pair within one segment. One that spans two has a single vote.
PEAKS = 2  # Poses from each point of the scan.


class PairTable(NamedTuple):
    """The pairs with feature f are `entries[starts[f] : starts[f + 1]]`: anchor · 32 + turn."""

    anchors: Array  # Oriented points.
    starts: Array
    entries: Array
    step: float
    reach: float


def make_table(anchors: Array, samples: Array, step: float, reach: float) -> PairTable:
    """Of the pairs from each anchor to each sample. A symmetric part needs few anchors."""
    pairs = _model_pairs(anchors, _frames(anchors), samples, step)
    features, entries = np.divmod(np.unique(pairs[pairs >= 0]), len(anchors) * _TURNS)
    starts = np.searchsorted(features, np.arange((int(reach / step) + 2) * _ANGLES**3 + 1))
    return PairTable(anchors, starts, entries.astype(np.uint16), step, reach)


def propose(table: PairTable, cloud: Array, segments: Array, seeds: Array) -> tuple[Array, Array]:
    """Poses cloud_T_model (N, 4, 4), and the seed of each. The cloud is sorted by x."""
    frames = _frames(cloud[seeds])
    spans = spans_around(cloud, cloud[seeds, 0], table.reach)
    peaks = _vote(table, cloud, segments, seeds, frames, spans).ravel()
    source = np.flatnonzero(peaks >= 0) // PEAKS
    anchor, turn = np.divmod(peaks[peaks >= 0], _TURNS)
    cos, sin = np.cos(turn * math.tau / _TURNS), np.sin(turn * math.tau / _TURNS)
    turns = np.zeros((len(turn), 3, 3))
    turns[:, 0, 0], turns[:, 0, 1], turns[:, 1, 0], turns[:, 1, 1] = cos, sin, -sin, cos
    turns[:, 2, 2] = 1
    anchors = table.anchors[anchor]
    poses = np.tile(np.eye(4), (len(turn), 1, 1))
    poses[:, :3, :3] = rotations = frames[source].transpose(0, 2, 1) @ turns @ _frames(anchors)
    poses[:, :3, 3] = cloud[seeds[source], :3] - np.einsum("nij,nj->ni", rotations, anchors[:, :3])
    return poses, seeds[source]


def spans_around(cloud: Array, x: Array, reach: float) -> Array:
    """The first and last rows (N, 2) within reach of each x, in a cloud that is sorted by x."""
    return np.searchsorted(cloud[:, 0], np.add.outer(x, (-reach, reach)).astype(np.float32))


def _frames(oriented: Array) -> Array:
    """Rotations (N, 3, 3) whose rows are two directions across each normal, then the normal."""
    normals = oriented[:, 3:].astype(float)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    across = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([across, np.cross(normals, across), normals], axis=1)


@helper
def _describe(p: Array, frame: Array, q: Array, step: float) -> tuple[int, int]:
    """The pair's feature, and its turn about p's normal. The feature is -1 if it tells nothing."""
    x, y, z = q[0] - p[0], q[1] - p[1], q[2] - p[2]
    length = math.sqrt(x * x + y * y + z * z)
    if length < step:
        return -1, 0
    first = _ANGLE_OF[int(((x * p[3] + y * p[4] + z * p[5]) / length + 1) * _STEPS / 2 + 0.5)]
    second = _ANGLE_OF[int(((x * q[3] + y * q[4] + z * q[5]) / length + 1) * _STEPS / 2 + 0.5)]
    between = _ANGLE_OF[int((p[3] * q[3] + p[4] * q[4] + p[5] * q[5] + 1) * _STEPS / 2 + 0.5)]
    is_coplanar = between <= 1 and first == _ANGLES // 2
    if is_coplanar or between >= _ANGLES - 2:  # Or never seen together.
        return -1, 0
    turn = math.atan2(
        x * frame[1, 0] + y * frame[1, 1] + z * frame[1, 2],
        x * frame[0, 0] + y * frame[0, 1] + z * frame[0, 2],
    )
    feature = ((int(length / step) * _ANGLES + first) * _ANGLES + second) * _ANGLES + between
    return feature, int((turn / math.tau + 1) * _TURNS) % _TURNS


@kernel
def _model_pairs(anchors: Array, frames: Array, samples: Array, step: float) -> Array:
    pairs = np.empty((len(anchors), len(samples)), np.int64)
    for i in range(len(anchors)):
        for j in range(len(samples)):
            feature, turn = _describe(anchors[i], frames[i], samples[j], step)
            pairs[i, j] = (feature * len(anchors) + i) * _TURNS + turn
    return pairs


@kernel
def _vote(
    table: PairTable, cloud: Array, segments: Array, seeds: Array, frames: Array, spans: Array
) -> Array:
    """For each seed, the best entries (N, PEAKS), or -1."""
    peaks = np.empty((len(seeds), PEAKS), np.int64)
    votes = np.empty(len(table.anchors) * _TURNS, np.int32)
    voter, voted = np.zeros(len(table.starts), np.int64), np.zeros(len(table.starts), np.int64)
    for index in range(len(seeds)):
        seed, span = seeds[index], spans[index]
        _cast_votes(table, cloud, segments, seed, frames[index], span, voter, voted, votes)
        for rank in range(PEAKS):
            peaks[index, rank] = _take_peak(votes)
    return peaks


@helper
def _cast_votes(
    table: PairTable,
    cloud: Array,
    segments: Array,
    seed: int,
    frame: Array,
    span: Array,
    voter: Array,
    voted: Array,
    votes: Array,
) -> None:
    """`voted` holds a bit for each turn at which the seed named in `voter` has used a feature."""
    p, last = cloud[seed], _TURNS - 1
    for entry in range(len(votes)):
        votes[entry] = 0
    for other in range(span[0], span[1]):
        q = cloud[other]
        if (q[0] - p[0]) ** 2 + (q[1] - p[1]) ** 2 + (q[2] - p[2]) ** 2 > table.reach**2:
            continue
        feature, turn = _describe(p, frame, q, table.step)
        if feature < 0:
            continue
        if voter[feature] != seed + 1:
            voter[feature], voted[feature] = seed + 1, 0
        if not voted[feature] >> turn & 1:  # Neighbours that look alike vote once.
            voted[feature] |= 1 << turn
            weight = _SAME_SEGMENT if segments[other] == segments[seed] else 1
            for entry in table.entries[table.starts[feature] : table.starts[feature + 1]]:
                votes[np.uint32((entry & ~last) | ((entry - turn) & last))] += weight


@helper
def _take_peak(votes: Array) -> int:
    """The entry with the most votes, or -1. The turns beside it are cleared with it."""
    most = np.int32(0)
    for entry in range(len(votes)):
        most = max(most, votes[entry])
    if most <= _SAME_SEGMENT:
        return -1
    peak, last = 0, _TURNS - 1
    while votes[peak] < most:
        peak += 1
    for turn in range(peak - 2, peak + 3):
        votes[(peak & ~last) | (turn & last)] = 0
    return peak
