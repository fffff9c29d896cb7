"""Fill and smooth the depth, guided by the intensity image where there is one.

The result only suggests grasps. Where a finger may go is decided by what was measured.
"""

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array, invert
from bin_picking.geometry.scan import Scan
from bin_picking.perception.scene.scene import Scene

_WIDEST_HOLE = 60 / 640  # Of the image's width.
_CONTRAST = 12  # Grey levels. Pixels that differ by more are likely on different surfaces.


def dense_depth(scan: Scan, same: float) -> Array:
    """The depth with its holes filled and its noise reduced. Readings within `same` agree."""
    guide = np.zeros(scan.depth.shape, np.uint8) if scan.intensity is None else scan.intensity
    # Copies, because Numba would compile again for an array that is read-only or strided.
    depth, guide = np.array(scan.depth, np.float32, order="C"), np.array(guide, np.uint8, order="C")
    filled = _fill(depth, guide, max(3, round(_WIDEST_HOLE * scan.camera.width)), same)
    return _smooth(filled, guide, np.float32(same))


def dense_surface(scene: Scene) -> Array:
    """The dense depth as heights on the scene's map; NaN where something hides a cell."""
    assert scene.height_map
    scan, height_map = scene.scan, scene.height_map
    depth = dense_depth(scan, 3 * scene.noise + height_map.cell)
    map_T_camera = invert(height_map.base_T_map) @ scan.base_T_camera
    to_cells = map_T_camera[:3] / [[height_map.cell], [height_map.cell], [1.0]]
    surface = np.full(height_map.surface.shape, np.nan, np.float32)
    _keep_highest(depth, scan.camera.rays(), to_cells, surface)
    # The map may know more than this scan, and nothing stands where the camera saw through.
    return np.minimum(np.where(np.isnan(surface), height_map.surface, surface), height_map.ceiling)


@kernel
def _fill(depth: Array, guide: Array, widest: int, same: float) -> Array:
    """Bridge each hole the narrower way: along the rows, or down the columns."""
    rows, columns = depth.shape
    filled, narrowest = depth.copy(), np.full(depth.shape, widest + 1, np.int32)
    above = np.full(columns, -1, np.int64)
    for row in range(rows):
        left = -1
        for column in range(columns):
            if np.isnan(depth[row, column]):
                continue
            if 0 <= left < column - 1:
                _bridge(depth, guide, row, left, 0, column - left, same, narrowest, filled)
            if 0 <= above[column] < row - 1:
                start = above[column]
                _bridge(depth, guide, start, column, 1, row - start, same, narrowest, filled)
            left, above[column] = column, row
    return filled


@helper
def _bridge(
    depth: Array,
    guide: Array,
    row: int,
    column: int,
    down: int,
    length: int,
    same: float,
    narrowest: Array,
    filled: Array,
) -> None:
    """Fill the pixels between the reading at (row, column) and the one `length` further on.

    Across a depth edge, a pixel takes the bank that it looks like. If it looks like neither or
    both it takes the farther, because a sensor's shadows fall on the background.
    """
    end = row + down * length, column + (1 - down) * length
    first, last = depth[row, column], depth[end]
    for step in range(1, length):
        at = row + down * step, column + (1 - down) * step
        if length > narrowest[at]:
            continue
        narrowest[at], grey = length, float(guide[at])
        likeness = abs(grey - guide[end]) - abs(grey - guide[row, column])
        if abs(last - first) < 2 * same:
            filled[at] = first + (last - first) * step / length
        elif abs(likeness) > _CONTRAST:
            filled[at] = first if likeness > 0 else last
        else:
            filled[at] = max(first, last)


@kernel
def _smooth(depth: Array, guide: Array, same: np.float32) -> Array:
    """A joint bilateral mean over 3×3 pixels, which crosses no edge of depth or of intensity."""
    smooth, columns = depth.copy(), depth.shape[1] - 2
    total, count = np.empty(max(columns, 0), np.float32), np.empty(max(columns, 0), np.float32)
    for row in range(1, depth.shape[0] - 1):
        here, grey = depth[row, 1:], guide[row, 1:]
        total[:], count[:] = 0, 0
        for neighbour in range(9):
            r, c = row - 1 + neighbour // 3, neighbour % 3
            there, shade = depth[r, c:], guide[r, c:]
            for i in range(columns):
                step, contrast = there[i] - here[i], np.float32(shade[i]) - np.float32(grey[i])
                alike = (abs(step) < same) & (abs(contrast) <= np.float32(_CONTRAST))
                total[i] += step if alike else np.float32(0)
                count[i] += np.float32(alike)
        for i in range(columns):
            smooth[row, i + 1] += total[i] / count[i]
    return smooth


@kernel
def _keep_highest(depth: Array, rays: Array, m: Array, surface: Array) -> None:
    for v in range(depth.shape[0]):
        for u in range(depth.shape[1]):
            z = depth[v, u]
            x, y = rays[v, u, 0] * z, rays[v, u, 1] * z
            column = m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3] + 0.5
            row = m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3] + 0.5
            if 0 <= row < surface.shape[0] and 0 <= column < surface.shape[1]:
                level = m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3]
                if not surface[int(row), int(column)] > level:
                    surface[int(row), int(column)] = level
