"""The sensor's noise and blur, measured in the scan itself."""

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array

_LAG = 3  # Pixels. Real sensors smooth their output, so next-door readings agree too well.
_KEPT = 0.7  # The share of second differences taken to be noise rather than edges.
_RMS_OF_KEPT = 0.557  # Of the smallest 70% of a unit normal distribution.
_LEAST = 5e-5
_REACH = 6  # Pixels to either side, within which a step is made.


def depth_noise(depth: Array) -> float:
    """The standard deviation of a reading, in metres, from second differences along rows.

    A trimmed RMS is used rather than the median, which is zero for coarsely quantised depth.
    """
    step = max(1, depth.shape[1] // 80)
    left, middle, right = (
        depth[::step, start : depth.shape[1] - 2 * _LAG + start : step]
        for start in (0, _LAG, 2 * _LAG)
    )
    squares = np.square(left - 2 * middle + right).ravel()
    squares = squares[np.isfinite(squares)]
    kept = int(_KEPT * len(squares))
    if kept < 10:
        return _LEAST
    rms = np.sqrt(np.partition(squares, kept)[:kept].mean() / 6)
    return max(_LEAST, float(rms / _RMS_OF_KEPT))


def edge_blur(depth: Array, pixel: float, noise: float) -> float:
    """By how many pixels the sensor widens a step. `pixel` is one's width at a metre.

    A part's side is a wide step to any sensor, so the sharper steps are the measure.
    """
    every = max(1, depth.shape[1] // 100)
    lines = (np.ascontiguousarray(image[::every]) for image in (depth, depth.T))
    widths = np.concatenate([_step_widths(one, pixel, noise) for one in lines])
    return max(0.0, float(np.quantile(widths, 0.25)) - 1) if len(widths) > 10 else 0.0


@kernel
def _step_widths(lines: Array, pixel: float, noise: float) -> Array:
    """Of each step between two level stretches: its height, over its steepest pixel's share."""
    widths, count = np.empty(lines.size // _REACH + 1), 0
    for line in lines:
        i = 2 * _REACH
        while i < len(line) - 2 * _REACH - 1:
            total, steepest = (
                abs(line[i + 1 + _REACH] - line[i - _REACH]),
                abs(line[i + 1] - line[i]),
            )
            is_step = total > _REACH * pixel * line[i] + 10 * noise
            for k in range(i - _REACH, i + _REACH + 1) if is_step else range(0):
                is_step &= abs(line[k + 1] - line[k]) <= steepest
            if is_step and abs(line[i + 1 + 2 * _REACH] - line[i - 2 * _REACH]) < 1.3 * total:
                widths[count], count, i = total / steepest, count + 1, i + _REACH
            i += 1
    return widths[:count]
