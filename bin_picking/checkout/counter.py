"""What depth scans tell the checkout: what a grasp would take, and where to put an item back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    pose_from_rpy,
    transform_points,
)
from bin_picking.grasping.grasp import Grasp
from bin_picking.perception.scene.scene import Scene

_ITEM_HEIGHT = 0.008  # Anything lower is the counter.
_SLICE = 0.002
_GROOVE = 0.005  # A dent this deep, in what lies between the fingers, may part two items.
_ROLL = 0.15  # How far from where it was let go an item may come to rest.
_GAP = 0.008  # Under an item as it is let go.
# For putting down, in the order of trial: the tilt from upright, and an extra height. A box on its
# side needs the steepest tilt to land on its end. Each is tried at all headings from outwards.
_SETTINGS = ((75, 0.0), (75, 0.025), (60, 0.0), (60, 0.025), (60, 0.06), (0, 0.0), (0, 0.08))
_HEADINGS = np.radians((100, -100, 70, -70))


@dataclass(frozen=True)
class Hold:
    """How an item was gripped, in terms that outlast its tumbling."""

    width: float
    off_centre: float

    def differs(self, other: "Hold") -> float:
        """From 0, up to 1 for a grip on other faces or a finger's width further along."""
        apart = (
            abs(self.width - other.width) / 0.015,
            abs(self.off_centre - other.off_centre) / 0.025,
        )
        return min(max(apart), 1.0)


class Counter:
    """One scan of it. The scene must have a bin."""

    def __init__(self, scene: Scene) -> None:
        assert scene.bin and scene.height_map
        self._bin, self._map = scene.bin, scene.height_map
        rows, columns = np.indices(self._map.surface.shape)
        self._points = self._map.to_base(rows, columns, self._map.surface)
        floor = self._map.to_base(rows, columns, 0.0)
        local = transform_points(invert(self._bin.base_T_bin), floor)[..., :2]
        self._inside = (np.abs(local) < np.divide(self._bin.size[:2], 2) - 0.004).all(axis=2)
        self._taken = self._inside & (self._map.surface > _ITEM_HEIGHT)
        self._heaps = cv2.connectedComponents(self._taken.astype(np.uint8))[1]

    def may_take_two(self, grasp: Grasp, finger_width: float) -> bool:
        """One item bulges between the fingers. Two show a groove or a step, unless flush."""
        local = self._around(grasp, grasp.opening / 2 + finger_width)
        width = grasp.opening / 2
        local = local[(np.abs(local[:, :2]) < (finger_width / 2, width)).all(axis=1)]
        return _is_dented(local[:, 1], -local[:, 2]) or _is_dented(local[:, 0], -local[:, 2])

    def hold_of(self, grasp: Grasp, size: float) -> Hold:
        along = self._item_in_hand(grasp, size)[:, 0]
        return Hold(grasp.width or grasp.opening, float(abs(along.min() + along.max()) / 2))

    def is_newcomer(self, grasp: Grasp, before: "Counter", let_go: Array) -> bool:
        """Whether the grasp is on something that has arrived since, near where one was let go."""
        point = self._top_of(grasp)
        risen = self._map.surface[_cell(self._map, point)] - before._height_at(point)
        return bool(math.dist(point[:2], let_go[:2]) < _ROLL and risen > _ITEM_HEIGHT)

    def put_down_poses(self, grasp: Grasp, size: float) -> Iterator[Pose]:
        """Over the clearest spot, with the hand tilted so that the item lands another way up."""
        free = np.pad(self._inside & ~self._taken, 1).astype(np.uint8)
        room = cv2.distanceTransform(free, cv2.DIST_L2, 5)[1:-1, 1:-1]
        row, column = np.unravel_index(room.argmax(), room.shape)
        spot = self._map.to_base(row, column, 0.0)
        item = self._item_in_hand(grasp, size)
        for degrees, lift in _SETTINGS:
            tilt = math.radians(degrees)
            # The arm may turn the hand by half a turn, so either end may come lowest.
            hanging = (np.abs(item[:, 0]) * math.sin(tilt) + item[:, 2] * math.cos(tilt)).max()
            above = make_pose(spot + (0, 0, min(hanging, size) + _GAP + lift))
            for heading in math.atan2(spot[1], spot[0]) + _HEADINGS:
                yield above @ pose_from_rpy((0, 0, 0), (math.pi, -tilt, heading))

    def _height_at(self, point: Array) -> float:
        return float(np.nan_to_num(self._map.surface[_cell(self._map, point)]))

    def _window(self, point: Array, radius: float) -> tuple[slice, slice]:
        (row, column), cells = _cell(self._map, point), math.ceil(radius / self._map.cell)
        return np.s_[max(row - cells, 0) : row + cells, max(column - cells, 0) : column + cells]

    def _around(self, grasp: Grasp, radius: float) -> Array:
        """The measured points near a grasp, in its frame."""
        points = self._points[self._window(grasp.base_T_grasp[:3, 3], radius)].reshape(-1, 3)
        return transform_points(invert(grasp.base_T_grasp), points[np.isfinite(points[:, 2])])

    def _top_of(self, grasp: Grasp) -> Array:
        """The point of an item that is nearest to the hand's axis."""
        window = self._window(grasp.base_T_grasp[:3, 3], 0.04)
        points = self._points[window][self._taken[window]]
        if not len(points):
            return grasp.base_T_grasp[:3, 3]
        local = transform_points(invert(grasp.base_T_grasp), points)
        return np.asarray(points[np.hypot(local[:, 0], local[:, 1]).argmin()])

    def _item_in_hand(self, grasp: Grasp, size: float) -> Array:
        """Points that bound it, in the grasp frame: the top of its heap, and the floor beneath."""
        point = self._top_of(grasp)
        window = self._window(point, size)
        mine = self._taken[window] & (self._heaps[window] == self._heaps[_cell(self._map, point)])
        tops = np.vstack([point, self._points[window][mine][::5]])
        up = self._bin.base_T_bin[:3, 2]
        feet = tops - np.outer((tops - self._bin.base_T_bin[:3, 3]) @ up, up)
        return transform_points(invert(grasp.base_T_grasp), np.vstack([tops, feet]))


def _cell(heights: HeightMap, point: Array) -> tuple[int, int]:
    x, y, _ = transform_points(invert(heights.base_T_map), point) / heights.cell
    row, column = np.clip((round(y), round(x)), 0, np.subtract(heights.surface.shape, 1))
    return int(row), int(column)


def _is_dented(across: Array, height: Array) -> bool:
    """Whether the outline of the points above the fingertips sags below its convex hull."""
    if not (height > 0).any():
        return False
    slices = ((across - across.min()) / _SLICE).astype(int)
    outline = np.full(slices.max() + 1, -np.inf)
    np.maximum.at(outline, slices, np.maximum(height, 0))
    first, last = np.flatnonzero(outline > 0)[[0, -1]]
    # The outermost slices hold the item's walls, of which a scan shows scraps.
    at = first + 1 + np.flatnonzero(np.isfinite(outline[first + 1 : max(last, first + 1)]))
    if len(at) < 3:
        return False
    left, middle, right = np.ix_(at, at, at)
    between = (left < middle) & (middle < right)
    share = (middle - left) / np.maximum(right - left, 1)
    sag = outline[left] * (1 - share) + outline[right] * share - outline[middle]
    return bool(sag[between].max() > _GROOVE)
