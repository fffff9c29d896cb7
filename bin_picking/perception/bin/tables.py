"""The table that parts lie on, told from the room's floor under it and from a box on it."""

import cv2
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, make_pose
from bin_picking.perception.bin.floor import refine_floor
from bin_picking.perception.bin.planes import axes_of, cross, heights

_NARROWEST = 0.15
_LOWEST = 0.3  # A bare top that is lower than this over the ground is a box's.


def find_table(ground: Array, cloud: Array, wanted: Array, tolerance: float) -> Bin | None:
    """`cloud` (H, W, 3) is a coarse one, and `ground` its largest plane.

    A wide level top is the table if it is high, or if it bears most of what stands on the ground.
    Only pixels that are `wanted` count.
    """
    grid, wanted = cloud[::2, ::2], wanted[::2, ::2]
    above, axes = heights(ground, grid), axes_of(ground)
    # A sensor's error grows with the square of the range.
    near = np.nanquantile(grid[..., 2], 0.25)
    allowed = tolerance * np.clip((grid[..., 2] / near) ** 2, 1, 4)
    on_ground = _patches(np.abs(above) < 2 * allowed, 0.03)
    table = _rectangle(ground, grid, _joined(on_ground, above > -2 * allowed))
    raised = above > 3 * allowed
    if table is None or not (raised & wanted).any():
        return table
    levels = above[raised & wanted]
    counts, edges = np.histogram(
        levels, np.arange(0, min(levels.max(), 3) + 3 * tolerance, tolerance)
    )
    level = edges[np.convolve(counts, (1, 1), "valid").argmax() + 1]
    plane = refine_floor(ground - (0, 0, 0, level), grid[raised], 2 * tolerance)
    on_top = _patches(np.abs(heights(plane, grid)) < tolerance, 0.3)
    top = _rectangle(plane, grid, on_top)
    if top is None or min(top.size[:2]) < _NARROWEST or plane[:3] @ axes[:, 2] < 0.99:
        return table
    local = (grid - top.base_T_bin[:3, 3]) @ top.base_T_bin[:3, :3]
    over = (np.abs(local[..., :2]) < np.divide(top.size[:2], 2) + 3 * tolerance).all(axis=-1)
    borne = np.count_nonzero(over & (local[..., 2] > 2 * tolerance) & wanted)
    beside = np.count_nonzero(raised & ~over & wanted)
    is_main = 2 * np.count_nonzero(over & raised & wanted) > len(levels)
    bears = borne > max(int(beside), 3) and 2 * borne < np.count_nonzero(on_top)
    return top if is_main and (level > _LOWEST or bears) else table


def _patches(on_plane: Array, least_share: float) -> Array:
    """Those with at least this share of the largest one's pixels."""
    # Where the plane merely cuts through other things, it leaves thin lines.
    mask = cv2.morphologyEx(on_plane.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    _, patches, stats, _ = cv2.connectedComponentsWithStats(mask)
    areas = np.append(0, stats[1:, cv2.CC_STAT_AREA])
    return np.asarray((areas > least_share * areas.max())[patches])


def _joined(patches: Array, passable: Array) -> Array:
    """The most of them that hang together. Past a void lies another table, or another bin."""
    mask = cv2.morphologyEx(passable.view(np.uint8), cv2.MORPH_CLOSE, np.ones((2, 2), np.uint8))
    mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((5, 5), np.uint8)) | patches
    pieces = cv2.connectedComponents(mask, connectivity=4)[1]
    return np.asarray(patches & (pieces == np.bincount(pieces[patches], minlength=1).argmax()))


def _rectangle(plane: Array, grid: Array, pixels: Array) -> Bin | None:
    """The smallest one around these pixels."""
    if np.count_nonzero(pixels) < 10:
        return None
    axes = axes_of(plane)
    flat = grid[pixels] @ axes[:, :2]
    corners = cv2.boxPoints(cv2.minAreaRect(flat.astype(np.float32))).astype(np.float64)
    edges = corners[1] - corners[0], corners[2] - corners[1]
    length, width = (float(np.hypot(*edge)) for edge in edges)
    if min(length, width) < 0.01:
        return None
    x = axes[:, :2] @ edges[0] / length
    centre = axes @ (*corners.mean(axis=0), -plane[3])
    rotation = np.column_stack([x, cross(plane[:3], x), plane[:3]])
    return Bin(make_pose(centre, rotation), (length, width, 0.0))
