"""Merging each scan of a bin with what earlier scans showed, after Harada's Algorithm 1."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.views.occupancy import SPACING, Grid, gaps_behind, survey_of
from bin_picking.perception.views.survey import FREE, OCCLUDED, OCCUPIED, Survey

MIN_DISTANCE = 0.002  # Plus the noise: a new point this close to an old one repeats it.
THRESHOLD = 2.0  # The most far points that a segment may draw for each near one.
_SEEN_THROUGH = 0.0015  # Plus the noise; it allows for an error in the camera's pose.
_MOST_SEEN_THROUGH = 0.05  # Of a segment's points. With more, all of it has gone.
_DISTURBED = 0.015  # What was known this near a change is forgotten.
_BIN_MOVED = 0.004


class Surveyor:
    """Keeps the survey of one bin. A bin that has been moved starts a new one."""

    def __init__(self) -> None:
        self._survey: Survey | None = None
        self._segments = np.empty(0, int)  # Of each of the survey's points.

    def add(self, scene: Scene) -> Survey:
        if scene.bin is None:
            return survey_of(scene)
        grid, old = Grid.over(scene.bin), self._survey
        if old is None or not _same_place(grid, old):
            self._survey = survey_of(scene, grid)
            self._segments = _segments_of(scene, self._survey.points)
        else:
            self._survey = self._merged(scene, old, replace(grid, base_T_grid=old.base_T_grid))
        return self._survey

    def _merged(self, scene: Scene, old: Survey, grid: Grid) -> Survey:
        new = survey_of(scene, grid)
        gone = gaps_behind(scene.scan, old.points) > _SEEN_THROUGH + 3 * scene.noise
        kept, disturbed = ~gone, np.zeros(grid.shape, bool)
        if not scene.scan.further_look:
            arrived = (grid.counts(new.points) >= 3) & ~maximum_filter(old.states != FREE, 3)
            changed = (grid.counts(old.points[gone]) >= 3) | arrived
            disturbed = maximum_filter(changed, 2 * round(_DISTURBED / grid.cell) + 1)
            reach = MIN_DISTANCE + 2 * scene.noise
            stays = similar_segments(old.points, self._segments, new.points, reach)
            stays &= np.bincount(self._segments, gone) <= _MOST_SEEN_THROUGH * np.bincount(
                self._segments
            )
            kept &= stays[self._segments] & ~_at(disturbed, grid, old.points)
        holding = grid.counts(old.points[kept]) > 0
        # What the new scan shows again is left to it, so that the points stay evenly spaced.
        repeats, _ = KDTree(new.points).query(old.points[kept], distance_upper_bound=SPACING)
        kept[kept] = np.isinf(repeats)

        states = new.states.copy()
        states[(states == OCCLUDED) & (old.states == FREE) & ~disturbed] = FREE
        states[holding] = OCCUPIED
        fresh = _segments_of(scene, new.points)
        segments = np.concatenate([fresh, self._segments[kept] + fresh.max(initial=0) + 1])
        self._segments = np.unique(segments, return_inverse=True)[1]
        return replace(new, points=np.vstack([new.points, old.points[kept]]), states=states)


def similar_segments(old: Array, segments: Array, new: Array, reach: float) -> Array:
    """Algorithm 1: for each segment of the old points, whether the new ones bear it out.

    Each new point votes on the segment of its nearest old point. A segment with no near vote
    may have gone unseen, and is not kept.
    """
    count = segments.max(initial=-1) + 1
    if not count or not len(new):
        return np.zeros(count, bool)
    distances, nearest = KDTree(old).query(new)
    near = np.bincount(segments[nearest[distances < reach]], minlength=count)
    far = np.bincount(segments[nearest[distances >= reach]], minlength=count)
    return np.asarray(far < THRESHOLD * near)


def _segments_of(scene: Scene, points: Array) -> Array:
    """Numbered from 0. A point on an edge or a side joins the nearest region's top."""
    heights, labels = scene.height_map, scene.labels
    if heights is None or labels is None or not (labels[::2, ::2] > 0).any():
        return np.zeros(len(points), int)
    rows, columns = (2 * index for index in np.nonzero(labels[::2, ::2] > 0))
    tops = heights.to_base(rows, columns, heights.surface[rows, columns])
    _, nearest = KDTree(tops).query(points)
    return np.unique(labels[rows, columns][nearest], return_inverse=True)[1]


def _at(cells: Array, grid: Grid, points: Array) -> Array:
    index = np.rint(transform_points(invert(grid.base_T_grid), points) / grid.cell).astype(int)
    return cells[tuple(np.clip(index, 0, np.subtract(grid.shape, 1)).T)]


def _same_place(grid: Grid, survey: Survey) -> bool:
    corners = np.array([(0, 0, 0), grid.shape]) * grid.cell
    shift = transform_points(grid.base_T_grid - survey.base_T_grid, corners)
    return grid.shape == survey.states.shape and bool(np.abs(shift).max() < _BIN_MOVED)
