"""The rectangles that thin walls enclose in one plane.

Each point of the plane is looked up in the scan. Either something lies at that level, or the camera
saw through it, or the scan cannot say. A wall is a thin line of the first kind, so the top of a
solid box is none, and a missing reading counts neither for a wall nor against it.
"""

from dataclasses import dataclass
from itertools import pairwise, product

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.perception.bin.coarse_view import CoarseView

MIN_SIDE = 0.08  # A smaller hollow is a part.
_THICKEST = 0.05  # Two lips side by side.
_MIN_COVERAGE = 0.55
_UNSEEN_WEIGHT = 0.3  # Against a wall, where being seen through weighs 1.
_MOST_WALLS = 10  # Along each axis.
_MOST_CELLS = 500  # Likewise.


@dataclass(frozen=True, eq=False)
class Opening:
    """The rows are for x and y, and the columns for the low and the high side.

    `bounds` runs along the middle of each wall. On a side with none, it is where the two next walls
    were last seen; and `is_cut` if they may go on from there, out of sight.
    """

    bounds: Array
    has_wall: Array
    is_cut: Array
    wall: float  # The widest one's width.

    @property
    def area(self) -> float:
        return float(np.prod(np.diff(self.bounds)))

    def holds(self, xy: Array) -> bool:
        return bool(((self.bounds[:, 0] < xy) & (xy < self.bounds[:, 1])).all())


@dataclass(frozen=True, eq=False)
class _Line:
    """Where a wall may run. `found` and `doubted` add up the evidence along it, cell by cell."""

    middle: float
    width: int
    hits: Array
    through: Array
    found: list[int]
    doubted: list[float]

    def coverage(self, first: float, last: float) -> float:
        start, end = max(int(first), 0), min(int(last), len(self.found) - 1)
        hits = self.found[end] - self.found[start]
        return hits / (hits + self.doubted[end] - self.doubted[start] + 1)


def find_openings(
    view: CoarseView, camera_T_rim: Pose, brinks: Array, fewest_walls: int
) -> list[Opening]:
    """Those around the points `brinks`, with no wall across any."""
    flat = transform_points(invert(camera_T_rim), brinks)[:, :2]
    margin = MIN_SIDE + 0.25 * np.ptp(flat, axis=0).max()
    corner, extent = flat.min(axis=0) - margin, np.ptp(flat, axis=0) + 2 * margin
    cell = max(float(camera_T_rim[2, 3]) / view.camera.fx, float(extent.max()) / _MOST_CELLS)
    levels = _levels_on_plane(view, camera_T_rim, corner, extent, cell)
    band = 2 * view.tolerance
    solid = cv2.morphologyEx(
        ((levels > -band) & (levels < np.inf)).view(np.uint8), cv2.MORPH_CLOSE, _box(3, 3)
    )
    wide = cv2.morphologyEx(solid, cv2.MORPH_OPEN, _box(_THICKEST / cell, _THICKEST / cell))
    hits, through, in_view = (np.abs(levels) < band) & (wide == 0), levels < -band, levels != np.inf
    lines = _lines(hits.T, through.T, in_view.T, cell), _lines(hits, through, in_view, cell)

    found: list[Opening] = []
    for seed in product(*(_between(lines[k], MIN_SIDE / cell, hits.shape[1 - k]) for k in (0, 1))):
        if not any(one.holds(corner + np.multiply(seed, cell)) for one in found):
            opening = _around(seed, [list(along) for along in lines], fewest_walls, corner, cell)
            found += [opening] if opening else []
    return sorted(found, key=lambda one: (-one.has_wall.sum(), one.area))


def _levels_on_plane(
    view: CoarseView, camera_T_rim: Pose, corner: Array, extent: Array, cell: float
) -> Array:
    """For each cell, how high the reading is on the ray through it. Infinite out of view."""
    rim_T_camera = invert(camera_T_rim).astype(np.float32)
    levels = view.points @ rim_T_camera[2, :3] + rim_T_camera[2, 3]
    cells = np.array([[cell, 0, corner[0]], [0, cell, corner[1]], [0, 0, 1]])
    return cv2.warpPerspective(
        levels,
        view.camera.matrix @ camera_T_rim[:3, [0, 1, 3]] @ cells,
        (int(extent[0] / cell), int(extent[1] / cell)),
        flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP,
        borderValue=(np.inf,),
    )


