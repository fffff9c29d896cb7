"""Turn a scan into a height map over the bin, whatever the camera's tilt."""

import math

import cv2
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import Array, invert, make_pose, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.scene.cleaning import GRAZING
from bin_picking.perception.scene.unseen import fill_unseen

_BORDER = 0.05  # Mapped around the bin, because the palm overhangs the walls.
WALL_MARGIN = 0.001  # The walls are drawn this much nearer than they are.
_CELLS_ON_DIAGONAL = 280
_COARSEST_CELL = 0.0015  # Unless the pixels themselves are coarser.
_DENSE = 0.75  # Of the pixels.
_MAX_CELLS = 1_000_000


def make_height_map(
    scan: Scan, bin: Bin, noise: float, obstacles: Array, lowest: float
) -> tuple[HeightMap, tuple[slice, slice]]:
    """The map, and the rows and columns of it that lie inside the bin.

    `obstacles` are further points (N, 3) in the base frame. They raise the ceiling alone.
    What lies under `lowest` was seen from the side, under a table, and says nothing of its top.
    """
    camera, (length, width, rim) = scan.camera, bin.size
    distance = float(np.linalg.norm(bin.base_T_bin[:3, 3] - scan.base_T_camera[:3, 3]))
    # An oblique view spreads each pixel over more of the floor.
    facing = max(0.3, abs(float(bin.base_T_bin[:3, 2] @ scan.base_T_camera[:3, 2])))
    finest = max(
        distance / max(camera.fx, camera.fy) / facing**0.5 * _spacing(scan.depth),
        min(float(np.hypot(length, width)) / _CELLS_ON_DIAGONAL, _COARSEST_CELL),
        float(np.sqrt((length + 2 * _BORDER) * (width + 2 * _BORDER) / _MAX_CELLS)),
    )
    cell = round(finest, 4) or finest  # Few distinct sizes, so that the hand's masks are reused.
    margin = min(WALL_MARGIN, 2 * cell) if rim > 0 else 0.0
    columns, rows = (max(1, int((side - 2 * margin) / cell)) for side in (length, width))
    border = int(_BORDER / cell) + 1
    inside = slice(border, border + rows), slice(border, border + columns)
    corner = (-((columns - 1) / 2 + border) * cell, -((rows - 1) / 2 + border) * cell, 0.0)
    base_T_map = bin.base_T_bin @ make_pose(corner)

    camera_T_map = invert(scan.base_T_camera) @ base_T_map
    camera_T_cells = camera_T_map @ np.diag([cell, cell, 1.0, 1.0])
    cells_T_camera = np.linalg.inv(camera_T_cells).astype(np.float32)
    same = 3 * noise + cell  # Heights this close are one surface.
    shape = (rows + 2 * border, columns + 2 * border)
    within = border if rim > 0 else 0
    ceiling, surface = _drop_points(
        scan.depth, camera.rays(), cells_T_camera, shape, same, within, float(rim), float(lowest)
    )

    pile_top = _top_of(ceiling[inside], cell, noise)
    fill_unseen(ceiling, surface, within, scan, camera_T_cells, pile_top, same)
    if rim > 0:
        pile = ceiling[inside].copy()
        ceiling[np.isinf(ceiling)] = pile_top
        np.maximum(ceiling, rim, out=ceiling)
        ceiling[inside] = pile
    np.maximum(ceiling, 0.0, out=ceiling)
    x, y, z = transform_points(invert(base_T_map), obstacles).T
    row, column = np.rint([y / cell, x / cell]).astype(int)
    mapped = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
    np.maximum.at(ceiling, (row[mapped], column[mapped]), z[mapped])
    return HeightMap(base_T_map, cell, _smooth(surface, same), ceiling), inside


