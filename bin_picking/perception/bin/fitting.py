"""From an opening to a bin: its floor, and the foot of each wall, which may slope."""

from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, turn_about_z
from bin_picking.perception.bin.coarse_view import CoarseView
from bin_picking.perception.bin.floor import refine_floor
from bin_picking.perception.bin.openings import MIN_SIDE, Opening
from bin_picking.perception.bin.planes import cross, fit_plane, heights, quantile
from bin_picking.perception.bin.wall_profiles import STRIPS, WallProfile, strips_of

_LOWEST_WALL = 0.2  # Of the depth: a shelf bin's front.
_LEVEL = np.cos(np.radians(6))


@dataclass(frozen=True, eq=False)
class Holder:
    """A bin or a table. Of one that was found in the scan, `rims` sides show a rim.

    Of the others, `open_sides` lie out of view, and the rest have a low wall.
    """

    bin: Bin
    rims: int = 0
    open_sides: int = 0
    is_known: bool = False  # Whether a cell file gives its size.


def fit_bin(
    view: CoarseView, camera_T_rim: Pose, opening: Opening, ground: Array | None
) -> Holder | None:
    """All in the camera's frame. `ground` is the scan's largest plane. None if it is no hollow."""
    tolerance, half = view.tolerance, np.diff(opening.bounds)[:, 0] / 2
    frame = camera_T_rim @ make_pose((*opening.bounds.mean(axis=1), 0))
    slack = opening.wall / 2 + 2 * tolerance
    reach = half[:, None] + np.where(opening.is_cut, half.max(), slack)
    lips = np.where(opening.has_wall, half[:, None], np.inf)
    points, levels = _seen_through(view.points, invert(frame), reach, lips, 3 * tolerance)
    if opening.is_cut.any() and len(points):  # The view takes in more of the floor than of the rim.
        seen = np.quantile(_local(points, frame)[:2], (0.01, 0.99), axis=1).T
        bounds = np.where(opening.is_cut, seen, half[:, None] * (-1, 1))
        frame, half = frame @ make_pose((*bounds.mean(axis=1), 0)), np.diff(bounds)[:, 0] / 2
    if half.min() <= slack:
        return None
    tops = points[levels > -3 * tolerance]
    for _ in range(2):
        frame = _fitted_to_rim(tops, frame, half, opening, tolerance)

    sample = points[:: 1 + len(points) // 8000]
    x, y, z = _local(sample, frame)
    inside = (np.abs(x) < half[0] - slack) & (np.abs(y) < half[1] - slack)
    if inside.sum() < 40 or np.mean(z[inside] < -3 * tolerance) < 0.15:
        return None
    if ground is not None and ground[:3] @ frame[:3, 2] < _LEVEL:
        ground = None
    if ground is not None and not opening.has_wall.all():  # Part of a rim tells "down" poorly.
        frame = _laid_on(frame, np.append(ground[:3], -ground[:3] @ frame[:3, 3]))
    frame, depth = _levelled(sample[inside], frame, half, ground, tolerance)
    if depth < 3 * tolerance:
        return None

    local = _local(points, frame)
    levels, camera = np.maximum(local[2], np.float32(-depth)), invert(frame)[:3, 3]
    feet, open_sides = np.empty((2, 2)), 0
    for axis, end in product((0, 1), (0, 1)):
        sign, inner, across = 2 * end - 1, half[axis] - slack, half[1 - axis] - slack
        profile = WallProfile(sign * local[axis], local[1 - axis], levels, across, tolerance)
        if opening.has_wall[axis, end]:
            # The next bin's rim may run close by, so the walk starts on the innermost.
            rims = np.flatnonzero(profile.levels > -2 * tolerance) * profile.step
            start = min(rims[rims > inner], default=half[axis])
            feet[axis, end] = profile.foot(start, is_hidden=sign * camera[axis] > inner)
            continue
        feet[axis, end], is_walled = profile.end_with_no_rim(_LOWEST_WALL * depth)
        if not (is_walled or opening.is_cut[axis, end]):
            return None
        open_sides += not is_walled
    length, width = feet.sum(axis=1).tolist()
    if min(length, width) < MIN_SIDE / 2:
        return None
    pose = frame @ make_pose((*(feet[:, 1] - feet[:, 0]) / 2, -depth))
    wall = (half[:, None] + opening.wall / 2 - feet)[opening.has_wall].max()
    bin = Bin(pose, (length, width, depth), max(0.001, float(wall)))
    return Holder(bin, int(opening.has_wall.sum()), open_sides)


@kernel
def _seen_through(
    cloud: Array, m: Array, reach: Array, lips: Array, highest: float
) -> tuple[Array, Array]:
    """The points within `reach` under the rim, whose rays pass between the `lips`; and how low.

    From a slant the camera also sees under the bin, past the outside of its walls.
    """
    points = np.empty((cloud.size // 3, 3), np.float32)
    levels, count = np.empty(len(points), np.float32), 0
    for v in range(cloud.shape[0]):
        for u in range(cloud.shape[1]):
            a, b, c = cloud[v, u, 0], cloud[v, u, 1], cloud[v, u, 2]
            level = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
            is_near, share = level < highest, m[2, 3] / (m[2, 3] - min(level, 0.0))
            for axis in range(2):
                ray = m[axis, 0] * a + m[axis, 1] * b + m[axis, 2] * c
                is_near &= -reach[axis, 0] < m[axis, 3] + ray < reach[axis, 1]
                at_rim = m[axis, 3] + share * ray
                is_near &= level > -highest or -lips[axis, 0] < at_rim < lips[axis, 1]
            if is_near:
                points[count, 0], points[count, 1], points[count, 2] = a, b, c
                levels[count], count = level, count + 1
    return points[:count], levels[:count]


def _local(points: Array, frame: Pose) -> Array:
    inverse = invert(frame).astype(np.float32)
    return np.asarray(inverse[:3, :3] @ points.T + inverse[:3, 3:])


def _fitted_to_rim(
    points: Array, frame: Pose, half: Array, opening: Opening, tolerance: float
) -> Pose:
    """Turned and tilted to this bin's own walls: its neighbour may stand a little askew."""
    local = _local(points, frame)
    slack, tops, skew, spread = opening.wall / 2 + 2 * tolerance, [], 0.0, 1e-12
    for axis, end in np.argwhere(opening.has_wall):
        out, along = local[axis] * (2 * end - 1), local[1 - axis]
        mine = (np.abs(out - half[axis]) < slack) & (np.abs(along) < half[1 - axis] - slack)
        mine &= np.abs(local[2]) < 2 * tolerance
        strips, levels = strips_of(along[mine], half[1 - axis]), local[2, mine]
        inner, top = np.full((2, STRIPS), [[np.inf], [-np.inf]])
        np.minimum.at(inner, strips, out[mine].astype(float))
        np.maximum.at(top, strips, levels.astype(float))
        tops.append(points[mine][levels > top[strips] - tolerance])
        if len(seen := np.flatnonzero(inner < np.inf)) > 3:
            off = inner[seen] - quantile(inner[seen], 0.5)
            close = np.abs(off) <= 3 * quantile(np.abs(off), 0.5) + tolerance / 2
            at = (seen[close] - seen[close].mean()) * 2 * half[1 - axis] / STRIPS
            skew += float(at @ off[close]) * (2 * end - 1) * (2 * axis - 1)
            spread += float(at @ at)
    frame = frame @ turn_about_z(skew / spread)
    if sum(len(top) > 10 for top in tops) < 2:
        return frame
    plane = fit_plane(np.vstack(tops))
    return _laid_on(frame, plane) if plane[:3] @ frame[:3, 2] > _LEVEL else frame


def _laid_on(frame: Pose, plane: Array) -> Pose:
    up = plane[:3]
    x = frame[:3, 0] - up * (up @ frame[:3, 0])
    x /= np.linalg.norm(x)
    origin = frame[:3, 3] - up * heights(plane, frame[:3, 3])
    return make_pose(origin, np.column_stack([x, cross(up, x), up]))


def _levelled(
    inside: Array, frame: Pose, half: Array, ground: Array | None, tolerance: float
) -> tuple[Pose, float]:
    """The rim's frame with the floor's normal, where that is in view; and the bin's depth.

    The floor is the lowest level in sight. When it is covered, that errs on the safe side. But a
    sheet from wall to wall, or one that lies on the ground, is the floor whatever reads lower.
    """
    x, y, z = _local(inside, frame)
    steps = np.floor(z / (tolerance / 2)).astype(int)
    counts = np.convolve(np.bincount(steps - steps.min()), np.ones(3))[1:-1]
    levels = (np.arange(len(counts)) + steps.min() + 0.5) * tolerance / 2
    # Stray readings from far beyond the floor make no level.
    lowest = levels[np.argmax(counts >= min(max(0.005 * len(z), 5), counts.max()))]
    level = quantile(z[np.abs(z - lowest - tolerance) < 2 * tolerance], 0.5)
    commonest = levels[counts.argmax()]
    sheet = np.abs(z - commonest) < tolerance
    over_ground = np.inf if ground is None else heights(ground, frame[:3, 3]) + commonest
    is_grounded = abs(over_ground) < 3 * tolerance and sheet.mean() > 0.25
    if commonest > level + 2 * tolerance and (
        is_grounded or _spans(x / half[0], y / half[1], sheet)
    ):
        level = commonest
    up = frame[:3, 2]
    floor = refine_floor(np.append(up, -up @ frame[:3, 3] - level), inside, tolerance)
    if np.mean(np.abs(heights(floor, inside)) < tolerance) > 0.4 and floor[:3] @ up > _LEVEL:
        level = -float(heights(floor, frame[:3, 3]))
        frame = _laid_on(frame, floor + np.array([0, 0, 0, level]))
    return frame, -float(level)


def _spans(x: Array, y: Array, sheet: Array) -> bool:
    """Whether the points of `sheet` hang together, with no seam, over most of ±1 in x and y."""
    side = int(np.sqrt(len(x)) / 2) + 1
    rows, columns = (((v + 1) / 2 * side).astype(int).clip(0, side - 1) for v in (x, y))
    cells, seen = np.zeros((2, side, side), np.uint8)
    seen[rows, columns] = cells[rows, columns] = 1
    cells[rows[~sheet], columns[~sheet]] = 0
    areas = cv2.connectedComponentsWithStats(cells, connectivity=4)[2][1:, cv2.CC_STAT_AREA]
    return bool(areas.max(initial=0) > 0.55 * seen.sum())