def _box(rows: float, columns: float) -> Array:
    return np.ones((int(rows) | 1, int(columns) | 1), np.uint8)


def _lines(hits: Array, through: Array, in_view: Array, cell: float) -> list[_Line]:
    """The bands of rows that have long runs of hits, in order."""
    runs = cv2.dilate(hits.astype(np.uint8), _box(3, 1))
    runs = cv2.morphologyEx(runs, cv2.MORPH_CLOSE, _box(1, 5))
    lengths = cv2.morphologyEx(runs, cv2.MORPH_OPEN, _box(1, _THICKEST / cell)).sum(
        axis=1, dtype=int
    )
    left, lines = lengths.copy(), list[_Line]()
    while len(lines) < _MOST_WALLS and left.max(initial=0) * cell > _THICKEST:
        peak = int(left.argmax())
        faint = np.flatnonzero(np.pad(2 * left < left[peak], 1, constant_values=True)) - 1
        first, last = faint[faint < peak][-1] + 1, faint[faint > peak][0] - 1
        rows = slice(max(first - 1, 0), last + 2)
        left[max(first - 2, 0) : last + 3] = 0
        is_hit, is_open = hits[rows].max(axis=0), through[rows].mean(axis=0) > 0.7
        is_open &= ~is_hit
        doubts = np.where(is_open, 1, _UNSEEN_WEIGHT * (in_view[peak] & ~is_hit))
        sums = np.cumsum(is_hit).tolist(), np.cumsum(doubts).tolist()
        lines.append(_Line((first + last) / 2, last - first, 1 * is_hit, 1 * is_open, *sums))
    return sorted(lines, key=lambda line: line.middle)


def _between(lines: list[_Line], least: float, cells: int) -> list[float]:
    """Places to start from: between two walls, beyond the outermost, or else in the middle."""
    middles = [line.middle for line in lines]
    inner = [(low + high) / 2 for low, high in pairwise(middles) if high - low > least / 4]
    return [*inner, middles[0] - least / 4, middles[-1] + least / 4] if lines else [cells / 2]


def _around(
    seed: tuple[float, ...], lines: list[list[_Line]], fewest_walls: int, corner: Array, cell: float
) -> Opening | None:
    """Widen the rectangle past its least covered side, until each side is a wall or has no line."""
    while True:
        sides = [
            (
                next((line for line in along[::-1] if line.middle < at), None),
                next((line for line in along if line.middle > at), None),
            )
            for along, at in zip(lines, seed, strict=True)
        ]
        walls = [(axis, line) for axis in (0, 1) for line in sides[axis] if line]
        if len(walls) < fewest_walls:
            return None
        bounds, is_cut = np.empty((2, 2)), np.zeros((2, 2), bool)
        for axis, end in product((0, 1), (0, 1)):
            if line := sides[axis][end]:
                bounds[axis, end] = line.middle
            else:
                flanks = [flank for flank in sides[1 - axis] if flank]
                bounds[axis, end], is_cut[axis, end] = _end_of(flanks, seed[axis], 2 * end - 1)
        coverages = [line.coverage(*bounds[1 - axis]) for axis, line in walls]
        if min(coverages) >= _MIN_COVERAGE:
            break
        axis, line = walls[int(np.argmin(coverages))]
        lines[axis].remove(line)
    if (np.diff(bounds)[:, 0] * cell < np.where(is_cut.any(axis=1), MIN_SIDE / 2, MIN_SIDE)).any():
        return None
    has_wall = np.array([[line is not None for line in pair] for pair in sides])
    width = max(line.width for _, line in walls) * cell
    return Opening(corner[:, None] + bounds * cell, has_wall, is_cut, width)


def _end_of(flanks: list[_Line], start: float, sign: int) -> tuple[float, bool]:
    """How far these walls run from `start`, and whether nothing shows that they stop there."""
    at = int(np.clip(start, 0, len(flanks[0].hits) - 1))
    hits = sum(flank.hits[at::sign] for flank in flanks)
    through = np.asarray(sum(flank.through[at::sign] for flank in flanks))
    length = int(np.argmax(np.cumsum(hits - through)))
    return at + sign * length, bool(through[length:].sum() < 3 * len(flanks))
