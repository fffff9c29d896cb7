"""Tell the bin's own surfaces from what lies in it, so that the bin is never grasped."""

import math

import cv2
import numpy as np
from scipy import ndimage

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.perception.scene.contents import SUNKEN

_THINNEST_PART = 0.0006  # Or a cell, where that is less.
_STRAYS = 0.005  # A share of the floor.
_SKIRT = 12  # Tolerances: how far a rib may stand out from the foot of its wall.
_LONGEST_LEDGE, _HUGGING, _EVEN_RUN = 3, 3, 7  # Cells.
_RIM_HIGH = 0.85


def floor_band(surface: Array, noise: float, cell: float) -> tuple[float, float]:
    """The heights between which a cell is floor, from how rough the floor looks where it shows."""
    sample, thinnest = surface[::3, ::3], min(_THINNEST_PART, cell)
    floor = sample[np.abs(sample) < 3 * (cell + noise)]
    if len(floor) < 0.05 * sample.size:
        return -3 * (cell + noise), max(thinnest, 3 * noise)
    # Thin parts can only lie above the floor, so its roughness is read from the lower tail: a
    # normal distribution's 5% and 33% points are 1.64 and 0.43 deviations under its mean.
    ranks = [len(floor) // 20, len(floor) // 3]
    low, middle = np.partition(floor, ranks)[ranks].tolist()
    spread = (middle - low) / 1.21
    mean, half = middle + 0.43 * spread, max(thinnest, 3.5 * spread)
    return mean - max(half, 3 * noise), max(mean, 0.0) + half


def false_relief(surface: Array, tolerance: float, sunken: float) -> float:
    """As far as readings stray under the floor, they may stray over it.

    `sunken` cells strayed so far that they have been dropped.
    """
    sample = surface[::2, ::2]
    floor = sample[sample < tolerance]
    if len(floor) < 0.05 * sample.size:
        return 0.0
    if sunken > _STRAYS * 4 * len(floor):
        return SUNKEN * tolerance
    stray, middle = np.quantile(floor, (_STRAYS, 0.5)).tolist()
    return float(2 * middle - stray)


def wall_fringe(surface: Array, rim: float, cell: float, noise: float) -> Array:
    """The cells by the walls that the sensor has smeared those into.

    They stand over what lies further in, and are as high as the rim, or ragged along the wall. A
    part that lies flush is neither.
    """
    fringe, step = np.zeros(surface.shape, bool), 3 * noise + cell
    band = math.ceil(4 * noise / cell)
    for turns in range(4 if rim > 0 and min(surface.shape) > 2 * band + 2 else 0):
        turned = np.rot90(surface, turns)
        strip, within = turned[:, :band], turned[:, band : band + 1]
        is_even = abs(np.diff(strip, axis=0, prepend=strip[:1])) < step
        is_even = ndimage.binary_opening(is_even, np.ones((_EVEN_RUN, 1)))
        stands = ~(strip < within + step)
        np.rot90(fringe, turns)[:, :band] |= stands & ((strip > _RIM_HIGH * rim) | ~is_even)
    return fringe


@kernel
def unlabel_bulges(labels: Array, count: int, surface: Array, floor: float, warp: float) -> None:
    """Unlabel the regions that rise out of the floor without a step, as a warped floor does.

    Lower than `warp`, a shadow or a higher neighbour does not make a step.
    """
    rows, columns = labels.shape
    balance = np.zeros(count + 1, np.int64)
    for row in range(3, rows - 3):
        for column in range(3, columns - 3):
            label = labels[row, column]
            if label > 0:
                for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                    if labels[row + down, column + right] != label:
                        outside = surface[row + 3 * down, column + 3 * right]
                        step = abs(surface[row - down, column - right] - outside)
                        if outside <= floor and step < 0.8 * floor:
                            balance[label] -= 1
                        elif outside < surface[row, column] or surface[row, column] > warp:
                            balance[label] += 1
    for row in range(rows):
        for column in range(columns):
            if labels[row, column] > 0 and balance[labels[row, column]] < 0:
                labels[row, column] = 0


def unlabel_walls(
    labels: Array, surface: Array, floor: float, cell: float, tolerance: float, has_rim: bool
) -> None:
    """Unlabel the ribs, fillets and walls that a bin found in the scan failed to leave out.

    They fall from the edge towards the floor. A part that lies by a wall has a top that is level,
    or rises first.
    """
    skirts, band = np.zeros(surface.shape, bool), max(2, round(_SKIRT * tolerance / cell))
    for turns in range(4):
        strip = np.ascontiguousarray(np.rot90(surface, turns)[:, :band])
        found = _descend(strip, floor, cell / 2 + tolerance / 5)
        found[:, :_HUGGING] = True
        # Seen edge on, a wall may seem to lean inwards. It is tall and thin: long, or very thin.
        for width, share in () if has_rim else ((band, 0.3), (band // 3 + 2, 0.0)):
            near = strip[:, :width]
            is_wall = (near > width * cell).any(axis=1)
            is_wall &= ~(near[:, -2:] > floor + tolerance).any(axis=1)
            found[is_wall & (is_wall.mean() > share), :width] = True
        np.rot90(skirts, turns)[:, :band] |= found
    if not has_rim:  # It may also run askew, and so out of the band.
        count, tall = cv2.connectedComponents((surface > band * cell).view(np.uint8))
        shares = np.bincount(tall[skirts], minlength=count) / np.bincount(tall.ravel()).clip(1)
        skirts |= (tall > 0) & (shares > 0.5)[tall]
    areas = np.bincount(labels[labels > 0], minlength=labels.max(initial=0) + 1)
    on_skirts = np.bincount(labels[skirts & (labels > 0)], minlength=len(areas))
    is_skirt = np.append(on_skirts > 0.6 * areas, False)
    labels[is_skirt[labels] | (skirts & (labels < 0))] = 0


def unlabel_dividers(labels: Array, surface: Array, depth: float, thickest: int) -> None:
    """Those lower than the rim: thin, tall, and from wall to wall, with the floor on both sides."""
    for marks, heights in ((labels, surface), (labels.T, surface.T)) if depth > 0 else ():
        is_low = np.mean(heights < depth / 4, axis=1) > 0.5
        for row in np.flatnonzero(np.mean(heights >= depth / 4, axis=1) > 0.4):
            if is_low[max(row - thickest, 0) : row].any() and is_low[row : row + thickest].any():
                band = slice(max(row - 2, 0), row + 3)
                if np.mean((heights[band] >= depth / 4).any(axis=0)) > 0.9:
                    marks[band] = 0


@kernel
def _descend(surface: Array, floor: float, slack: float) -> Array:
    """The cells along each row until it stops falling."""
    skirts = np.zeros(surface.shape, np.bool_)
    for row in range(surface.shape[0]):
        line, lowest, since = surface[row], np.inf, 0
        for column in range(len(line)):
            if np.isnan(line[column]):
                continue
            if line[column] <= floor or line[column] > lowest + slack:
                break
            if line[column] < lowest - slack:
                lowest, since = line[column], 0
            elif (since := since + 1) > _LONGEST_LEDGE:
                skirts[row, column - _LONGEST_LEDGE : column] = False
                break
            skirts[row, column] = True
    return skirts
