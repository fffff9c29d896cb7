"""Signs that a second part would come along: one that lies on the target, or is taken for it.

A part that is under another shows a cut outline with a step up beyond it. Two parts that were
taken for one show a notched outline, a seam, or a size that nothing else in the bin has.
"""

import cv2
import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import Ground
from bin_picking.perception.scene.scene import Scene

# Lengths of a region's outline, by what is first seen beyond it. Shadows are looked across.
_BORDERS = ("just_under", "under", "far_under", "level", "over", "on_floor", "at_wall")
OF_A_REGION = (
    *_BORDERS,
    "seam",  # The length of the valleys within it,
    "deepest_seam",  # and the greatest bend there.
    "below_is_under",  # Of the regions beside or below it: the longest outline under others,
    "below_area",  # and the largest area.
    "topmost",  # The share of its outline that is not under another.
    "solidity",  # Its share of its convex hull,
    "notch",  # and the deepest gap between the two.
    "roughness",
    "slope",
    "usual_area",  # Against that of the larger regions in the bin.
    "usual_girth",  # Likewise, of its hull.
    "rank",  # The share of the pile's area that is in higher regions.
)
RINGS = (0.01, 0.02, 0.034)  # Their outer radii.
OF_A_RING = (
    "floor",  # Shares of its cells: the bin's,
    "unseen",
    "own",  # the target's,
    "higher",  # and of other parts, by their height against the grasped point,
    "beside",
    "lower",
    "edges",  # and at a step or in a valley.
    "tallest",  # The greatest height of another part over the grasped point.
)
DOUBLE_PICK = (
    *(f"company_{name}" for name in (*OF_A_REGION, "crowding")),
    *(f"around_{ring}_{name}" for ring in range(len(RINGS)) for name in OF_A_RING),
)
_SHADOW = 0.007  # The widest that is looked across.
_JUST, _FAR = 0.005, 0.012


def double_pick_features(scene: Scene, ground: Ground, labels: Array, points: Array) -> Array:
    """(grasps, DOUBLE_PICK), for grasps on the regions `labels`, at `points` of the map frame."""
    assert scene.bin
    count = int(ground.labels.max()) + 1
    table, areas = np.zeros((count, len(OF_A_REGION))), np.zeros(count)
    table[:, : len(_BORDERS) + 4] = _borders(ground, count)
    outline = table[:, : len(_BORDERS)]
    table[:, len(_BORDERS) + 4] = outline[:, 3:].sum(axis=1) / (outline.sum(axis=1) + 1e-9)

    regions, own = scene.regions, len(_BORDERS) + 5
    known = np.array([region.label for region in regions])
    areas[known] = [region.area for region in regions]
    largest = known[np.argsort(-areas[known], kind="stable")[:6]]
    girths = np.zeros(count)
    for region in regions:
        if region.label in labels or region.label in largest:
            top, left, bottom, right = region.box
            mask = ground.labels[top:bottom, left:right] == region.label
            solidity, notch, girths[region.label] = _hull(mask)
            shape = solidity, notch * ground.cell, region.roughness, 1 - region.normal[2]
            table[region.label, own : own + 4] = shape
    table[:, own + 4] = areas / np.median(areas[largest])
    table[:, own + 5] = girths / np.median(girths[largest])
    table[known, own + 6] = 1 - areas[known][::-1].cumsum()[::-1] / areas.sum()
    crowding = np.full((len(labels), 1), areas.sum() / np.prod(scene.bin.size[:2]))
    return np.hstack([table[labels], crowding, _around(ground, labels, points, np.array(RINGS))])


def _hull(mask: Array) -> tuple[float, float, float]:
    """A mask's share of its convex hull, the deepest notch, and the hull's girth, in cells."""
    pieces, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    hull = cv2.convexHull(np.vstack(pieces))
    missing = np.zeros(mask.shape, np.uint8)
    cv2.fillConvexPoly(missing, hull, 1)
    whole = np.count_nonzero(missing)
    missing[mask] = 0
    notch = cv2.distanceTransform(missing, cv2.DIST_L2, 3).max()
    return np.count_nonzero(mask) / whole, float(notch), cv2.arcLength(hull, True) + 1


