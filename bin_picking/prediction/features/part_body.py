"""The part that a grasp is meant for, as a whole: its size, its balance, and what lies on it.

A *region* is one smooth patch of it. Its *body* is all that joins that patch without a jump in
depth, which is more of the same part, and at times a part that touches it.
"""

import cv2
import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import Ground

OF_A_PATCH = (
    "area",
    "aside",  # From the grasp to its centre, along x,
    "across",  # along y,
    "lever",  # and both together.
    "rise",  # The height of its centre over the grasp.
    "length",
    "breadth",
    "askew",  # How nearly its length lies along y, from 0 to 1.
    "covered",  # The share of its outline beside which another part stands higher,
    "abutted",  # stands level,
    "propped",  # or lies lower,
    "shaded",  # or where nothing was seen.
    "seamless",  # The share of it that runs into the bin with no step.
    "ledge",  # The mean drop to the parts that lie lower.
    "buried",  # How far its centre is below the top of the pile.
)


def bodies_of(ground: Ground) -> Array:
    """Labels on the map's grid, with 0 for the bin, and -1 for a part's edges."""
    jump = 1.5 * ground.cell + 2 * ground.noise
    smooth = _smooth_cells(ground.surface, ground.labels, jump)
    bodies = cv2.connectedComponents(smooth, connectivity=4)[1]
    return np.where((bodies == 0) & (ground.labels != 0), np.int32(-1), bodies)


@kernel
def _smooth_cells(surface: Array, labels: Array, jump: float) -> Array:
    smooth = np.zeros(labels.shape, np.uint8)
    for r in range(labels.shape[0] - 1):
        for c in range(labels.shape[1] - 1):
            if labels[r, c] != 0:
                down, right = surface[r + 1, c] - surface[r, c], surface[r, c + 1] - surface[r, c]
                smooth[r, c] = abs(down) < jump and abs(right) < jump
    return smooth


def patch_features(ground: Ground, patches: Array, chosen: Array, grasp_T_map: Array) -> Array:
    """(grasps, OF_A_PATCH), of the patch with each grasp's `chosen` label."""
    sums = _sums(ground, patches, int(patches.max(initial=0)) + 1)
    means = sums[:, 1:7] / np.maximum(sums[:, :1], 1)
    top = means[sums[:, 0] > 20, 2].max(initial=0)
    sums, (x, y, z, xx, xy, yy) = sums[chosen], means[chosen].T
    centre = np.einsum("nij,jn->in", grasp_T_map[:, :3], [x, y, z, np.ones_like(x)])
    xx, xy, yy = xx - x * x, xy - x * y, yy - y * y
    spread, heading = np.hypot(xx - yy, 2 * xy), np.arctan2(2 * xy, xx - yy) / 2
    askew = abs(grasp_T_map[:, 1, 0] * np.cos(heading) + grasp_T_map[:, 1, 1] * np.sin(heading))
    return np.column_stack(
        [
            sums[:, 0] * ground.cell**2,
            *abs(centre[:2]),
            np.hypot(*centre[:2]),
            -centre[2],
            *np.sqrt(6 * np.maximum([xx + yy + spread, xx + yy - spread], 0)),
            askew,
            sums[:, 8:13] / np.maximum(sums[:, 7:8], 1),
            sums[:, 13] / np.maximum(sums[:, 10], 1),
            top - z,
        ]
    )


@kernel
def footings(ground: Ground, count: int) -> Array:
    """By label, the share of its height that a region loses as it meets the bin.

    It is near 1 for a sheet, however thin, and small for a bulge of the floor.
    """
    labels, surface = ground.labels, ground.surface
    drops, heights = np.zeros(count), np.full(count, 1e-9)
    for r in range(4, labels.shape[0] - 4):
        for c in range(4, labels.shape[1] - 4):
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                if labels[r, c] > 0 and labels[r + down, c + right] == 0:
                    inside = surface[r - 2 * down, c - 2 * right]
                    outside = surface[r + 3 * down, c + 3 * right]
                    if inside > 0 and outside <= inside:
                        drops[labels[r, c]] += inside - outside
                        heights[labels[r, c]] += inside
    return drops / heights


@kernel
def _sums(ground: Ground, patches: Array, count: int) -> Array:
    """By label: cells, moments to the second, outline, its five kinds, and the drops from it."""
    sums, surface, level = np.zeros((count, 14)), ground.surface, 0.0005 + 2 * ground.noise
    for r in range(4, patches.shape[0] - 4):
        for c in range(4, patches.shape[1] - 4):
            label, x, y, z = (
                patches[r, c],
                c * ground.cell,
                r * ground.cell,
                np.float64(surface[r, c]),
            )
            if label <= 0 or np.isnan(z):
                continue
            for column, value in enumerate((1.0, x, y, z, x * x, x * y, y * y)):
                sums[label, column] += value
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                if patches[r + down, c + right] == label:
                    continue
                beyond = r + 4 * down, c + 4 * right
                if patches[beyond] == label:
                    continue
                rise = surface[beyond] - max(z, surface[r - 2 * down, c - 2 * right])
                sums[label, 7] += 1
                step = abs(surface[r + 2 * down, c + 2 * right] - z)
                sums[label, 12] += (
                    patches[r + down, c + right] == 0 and step < level + ground.cell / 2
                )
                if np.isnan(rise):
                    sums[label, 11] += 1
                elif patches[beyond] != 0:
                    sums[label, 8 if rise > level else 9 if rise > -level else 10] += 1
                    sums[label, 13] -= rise * (rise <= -level)
    return sums
