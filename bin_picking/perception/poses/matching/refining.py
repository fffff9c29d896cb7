"""ICP on the scan's own pixels, its outlines, and what earlier views saw of the part."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.perception.poses.matching.icp import align, nearest_surface
from bin_picking.perception.poses.matching.sampling import moved
from bin_picking.perception.poses.matching.segments import Samples
from bin_picking.perception.poses.matching.surface import Surface, tolerance_in
from bin_picking.perception.poses.matching.template import Template
from bin_picking.perception.poses.matching.verification import window_of

_OUTLINE_WEIGHT = 0.5  # Against a pixel of a surface.


class Effort(NamedTuple):
    pixels: int  # About how many of the window's are used.
    gates: tuple[float, ...]  # In tolerances. A step is taken for each but the last.


FINE = Effort(1500, (2.5, 2, 1.5, 1.5, 1.2, 1.2, 1.2))
POLISH = Effort(6000, (1.2,) * 7)


@dataclass(frozen=True, eq=False)
class Refiner:
    """`taken` (H, W) are the pixels that show other parts. The search keeps them up to date."""

    template: Template
    surface: Surface
    samples: Samples
    taken: Array

    def refine(self, pose: Pose, effort: Effort = FINE) -> Pose:
        poses = pose[None].copy()
        self.align(poses, pose, effort)
        return np.asarray(poses[0])

    def align(self, poses: Array, near: Pose, effort: Effort) -> Array:
        """Move the poses in place, on the pixels around `near`. Gives the weight that each fits."""
        surface = self.surface
        if (window := window_of(self.template, surface, near)) is None:
            return np.zeros(len(poses))
        top, bottom, left, right = (max(side, 0) for side in window)
        stride = max(1, round(math.sqrt((bottom - top) * (right - left) / effort.pixels)))
        grid = np.s_[top:bottom:stride, left:right:stride]
        points = surface.oriented[grid]
        points = points[surface.is_open[grid] & ~self.taken[grid] & np.isfinite(points[..., 5])]
        rows, columns = self.samples.outline_pixels
        band = slice(*np.searchsorted(rows, (top, bottom)))
        rows, columns = rows[band], columns[band]
        outline = self.samples.outline[band]
        outline = outline[(left <= columns) & (columns < right) & ~self.taken[rows, columns]]
        tolerance = tolerance_in(surface, window)
        cloud = np.vstack([outline, points, self._seen_earlier(near, 1.5 * tolerance)])
        weights = np.ones(len(cloud))
        weights[: len(outline)] = _OUTLINE_WEIGHT / stride**2
        spans, gates = (np.tile(row, (len(poses), 1)) for row in ((0, len(cloud)), effort.gates))
        return align(self.template.field, poses, cloud, weights, spans, tolerance * gates)

    def _seen_earlier(self, pose: Pose, within: float) -> Array:
        """Those points have no normals, so each borrows that of the part beside it."""
        field, points = self.template.field, self.surface.hidden
        if not len(points):
            return np.empty((0, 6), np.float32)
        local = transform_points(invert(pose), points)
        rows = nearest_surface(field, local, within)
        return moved(pose, np.hstack([local[rows >= 0], field.surface[rows[rows >= 0], 3:]]))
