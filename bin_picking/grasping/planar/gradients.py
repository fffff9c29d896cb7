"""The heights that are sliced, with the directions in which their flanks face."""

from typing import NamedTuple

import cv2
import numpy as np

from bin_picking.geometry.poses import Array


class Relief(NamedTuple):
    """The dense heights, their smoothed gradients along x and y, and the regions' labels."""

    heights: Array
    along_x: Array
    along_y: Array
    labels: Array
    cell: float


def relief_of(heights: Array, labels: Array, cell: float) -> Relief:
    blurred = cv2.GaussianBlur(_hidden_as_low(heights), (5, 5), 1.0)
    along_x, along_y = (cv2.Sobel(blurred, cv2.CV_32F, x, 1 - x) for x in (1, 0))
    return Relief(heights, along_x, along_y, labels, cell)


def bridge_gaps(heights: Array, labels: Array, cell: float, gap: float) -> tuple[Array, Array]:
    """Both, with the gaps narrower than `gap` closed. A bridge belongs to a region beside it."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(gap / cell / 2) + 1,) * 2)
    closed = cv2.morphologyEx(_hidden_as_low(heights), cv2.MORPH_CLOSE, disc)
    nearby = cv2.dilate(labels.astype(np.float32), disc).astype(np.int32)
    is_bridge = ~(closed < heights + cell)
    return closed, np.where(is_bridge, nearby, labels)


def _hidden_as_low(heights: Array) -> Array:
    hidden = np.isnan(heights)
    lowest_nearby = cv2.erode(np.where(hidden, np.inf, heights), np.ones((5, 5), np.uint8))
    return np.where(hidden, np.where(lowest_nearby < 1e3, lowest_nearby, 0), heights)
