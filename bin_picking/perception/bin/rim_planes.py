"""Planes in which a rim may lie: long straight brinks that are parallel or square to each other.

They need no floor, so they also serve for a bin that is full and fills the view.
"""

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, Pose, make_pose, turn_about_z
from bin_picking.perception.bin.coarse_view import FAR, CoarseView
from bin_picking.perception.bin.planes import MIN_FACING, axes_of, cross, fit_plane, heights

_SHORTEST = 0.05  # Of a brink that counts, in metres: most of the smallest bin's side.
_MOST_BRINKS = 40
_MOST_PLANES = 4
_ALIGNED, _SQUARE = np.cos(np.radians(4)), np.sin(np.radians(4))
_SAMPLES = 24
_RIDGE = 11  # Pixels.


def rim_frames(
    ends: Array, tolerance: float, ground: Array | None = None
) -> list[tuple[Pose, Array]]:
    """Frames with z out of such a plane and x along a brink, each with its brinks' ends (N, 3).

    With `ground`, only planes that are parallel to it.
    """
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    along, middles = (ends[:, 1] - ends[:, 0]) / lengths[:, None], ends.mean(axis=1)
    if ground is None:
        first, normals = _spanned_planes(along, middles)
    else:
        first = np.flatnonzero(np.abs(along @ ground[:3]) < _SQUARE)
        normals = np.tile(ground[:3], (len(first), 1))
    offsets = middles @ normals.T - np.sum(normals * middles[first], axis=1)
    turned = np.abs(along @ along[first].T)
    members = (np.abs(offsets) < 2 * tolerance) & (np.abs(along @ normals.T) < _SQUARE)
    members &= (turned > _ALIGNED) | (turned < _SQUARE)
    frames, unused = list[tuple[Pose, Array]](), lengths.copy()
    while len(frames) < _MOST_PLANES and (votes := unused @ members).max(initial=0) > 3 * _SHORTEST:
        chosen = members[:, votes.argmax()]
        unused[chosen] = 0
        corners = ends[chosen].reshape(-1, 3)
        up = fit_plane(corners)[:3] if ground is None else ground[:3]
        plane = np.append(up, -np.average(middles[chosen] @ up, weights=lengths[chosen]))
        frames.append((_frame_along(ends[chosen], plane), corners))
    return frames


def _spanned_planes(along: Array, middles: Array) -> tuple[Array, Array]:
    """For each pair of brinks that could be two sides of a rim: the first, and the normal."""
    first, second = np.triu_indices(len(along), 1)
    cosines = np.abs(np.sum(along[first] * along[second], axis=1))
    is_parallel = cosines > _ALIGNED
    across = np.where(is_parallel[:, None], middles[second] - middles[first], along[second])
    normals = cross(along[first], across)
    sizes = np.linalg.norm(normals, axis=1)
    usable = np.where(is_parallel, sizes > _SHORTEST, cosines < _SQUARE)
    usable &= np.abs(normals[:, 2]) > MIN_FACING * sizes
    return first[usable], normals[usable] / sizes[usable, None]


def _frame_along(ends: Array, plane: Array) -> Pose:
    """In `plane`, with its axes along most of the brinks."""
    axes, middle = axes_of(plane), ends.mean(axis=(0, 1))
    flat = (ends[:, 1] - ends[:, 0]) @ (axes[:, 0] + 1j * axes[:, 1])
    # Four times its angle is the same for each side of a rectangle.
    votes = flat**4 / (np.abs(flat) ** 2 + 1e-12)
    agreeing = np.abs(np.angle(votes[:, None] * votes.conj())) < 4 * np.arccos(_ALIGNED)
    yaw = np.angle(votes[agreeing[np.argmax(agreeing @ np.abs(votes))]].sum()) / 4
    return make_pose(middle - plane[:3] * heights(plane, middle), axes) @ turn_about_z(yaw)


def straight_brinks(view: CoarseView) -> Array:
    """The ends (N, 2, 3) of lines beside which the surface falls away or is lost, longest first."""
    depth, around = np.nan_to_num(view.depth, nan=FAR), np.ones((3, 3), np.uint8)
    nearest = cv2.erode(depth, around)
    beside = cv2.dilate(np.where(depth < FAR, depth, cv2.dilate(nearest, around)), around)
    step = view.tolerance + 2 * nearest / view.camera.fx
    # A sensor that blurs edges leaves only a ridge.
    wide = np.ones((_RIDGE, _RIDGE), np.uint8)
    ridges = cv2.morphologyEx(depth, cv2.MORPH_BLACKHAT, wide) > 2 * step
    brinks = ((beside - depth > step) | ridges) & (depth - nearest < step)
    shortest = view.camera.width // 16
    lines = cv2.HoughLinesP(
        brinks.view(np.uint8), 1, np.pi / 120, shortest, minLineLength=shortest, maxLineGap=5
    )
    if lines is None:
        return np.empty((0, 2, 3))
    corners, shares = lines.reshape(-1, 2, 2), np.linspace(0, 1, _SAMPLES)
    pixels = corners[:, :1] + shares[:, None] * (corners[:, 1:] - corners[:, :1])
    u, v = np.rint(pixels).astype(int).transpose(2, 0, 1)
    # Along a line in space, the inverse of the depth is linear in the pixel.
    nearness, half = 1 / nearest[v, u], _SAMPLES // 2
    slopes = np.median(nearness[:, half:] - nearness[:, :half], axis=1) / shares[half]
    starts = np.median(nearness - slopes[:, None] * shares, axis=1)
    fitted = starts[:, None] + slopes[:, None] * shares
    is_straight = np.mean(np.abs(nearness - fitted) < view.tolerance * fitted**2, axis=1) > 0.7
    is_straight &= fitted.min(axis=1) > 0
    corners, fitted = corners[is_straight], fitted[is_straight]
    rays = view.camera.rays()[corners[..., 1], corners[..., 0]]
    ends = np.dstack([rays, np.ones(rays.shape[:2])]) / fitted[:, [0, -1], None]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    longest = np.argsort(-lengths)[: np.count_nonzero(lengths > _SHORTEST)]
    return _distinct(ends[longest], 2 * view.tolerance)[:_MOST_BRINKS]


def _distinct(ends: Array, apart: float) -> Array:
    """Without those that lie along an earlier one, as a wide rim gives many."""
    spans = ends[:, 1] - ends[:, 0]
    offsets = ends[:, :, None] - ends[:, 0]
    shares = np.sum(offsets * spans, axis=-1) / np.sum(spans**2, axis=-1)
    gaps = np.linalg.norm(offsets - shares.clip(-0.1, 1.1)[..., None] * spans, axis=-1).max(axis=1)
    return np.asarray(ends[~np.tril(gaps < apart, -1).any(axis=1)])