def _top_of(pile: Array, cell: float, noise: float) -> float:
    """Its height, but for the walls' fringe, and for spikes and steep ramps.

    Those are reflections as a rule, and one would raise every shadow in the bin to its height.
    """
    if min(pile.shape) > 4 * (fringe := math.ceil(4 * noise / cell)):
        pile = pile[fringe:-fringe, fringe:-fringe]
    pile = _without_ramps(pile, GRAZING * cell / math.sqrt(2) + noise)
    broad = cv2.erode(pile, np.ones((3, 3), np.uint8)).max()
    thin = -np.partition(-pile, pile.size // 200, axis=None)[pile.size // 200]  # Such as wire.
    return max(0.0, float(broad), float(thin))


@kernel
def _without_ramps(pile: Array, step: float) -> Array:
    """With -inf wherever a row or a column climbs by over `step` twice running."""
    kept = pile.copy()
    for row in range(1, pile.shape[0] - 1):
        for column in range(1, pile.shape[1] - 1):
            here = pile[row, column]
            for a, b in (
                (pile[row, column - 1], pile[row, column + 1]),
                (pile[row - 1, column], pile[row + 1, column]),
            ):
                if min(a, b) + step < here < max(a, b) - step:
                    kept[row, column] = -np.inf
    return kept


def _spacing(depth: Array) -> float:
    """Pixels from one reading to the next. A thinned cloud leaves most pixels without one."""
    rows = np.isfinite(depth[::8])
    spanned = cv2.morphologyEx(rows.view(np.uint8), cv2.MORPH_CLOSE, np.ones((1, 7), np.uint8))
    share = int(rows.sum()) / max(1, int(spanned.sum()))
    return 1.2 / share**0.5 if 0 < share < _DENSE else 1.0


@kernel
def _drop_points(
    depth: Array,
    rays: Array,
    m: Array,
    shape: tuple[int, int],
    same: float,
    border: int,
    rim: float,
    lowest: float,
) -> tuple[Array, Array]:
    """Each cell's highest point, or -inf; and the mean of the points on that surface, or NaN.

    In the `border`, only what stands above the rim matters.
    """
    top = np.full(shape, -np.inf, np.float32)
    mean = np.full(shape, np.nan, np.float32)
    count = np.zeros(shape, np.float32)
    columns, rows = np.empty(depth.shape[1], np.float32), np.empty(depth.shape[1], np.float32)
    levels, half = np.empty(depth.shape[1], np.float32), np.float32(0.5)
    for v in range(depth.shape[0]):
        _transform_row(depth[v], rays[v].reshape(-1), m[0], half, columns)
        _transform_row(depth[v], rays[v].reshape(-1), m[1], half, rows)
        _transform_row(depth[v], rays[v].reshape(-1), m[2], half - half, levels)
        for u in range(depth.shape[1]):
            if levels[u] < lowest:
                continue
            edge = border if levels[u] < rim - same else 0
            if not (edge <= columns[u] < shape[1] - edge and edge <= rows[u] < shape[0] - edge):
                continue
            row, column, level = np.uint32(rows[u]), np.uint32(columns[u]), levels[u]
            highest = top[row, column]
            if level > highest + same:
                mean[row, column], count[row, column] = level, 1
            elif level > highest - same:
                count[row, column] += 1
                mean[row, column] += (level - mean[row, column]) / count[row, column]
            top[row, column] = max(highest, level)
    return top, mean


@helper
def _transform_row(depth: Array, rays: Array, m: Array, shift: np.float32, out: Array) -> None:
    """One coordinate of a row's points. As a loop of its own, it vectorises."""
    a, b, c, d = m[0], m[1], m[2], m[3] + shift
    for u in range(len(depth)):
        out[u] = (a * rays[2 * u] + b * rays[2 * u + 1] + c) * depth[u] + d


@kernel
def _smooth(surface: Array, same: float) -> Array:
    """A 3×3 mean that does not cross depth edges."""
    smooth = surface.copy()
    one, zero = np.float32(1), np.float32(0)
    for row in range(1, surface.shape[0] - 1):
        above, here, below = surface[row - 1], surface[row], surface[row + 1]
        for column in range(surface.shape[1] - 2):
            centre = here[column + 1]
            total, count = zero, one
            # Neighbours count in opposite pairs, so that a slope keeps its height at its edge.
            for a, b in (
                (here[column], here[column + 2]),
                (above[column], below[column + 2]),
                (above[column + 1], below[column + 1]),
                (above[column + 2], below[column]),
            ):
                bend = (a - centre) + (b - centre)
                if abs(bend) < same:
                    total, count = total + bend, count + one + one
            smooth[row, column + 1] = centre + total / count
    return smooth
