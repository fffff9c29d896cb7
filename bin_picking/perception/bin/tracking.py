"""Locate a bin of known size that has been slid and turned on its support."""

from dataclasses import replace

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, invert, make_pose, turn_about_z
from bin_picking.geometry.scan import Scan

MAX_SHIFT = 0.06
MAX_TURN = np.radians(20)
_BIN_WIDTH = 0.002
_MIN_COVERAGE = 0.3  # Of a side's length, for it to count as seen.
_WHOLE = 0.8
_SIDES = ((0, 1), (0, -1), (1, 1), (1, -1))  # An axis and a sign.


def locate_bin(scan: Scan, nominal: Bin, noise: float) -> Bin | None:
    """The bin where its rim is now, or None unless three of its sides are seen near `nominal`."""
    half = np.array(nominal.at_rim.size[:2]) / 2 + nominal.wall / 2  # To the middle of the walls.
    reach = float(np.hypot(*half)) + MAX_SHIFT
    points = _rim_points(scan, nominal, noise)
    points = points[np.abs(points).max(axis=1, initial=0) < reach]
    # A strided view is another type to Numba, which would compile `_vote` again in mid-run.
    points = points[:: 1 + len(points) // 2500].copy()
    if len(points) < 20:
        return None

    slack = nominal.wall / 2 + _BIN_WIDTH
    yaw, x, y = _vote(points, half, slack, reach)
    shift = np.array([x, y])  # In the turned frame.
    for _ in range(3):
        local = points @ turn_about_z(yaw)[:2, :2] - shift
        offsets: tuple[list[float], list[float]] = ([], [])
        skew, spread = 0.0, 1e-12
        for axis, sign in _SIDES:
            across, along = local[:, axis] - sign * half[axis], local[:, 1 - axis]
            on_side = (np.abs(across) < slack) & (np.abs(along) < half[1 - axis] - slack)
            across, along = across[on_side], along[on_side]
            if _coverage(along, half[1 - axis]) >= _MIN_COVERAGE:
                along = along - along.mean()
                offsets[axis].append(float(across.mean()))
                skew += (1 if axis else -1) * float(along @ across)
                spread += float(along @ along)
        if len(offsets[0]) + len(offsets[1]) < 3:
            return None
        # Opposite sides weigh alike, so that a rim wider or narrower than stated cancels out.
        shift += [np.mean(found) for found in offsets]
        shift = shift @ turn_about_z(skew / spread)[:2, :2]
        yaw += skew / spread
    moved = turn_about_z(yaw) @ make_pose((*shift, 0.0))
    return replace(nominal, base_T_bin=nominal.base_T_bin @ moved)


def shortfall(scan: Scan, bin: Bin, noise: float) -> float:
    """How far inside of a side that has no rim a whole rim stands; 0 if none does."""
    points, half = _rim_points(scan, bin, noise), np.array(bin.at_rim.size[:2]) / 2 + bin.wall / 2
    slack = bin.wall / 2 + _BIN_WIDTH
    for axis, sign in _SIDES:
        inward, along = half[axis] - sign * points[:, axis], points[:, 1 - axis]
        is_beside = abs(along) < half[1 - axis] - slack
        if _coverage(along[is_beside & (abs(inward) < slack)], half[1 - axis]) < _MIN_COVERAGE:
            for gap in np.arange(slack, min(MAX_SHIFT, half[axis]), _BIN_WIDTH):
                on_line = is_beside & (abs(inward - gap) < _BIN_WIDTH)
                if _coverage(along[on_line], half[1 - axis]) >= _WHOLE:
                    return float(np.median(inward[is_beside & (abs(inward - gap) < 2 * slack)]))
    return 0.0


def _coverage(along: Array, half: float) -> float:
    return len(np.unique(np.floor(5 * along / half))) / 10


def _rim_points(scan: Scan, bin: Bin, noise: float) -> Array:
    bin_T_camera, step = (
        invert(bin.base_T_bin) @ scan.base_T_camera,
        max(1, scan.camera.width // 320),
    )
    band = 0.003 + 2 * noise
    return _at_level(scan.depth, scan.camera.rays(), step, bin_T_camera, bin.size[2], band)


@kernel
def _at_level(depth: Array, rays: Array, step: int, m: Array, level: float, band: float) -> Array:
    """The x and y of the points whose height is within `band` of `level`, after transform `m`."""
    points = np.empty((depth.size // step**2 + sum(depth.shape), 2))
    count = 0
    for v in range(0, depth.shape[0], step):
        for u in range(0, depth.shape[1], step):
            z = depth[v, u]
            x, y = rays[v, u, 0] * z, rays[v, u, 1] * z
            if abs(m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3] - level) < band:
                points[count, 0] = m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]
                points[count, 1] = m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]
                count += 1
    return points[:count]


@kernel
def _vote(points: Array, half: Array, slack: float, reach: float) -> tuple[float, float, float]:
    """The yaw, and the shift in the turned frame, that put the most points on the walls."""
    middle = int((1.5 * reach + slack) / _BIN_WIDTH) + 2
    spread, span = int(slack / _BIN_WIDTH), int(MAX_SHIFT / _BIN_WIDTH)
    best, found = -1.0, (0.0, 0.0, 0.0)
    for yaw in np.linspace(-MAX_TURN, MAX_TURN, 41):
        cos, sin = np.cos(yaw), np.sin(yaw)
        counts = np.zeros((2, 2 * middle + 1))
        for i in range(len(points)):
            x, y = points[i, 0] / _BIN_WIDTH, points[i, 1] / _BIN_WIDTH
            counts[0, int(middle + 0.5 + cos * x + sin * y)] += 1
            counts[1, int(middle + 0.5 + cos * y - sin * x)] += 1
        votes, shifts = np.zeros(2), np.zeros(2)
        for axis in range(2):
            wall, lines = round(half[axis] / _BIN_WIDTH), np.zeros(2 * middle + 1)
            for i in range(spread, len(lines) - spread):
                for k in range(-spread, spread + 1):
                    lines[i] += (1 - 0.5 * abs(k) / (spread + 1)) * counts[axis, i + k]
                lines[i] = np.sqrt(lines[i])  # So that two walls count for more than one.
            for shift in range(-span, span + 1):
                near, far = middle + shift - wall, middle + shift + wall
                vote = (lines[near] + lines[far]) * (1 - 0.1 * abs(shift) / span)
                if vote > votes[axis]:
                    # A line across the inside means that the next bin's wall was taken for ours.
                    across = 0.0
                    for k in range(near + 3 * spread + 1, far - 3 * spread):
                        across = max(across, lines[k])
                    vote -= 0.4 * across
                if vote > votes[axis]:
                    votes[axis], shifts[axis] = vote, shift * _BIN_WIDTH
        if votes[0] + votes[1] > best:
            best, found = votes[0] + votes[1], (yaw, shifts[0], shifts[1])
    return found
