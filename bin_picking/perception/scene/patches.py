"""Cut the pile into patches at its depth edges.

An edge is a step or a valley; a ridge is not, because the faces of one part meet in ridges. One
missed edge cell would join two parts, so the pile is first cut too finely. Neighbours are then
joined again by the evidence along the whole of their border, in which the noise averages out.
"""

import cv2
import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.perception.scene.islands import root_of

_MIN_AREA = 12e-6
_MIN_CELLS = 12
_STEEPEST = 1.5  # The gradient beyond which a slope is an edge.
_SHARPEST = 0.2  # The change of gradient beyond which a valley is an edge.
_NECK = 0.7  # A border shorter than this share of the narrower patch's width is a mere touch.
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def label_patches(surface: Array, raised: Array, cell: float, noise: float) -> tuple[Array, int]:
    """Labels from 1 for the patches of `raised`, with -1 for its other cells; and their number."""
    labels, areas = _label(surface, raised, cell, noise, lag=2)
    if areas.max(initial=0) > 0.1 * labels.size:
        # A sensor that blurs edges runs the pile together. Its valleys show at a wider scale.
        labels, areas = _label(surface, raised, cell, noise, lag=4)
    return labels, len(areas)


def _label(
    surface: Array, raised: Array, cell: float, noise: float, lag: int
) -> tuple[Array, Array]:
    step = _STEEPEST * cell + 2 * noise
    valley = 2 * _SHARPEST * cell + 2.5 * noise
    smooth = _without_edges(surface, raised, step, valley, lag)
    cores = cv2.erode(smooth, _CROSS)
    count, labels = cv2.connectedComponents(cores, connectivity=4, ltype=cv2.CV_32S)
    _grow(labels, surface, raised, 1.5 * step)
    # What is too thin to have a core, such as wire or a sheet on edge, is a patch of its own.
    thin_count, thin = cv2.connectedComponents((labels < 0).view(np.uint8), ltype=cv2.CV_32S)
    np.add(thin, count - 1, out=labels, where=thin > 0)
    smallest = float(np.clip(_MIN_AREA / cell**2, _MIN_CELLS, 4 * _MIN_CELLS))
    areas = _join(labels, count + thin_count - 1, surface, 0.6 * valley, lag, smallest)
    return labels, areas


@kernel
def _without_edges(surface: Array, raised: Array, step: float, valley: float, lag: int) -> Array:
    """1 where a raised cell has no step beside it, and lies in no valley."""
    rows, columns = surface.shape
    smooth = np.zeros((rows, columns), np.uint8)
    for row in range(rows):
        line, up, down = surface[row], surface[max(row - 1, 0)], surface[min(row + 1, rows - 1)]
        inner = lag if lag <= row < rows - lag else 0
        far_up, far_down = surface[row - inner], surface[row + inner]
        for column in range(columns):
            if raised[row, column]:
                here, inner = line[column], lag if lag <= column < columns - lag else 0
                smooth[row, column] = (
                    (abs(line[max(column - 1, 0)] - here) < step)
                    & (abs(line[min(column + 1, columns - 1)] - here) < step)
                    & (abs(up[column] - here) < step)
                    & (abs(down[column] - here) < step)
                    & (not line[column - inner] + line[column + inner] - 2 * here > valley)
                    & (not far_up[column] + far_down[column] - 2 * here > valley)
                )
    return smooth


@kernel
def _grow(labels: Array, surface: Array, raised: Array, step: float) -> None:
    """Give each raised cell near a patch to the neighbour whose surface it continues, or -1."""
    rows, columns = labels.shape
    waiting = np.empty((rows * columns, 3), np.int32)
    count = 0
    for row in range(rows):
        for column in range(columns):
            if raised[row, column] and labels[row, column] == 0:
                labels[row, column], waiting[count, 0], waiting[count, 1] = -1, row, column
                count += 1
    # The closest matches are settled first, so that two patches meet at the step between them.
    for share in (0.25, 0.25, 0.3, 0.5, 0.5, 1.0, 1.0):
        for i in range(count):
            row, column = waiting[i, 0], waiting[i, 1]
            claim, nearest = -1, share * step
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                r, c = row + down, column + right
                if 0 <= r < rows and 0 <= c < columns and labels[r, c] > 0:
                    gap = abs(surface[r, c] - surface[row, column])
                    if gap < nearest:
                        claim, nearest = labels[r, c], gap
            waiting[i, 2] = claim
        unclaimed = 0
        for i in range(count):
            labels[waiting[i, 0], waiting[i, 1]] = waiting[i, 2]
            if waiting[i, 2] < 0:
                waiting[unclaimed, 0], waiting[unclaimed, 1] = waiting[i, 0], waiting[i, 1]
                unclaimed += 1
        count = unclaimed


@kernel
def _join(
    labels: Array, count: int, surface: Array, valley: float, lag: int, least: float
) -> Array:
    """Join patches whose border is long and no valley, and renumber those of `least` cells.

    Gives the areas of the new labels.
    """
    rows, columns = labels.shape
    areas, outlines = np.zeros(count), np.zeros(count)
    # A patch has few neighbours. Each slot is one of lower label: label, length, summed depth.
    borders = np.zeros((count, 12, 3))
    for row in range(rows):
        for column in range(columns):
            a = labels[row, column]
            areas[a] += 1
            for down in range(2):
                r, c = row + down, column + 1 - down
                if r == rows or c == columns or labels[r, c] == a:
                    continue
                b = labels[r, c]
                outlines[a] += 1
                outlines[b] += 1
                if a > 0 and b > 0:
                    depth = max(
                        _bend(surface, row, column, down * lag, (1 - down) * lag),
                        _bend(surface, r, c, down * lag, (1 - down) * lag),
                    )
                    slots, slot = borders[max(a, b)], 0
                    while slot < 11 and slots[slot, 0] != 0 and slots[slot, 0] != min(a, b):
                        slot += 1
                    slots[slot, 0] = min(a, b)
                    slots[slot, 1] += 1
                    slots[slot, 2] += min(max(depth, -valley), 4 * valley)

    parents = np.arange(count)
    for a in range(1, count):
        for slot in range(11):
            b, length, depth = int(borders[a, slot, 0]), borders[a, slot, 1], borders[a, slot, 2]
            width = 2 * min(areas[a] / (outlines[a] + 1), areas[b] / (outlines[b] + 1))
            if b > 0 and depth < valley * length and length >= 2 * _NECK * width:
                first, second = root_of(parents, a), root_of(parents, b)
                parents[max(first, second)] = min(first, second)
    joined, numbers, kept = np.zeros(count), np.zeros(count, np.int32), 0
    for a in range(1, count):
        joined[root_of(parents, a)] += areas[a]
    for a in range(1, count):
        if parents[a] != a:
            numbers[a] = numbers[root_of(parents, a)]
        elif joined[a] >= least:
            areas[kept], numbers[a], kept = joined[a], kept + 1, kept + 1
        else:
            numbers[a] = -1
    for row in range(rows):
        for column in range(columns):
            labels[row, column] = numbers[labels[row, column]]
    return areas[:kept]


@helper
def _bend(surface: Array, row: int, column: int, down: int, right: int) -> float:
    """The second difference: positive in a valley. 0 where it cannot be told."""
    if not (down <= row < surface.shape[0] - down and right <= column < surface.shape[1] - right):
        return 0.0
    bend = surface[row - down, column - right] + surface[row + down, column + right]
    return 0.0 if np.isnan(bend) else float(bend - 2 * surface[row, column])
