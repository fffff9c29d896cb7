"""The check against the scan: what it shows for a pose, and what it shows against it."""

import math
from dataclasses import dataclass, replace

from scipy.special import expit

from bin_picking.geometry.poses import Array, Pose
from bin_picking.perception.poses.matching.comparison import (
    ASKEW,
    BLANK,
    BLANK_RIM,
    CLOSED,
    CLOSENESS,
    EARLIER,
    ENTERS,
    FRINGE,
    GRAZING,
    HIDDEN,
    MATCH,
    OUTLINE,
    RIM,
    SHARED,
    SPILL,
    THROUGH,
    compare,
)
from bin_picking.perception.poses.matching.raster import render
from bin_picking.perception.poses.matching.supports import Supports
from bin_picking.perception.poses.matching.surface import Surface, tolerance_in
from bin_picking.perception.poses.matching.template import Template

_WIDEST = 2000  # Pixels. A part that looks larger is all but touching the lens.
_SOFT = 0.5  # What a blurred outline counts for, against a sharp one.
_PAD = 7  # Pixels around the drawing, for looking beyond its border.


@dataclass(frozen=True, eq=False)
class Evidence:
    camera_T_body: Pose
    window: tuple[slice, slice]
    matches: Array  # The pixels of the window that show the part.
    tally: Array
    sunk: float  # How far the part is inside a support, in tolerances.
    blur: float  # The tolerance over the diameter.
    usual: float  # The pixels that the part would fill from here, on average over its attitudes.

    @property
    def matched(self) -> float:
        return float(self.tally[MATCH] + self.tally[ASKEW] + self.tally[EARLIER])

    @property
    def visible(self) -> float:
        return float(1 - (self.tally[HIDDEN] + self.tally[EARLIER]) / self.tally[:OUTLINE].sum())

    @property
    def support(self) -> float:
        """In pixels: all that speaks for the pose, less all that speaks against it."""
        t = self.tally
        against = 2 * (t[THROUGH] + t[SPILL]) + 0.5 * t[FRINGE] + 0.3 * t[BLANK]
        return float(t[CLOSENESS] - against) / self._burial

    @property
    def _burial(self) -> float:
        return 1 + 0.03 * max(self.sunk - 1, 0)

    @property
    def score(self) -> float:
        return self._belief(self.tally[SPILL], self.tally[SHARED])

    @property
    def hope(self) -> float:
        """The score, should all that the surface runs on into turn out to be other parts."""
        return self._belief(0, self.tally[SPILL] + self.tally[SHARED])

    def with_soft_outline(self) -> "Evidence":
        """For a part whose outline is there, but too blurred to see at this resolution."""
        tally = self.tally.copy()
        tally[OUTLINE], tally[SPILL] = tally[OUTLINE] + _SOFT * tally[SPILL], 0
        return replace(self, tally=tally)

    def _belief(self, spill: float, shared: float) -> float:
        """The weights follow logistic fits to true and false poses in tuning scans, rounded."""
        t, matched = self.tally, self.matched
        area, rim = t[:OUTLINE].sum() - t[GRAZING], max(t[RIM], 1)
        border = t[OUTLINE] + spill + shared + 1
        log_odds = (
            -5.5
            + 9 * (t[OUTLINE] + (shared + t[BLANK_RIM]) / 2) / rim
            + 4 * t[CLOSENESS] / matched
            + 0.7 * math.log(matched / area)
            + 0.3 * math.log(min(matched / self.usual, 1))
            - (17 * spill + 7 * shared) / border
            - 7 * math.sqrt(t[THROUGH] / matched)
            - 9 * t[ENTERS] / rim
            - 3 * t[CLOSED] / area
            - 0.6 * min(max(self.sunk - 1.5, 0), 6)
            - 2 * math.log(max(self.blur / 0.03, 1))  # A blurred part looks like many things.
        )
        return float(expit(log_odds))


def window_of(template: Template, surface: Surface, pose: Pose) -> tuple[int, int, int, int] | None:
    """Top, bottom, left and right of the part's picture, or None if it is out of view."""
    points = pose[:3, :3] @ template.extremes.T + pose[:3, 3:]
    if not points[2].min() > 0.2 * template.diameter:
        return None
    pixels = points[:2] / points[2] * surface.lens[:2, None] + surface.lens[2:, None]
    (left, top), (right, bottom) = pixels.min(axis=1).tolist(), pixels.max(axis=1).tolist()
    height, width = surface.is_open.shape
    if (
        min(right, bottom, width - left, height - top) < 0
        or max(right - left, bottom - top) > _WIDEST
    ):
        return None
    return int(top) - _PAD, int(bottom) + _PAD + 1, int(left) - _PAD, int(right) + _PAD + 1


def examine(
    template: Template, surface: Surface, pose: Pose, taken: Array, supports: Supports
) -> Evidence | None:
    """`taken` (H, W) are the pixels that show other parts. None if no pixel shows this one."""
    if (window := window_of(template, surface, pose)) is None:
        return None
    top, bottom, left, right = window
    lens = surface.lens - (0, 0, left, top)
    drawn = render(template.vertices, template.faces, pose, lens, bottom - top, right - left)
    labels, tally = compare(drawn, top, left, surface, taken)
    if tally[MATCH] + tally[EARLIER] == 0:
        return None
    height, width = taken.shape
    rows, columns = slice(max(top, 0), min(bottom, height)), slice(max(left, 0), min(right, width))
    labels = labels[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
    usual = template.area / 4 * (lens[0] / pose[2, 3]) ** 2  # Cauchy's, if it is convex.
    tolerance = tolerance_in(surface, window)
    sunk = supports.sunk(pose, template.extremes) / tolerance
    return Evidence(
        pose,
        (rows, columns),
        (labels == MATCH) | (labels == ASKEW),
        tally,
        sunk,
        tolerance / template.diameter,
        usual,
    )
