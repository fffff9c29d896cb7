"""Equations 8 to 14 of Domae et al. (2014), over one region's bounding rectangle.

The paper has one opening and one height h for a region. Here a cell is graspable if it is so at any
of the masks' openings and any of several heights. With one of each, it is the paper's map.
"""

import cv2
import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.graspability.masks import Masks
from bin_picking.grasping.graspability.morphology import pack, touched


def graspability_maps(
    target: Array, obstacles: Array, box: Array, levels: Array, masks: Masks, sigma: float
) -> Array:
    """The target function f for each cell of `box` and each rotation: (rows, columns, rotations).

    `target` and `obstacles` are float32 heights, with `masks.radius` cells to spare around `box`.
    Each row of `levels` is a contact height h, the fingertips' height h − d, and the palm's.
    """
    window = box + np.array([-1, -1, 1, 1]) * masks.radius
    graspable = _graspable(
        target,
        obstacles,
        window,
        levels,
        masks.runs,
        masks.contact,
        masks.collision,
        masks.palm,
        masks.full_contact,
        masks.radius,
    )
    size = (2 * int(2.5 * sigma) + 1,) * 2
    blurred = cv2.GaussianBlur(graspable, size, sigma, borderType=cv2.BORDER_CONSTANT)
    return np.asarray(blurred.reshape(graspable.shape) * graspable)


@kernel
def _graspable(
    target: Array,
    obstacles: Array,
    window: Array,
    levels: Array,
    runs: Array,
    contact: Array,
    collision: Array,
    palm: Array,
    full_contact: bool,
    radius: int,
) -> Array:
    """T ∩ ¬C as float32 (rows, columns, rotations)."""
    rows, columns = window[2] - window[0] - 2 * radius, window[3] - window[1] - 2 * radius
    rotations, words = len(contact), (columns + 63) // 64
    found = np.zeros((rows, words, rotations), np.uint64)
    tallest = np.float32(-np.inf)
    for row in range(window[0], window[2]):
        for height in obstacles[row, window[1] : window[3]]:
            tallest = max(tallest, height)
    for level in range(len(levels)):
        # Full contact is the absence of any cell that is off the part.
        w_t = pack(target, window, levels[level, 0], full_contact)
        w_c = pack(obstacles, window, levels[level, 1], False)
        palm_can_touch = tallest >= np.float32(levels[level, 2])
        w_palm = pack(obstacles, window, levels[level, 2], False) if palm_can_touch else w_c
        for row in range(rows):
            for word in range(words):
                r, c = row + radius, 64 * word + radius
                in_box = ~np.uint64(0) >> np.uint64(max(0, 64 * word + 64 - columns))
                for i in range(rotations):
                    todo = in_box & ~found[row, word, i]
                    if not full_contact:  # The first opening sweeps all that the others do.
                        todo = touched(w_t, runs, contact[i, 0, 0], contact[i, 0, 1], r, c, todo)
                    if palm_can_touch:
                        todo &= ~touched(w_palm, runs, palm[i, 0], palm[i, 1], r, c, todo)
                    for k in range(contact.shape[1]):
                        if not todo:
                            break
                        start, end = collision[i, k, 0], collision[i, k, 1]
                        free = todo & ~touched(w_c, runs, start, end, r, c, todo)
                        hit = touched(w_t, runs, contact[i, k, 0], contact[i, k, 1], r, c, free)
                        good = free & ~hit if full_contact else hit
                        found[row, word, i] |= good
                        todo &= ~good
    graspable = np.empty((rows, columns, rotations), np.float32)
    for row in range(rows):
        for column in range(columns):
            bits, shift = found[row, column >> 6], np.uint64(column & 63)
            for i in range(rotations):
                graspable[row, column, i] = np.int32((bits[i] >> shift) & np.uint64(1))
    return graspable


@kernel
def find_peaks(
    maps: Array, target: Array, row: float, column: float, spacing: int, most: int
) -> Array:
    """Up to `most` + 1 rows of (row, column, rotation) for each rotation's map.

    The first is the paper's choice: the peak nearest (row, column), the region's centre. The
    others are spares, in case the hand cannot be fitted there: from each square of side `spacing`,
    the nearest graspable cell at which `target` is finite, nearest first.
    """
    rows, columns, rotations = maps.shape
    across = columns // spacing + 1
    squares = (rows // spacing + 1) * across
    highest = np.zeros(rotations, np.float32)
    for r in range(rows):
        for c in range(columns):
            for i in range(rotations):
                highest[i] = max(highest[i], maps[r, c, i])
    # The last slot of each rotation is the peak's.
    distances = np.full((squares + 1, rotations), np.inf)
    cells = np.zeros((squares + 1, rotations, 2), np.int64)
    for r in range(rows):
        for c in range(columns):
            distance = (r - row) ** 2 + (c - column) ** 2
            square, on_target = (r // spacing) * across + c // spacing, target[r, c] > -np.inf
            for i in range(rotations):
                if on_target and maps[r, c, i] > 0 and distance < distances[square, i]:
                    distances[square, i], cells[square, i, 0], cells[square, i, 1] = distance, r, c
                if maps[r, c, i] > 0.9 * highest[i] and distance < distances[squares, i]:
                    distances[-1, i], cells[-1, i, 0], cells[-1, i, 1] = distance, r, c
    peaks = np.empty((rotations * (most + 1), 3), np.int64)
    count = 0
    for i in range(rotations):
        first, slot = count, squares
        while count - first <= most and distances[slot, i] < np.inf:
            r, c = cells[slot, i, 0], cells[slot, i, 1]
            crowded = False
            for k in range(first, count):
                crowded |= max(abs(peaks[k, 0] - r), abs(peaks[k, 1] - c)) * 2 < spacing
            if not crowded:
                peaks[count, 0], peaks[count, 1], peaks[count, 2] = r, c, i
                count += 1
            distances[slot, i] = np.inf
            slot = np.argmin(distances[:, i])
    return peaks[:count]
