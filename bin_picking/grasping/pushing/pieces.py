"""The pile as pieces that slide on the floor: where each is, and how far it can go.

Arrays are on the height map's grid, cut to the inside of the bin. Vectors are (x, y), in metres.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, Pose, invert, make_pose
from bin_picking.perception.scene.projection import WALL_MARGIN
from bin_picking.perception.scene.scene import Scene

_TURNS = np.arange(12) * math.tau / 12
HEADINGS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]).round(9)
AXES = (0, 3, 6, 9)  # Of the headings, those along the walls: +x, +y, -x and -y.
SHORT_OF_A_JAM = 0.003
_FAR = 0.06  # A longer gap is not measured.
_ENOUGH = 0.014  # A gap that any finger enters.
_LEAST_BITE, _SKIM = 0.0007, 0.004
_FRICTION_SLOPE, _LEAST_DEPTH = 0.25, 0.01
_EDGE, _SCRAP = 3, 8  # In cells.
_SPECK, _LARGEST_SPECK = 0.1, 0.03  # Of the area of the largest piece; the side of a square.
_WALL = 0  # Where a piece's label is expected.


@dataclass(frozen=True, eq=False)
class Pieces:
    """A piece is a region with its edges, or a cluster of edges alone. Labels begin at 1."""

    base_T_grid: Pose
    cell: float
    surface: Array
    ceiling: Array
    labels: Array
    tops: Array  # By label, as the rest.
    centres: Array
    extents: Array  # Along x and y.
    thinnest: Array  # The vector across it where it is narrowest.
    is_speck: Array  # Beside the largest. It is in the way of a push, but not worth one.

    @classmethod
    def of(cls, scene: Scene) -> "Pieces":
        assert scene.bin and scene.height_map and scene.labels is not None
        heights, cell = scene.height_map, scene.height_map.cell
        middle = (invert(heights.base_T_map) @ scene.bin.base_T_bin)[:2, 3]
        half = np.divide(scene.bin.size[:2], 2) - WALL_MARGIN
        first = np.maximum(np.ceil((middle - half) / cell + 0.49), 0).astype(int)
        last = np.floor((middle + half) / cell - 0.49).astype(int)
        inside = np.s_[first[1] : last[1] + 1, first[0] : last[0] + 1]
        surface, labels = np.nan_to_num(heights.surface[inside]), _labelled(scene.labels[inside])
        count = int(labels.max(initial=0)) + 1
        tops, (centres, extents, thinnest) = np.zeros(count), np.zeros((3, count, 2))
        for label, window in enumerate(ndimage.find_objects(labels), start=1):
            own = labels[window] == label
            places = np.argwhere(own)[:, ::-1] * cell
            across = np.linalg.eigh(np.cov(places.T, bias=True))[1][:, 0]
            tops[label] = np.quantile(surface[window][own], 0.95)
            centres[label] = (
                places.mean(axis=0) + np.array([window[1].start, window[0].start]) * cell
            )
            extents[label] = np.ptp(places, axis=0) + cell
            thinnest[label] = across * (np.ptp(places @ across) + cell)
        base_T_grid = heights.base_T_map @ make_pose((*first * cell, 0.0))
        ceiling = heights.ceiling[inside]
        areas = np.bincount(labels[labels > 0], minlength=count)
        is_speck = areas < min(_SPECK * areas.max(), (_LARGEST_SPECK / cell) ** 2)
        of_each = tops, centres, extents, thinnest, is_speck
        return cls(base_T_grid, cell, surface, ceiling, labels, *of_each)

    @property
    def raking_depth(self) -> float:
        """From a push to an obstacle this much lower, the line is too steep for friction to jam."""
        longest = np.sort(self.extents.max(axis=1))[-3:]
        return max(_FRICTION_SLOPE * float(np.median(longest)), _LEAST_DEPTH)


class Layer:
    """The pieces as something meets them that passes at `level` over the floor.

    With `rakes`, what lies far under that level is no obstacle: a piece tips or slides over it.
    """

    def __init__(self, pieces: Pieces, level: float, rakes: bool = False) -> None:
        self.pieces, self.level = pieces, level
        self.labels = np.where(pieces.surface > level, pieces.labels, np.int32(0))
        self.free = pieces.ceiling < level
        # A tip that passes just over a surface would ride up it, and wedge the piece downwards.
        skimmed = (pieces.labels > 0) & (self.labels == 0) & (pieces.surface > level - _SKIM)
        self.ramps = ndimage.binary_opening(skimmed, np.ones((2, 2)))
        # A piece also meets what lies under the tip's level, unless it is raked over that.
        in_the_way, free = pieces.labels, self.free
        if rakes and (under := level - pieces.raking_depth) > 0:
            in_the_way = np.where(pieces.surface > under, pieces.labels, np.int32(0))
            free = pieces.ceiling < under + _SKIM
        gaps = _gaps(in_the_way, free, len(pieces.tops), HEADINGS, pieces.cell)
        # (headings, labels): how far each goes before it, or what it drives along, meets a wall.
        self.rooms = gaps[..., _WALL]
        for _ in pieces.tops:
            rooms = np.minimum(self.rooms, (gaps[..., 1:] + self.rooms[:, None, 1:]).min(axis=2))
            if np.array_equal(rooms, self.rooms):
                break
            self.rooms = rooms
        self._to_wall, self._to_any = gaps[AXES, :, _WALL], gaps[AXES, :].min(axis=2)

    def can_move(self, label: int) -> bool:
        """Whether a tip at this level would move a part, and not graze its top or meet a ghost."""
        is_met = self.pieces.tops[label] > self.level + _LEAST_BITE
        return bool(is_met and not self.pieces.is_speck[label])

    def gain(self, label: int, shift: Array, span: float) -> float:
        """The room that a piece wins around it, above all where a hand of this span could grip."""
        nearer = HEADINGS[AXES, :] @ shift
        weights = np.where(np.tile(self.pieces.extents[label], 2) < span, 1.0, 0.5)
        gaps = np.array([self._to_wall[:, label], self._to_any[:, label]])
        won = np.clip(gaps - nearer, 0, _ENOUGH) - np.minimum(gaps, _ENOUGH)
        return float(won.mean(axis=0) @ weights)


def _labelled(regions: Array) -> Array:
    distance, nearest = ndimage.distance_transform_edt(regions <= 0, return_indices=True)
    labels = np.where((regions != 0) & (distance <= _EDGE), regions[tuple(nearest)].clip(0), 0)
    scraps, _ = ndimage.label((regions != 0) & (labels == 0), np.ones((3, 3)))
    labels = np.where(scraps > 0, scraps + labels.max(initial=0), labels)
    kept = np.bincount(labels.ravel()) >= _SCRAP
    kept[0] = False
    return np.asarray((kept.cumsum() * kept)[labels], np.int32)


@kernel
def _gaps(labels: Array, free: Array, count: int, headings: Array, cell: float) -> Array:
    """(headings, labels, labels): the space seen to be free from each piece to each other one."""
    gaps, (rows, columns) = np.full((len(headings), count, count), _FAR), labels.shape
    for h in range(len(headings)):
        for row in range(rows):
            for column in range(columns):
                label, gap = labels[row, column], 0.0
                for step in range(1, int(_FAR / cell) if label else 0):
                    r = int(np.floor(row + step * headings[h, 1] + 0.5))
                    c = int(np.floor(column + step * headings[h, 0] + 0.5))
                    is_inside = 0 <= r < rows and 0 <= c < columns
                    other = labels[r, c] if is_inside else _WALL
                    if other or not is_inside:
                        if other != label:
                            gaps[h, label, other] = min(gaps[h, label, other], gap)
                        break
                    gap += cell * free[r, c]
    return gaps