@kernel
def _borders(ground: Ground, count: int) -> Array:
    """By label, the first eleven of OF_A_REGION."""
    labels, surface, cell = ground.labels, ground.surface, ground.cell
    rows, areas, reach = np.zeros((count, 11)), np.zeros(count), int(_SHADOW / cell) + 3
    below, met, level = np.empty((labels.size, 2), np.int32), 0, 0.0004 + 2 * ground.noise
    for r in range(reach, labels.shape[0] - reach):
        for c in range(reach, labels.shape[1] - reach):
            label, z = labels[r, c], surface[r, c]
            if label <= 0:
                continue
            areas[label] += cell * cell
            for down, right in ((0, 1), (1, 0)):
                if (
                    labels[r - 2 * down, c - 2 * right]
                    == label
                    == labels[r + 2 * down, c + 2 * right]
                ):
                    bend = (
                        surface[r - 2 * down, c - 2 * right]
                        + surface[r + 2 * down, c + 2 * right]
                        - 2 * z
                    )
                    rows[label, 7] += cell * (bend > 0.0002 + 2 * ground.noise)
                    rows[label, 8] = max(rows[label, 8], bend)
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                if labels[r + down, c + right] == label:
                    continue
                other, beyond = first_beyond(ground, r, c, down, right, reach)
                if other == label or np.isnan(beyond):
                    continue
                inner = surface[r - 2 * down, c - 2 * right]
                rise = beyond - (
                    max(z, inner) if labels[r - 2 * down, c - 2 * right] == label else z
                )
                kind = 3 + (rise < -level) if rise < level else (rise > _JUST) + (rise > _FAR)
                if other == 0:
                    kind = 5 + (rise > level)
                rows[label, kind] += cell
                if other > 0 and kind > 2 and met < len(below):
                    below[met, 0], below[met, 1], met = label, other, met + 1
    for k in range(met):
        label, other = below[k, 0], below[k, 1]
        rows[label, 9] = max(rows[label, 9], rows[other, 0] + rows[other, 1] + rows[other, 2])
        rows[label, 10] = max(rows[label, 10], areas[other])
    return rows


@helper
def first_beyond(
    ground: Ground, r: int, c: int, down: int, right: int, reach: int
) -> tuple[int, float]:
    """The label and height of the first measured cell past a region's blurred edge, or NaN."""
    for step in range(2, reach):
        at = r + step * down, c + step * right
        if ground.labels[at] == ground.labels[r, c]:
            return int(ground.labels[at]), np.nan
        if step > 2 and not np.isnan(ground.surface[at]):
            return int(ground.labels[at]), float(ground.surface[at])
    return 0, np.nan


@kernel
def _around(ground: Ground, labels: Array, points: Array, radii: Array) -> Array:
    """(grasps, rings × OF_A_RING)."""
    surface, cell, (rows, columns) = ground.surface, ground.cell, ground.labels.shape
    out, level = np.zeros((len(labels), len(radii), 8)), 0.0006 + 2 * ground.noise
    stride, cells = max(1, int(0.0015 / cell)), np.empty(len(radii))
    reach = int(radii[-1] / cell / stride) * stride
    for k in range(len(labels)):
        row, column = int(points[k, 1] / cell + 0.5), int(points[k, 0] / cell + 0.5)
        cells[:], out[k, :, 7] = 1e-9, -0.02
        for r in range(max(row - reach, 2), min(row + reach + 1, rows - 2), stride):
            for c in range(max(column - reach, 2), min(column + reach + 1, columns - 2), stride):
                square, ring = ((r - row) ** 2 + (c - column) ** 2) * cell * cell, 0
                while ring < len(radii) and square > radii[ring] ** 2:
                    ring += 1
                if ring == len(radii):
                    continue
                label, z, kind = ground.labels[r, c], surface[r, c], 2
                if np.isnan(z) or label == 0:
                    kind = int(np.isnan(z))
                elif label != labels[k]:
                    rise = z - points[k, 2]
                    kind = 3 + (rise < level) + (rise < -_JUST)
                    out[k, ring, 7] = max(out[k, ring, 7], rise)
                if label != 0:
                    across = abs(surface[r, c - 2] + surface[r, c + 2] - 2 * z)
                    along = abs(surface[r - 2, c] + surface[r + 2, c] - 2 * z)
                    out[k, ring, 6] += across > level or along > level
                out[k, ring, kind] += 1
                cells[ring] += 1
        for ring in range(len(radii)):
            for kind in range(7):
                out[k, ring, kind] /= cells[ring]
    return out.reshape(len(labels), -1)
