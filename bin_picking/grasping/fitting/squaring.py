"""Fingers that close askew on a box turn it, or slip off its corners. So they are put square."""

import math

import cv2
import numpy as np

from bin_picking.geometry.poses import Array

_LEAST_FILL = 0.88  # Of the rectangle around an outline. A disc fills 0.79.
_LEAST_CELLS = 60  # A smaller outline does not show its angle.
GOOD_ENOUGH = 0.5  # The share of a skewed grasp's score at which a square one takes its place.


def side_angle(is_region: Array) -> float | None:
    """The direction of one side, from columns towards rows, if the region is a rectangle."""
    if np.count_nonzero(is_region) < _LEAST_CELLS:
        return None
    outlines = cv2.findContours(is_region.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    outline = np.vstack(outlines[0])
    _, (length, width), degrees = cv2.minAreaRect(outline)
    is_rectangle = cv2.contourArea(cv2.convexHull(outline)) > _LEAST_FILL * length * width
    return math.radians(degrees) if is_rectangle else None


def squared(angles: Array, side: float) -> Array:
    """Each turned to the nearest side's normal."""
    return np.asarray(side + np.rint((angles - side) / (np.pi / 2)) * (np.pi / 2))
