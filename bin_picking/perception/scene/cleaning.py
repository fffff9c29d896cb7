"""The one stage that doubts a scan's readings, before any method sees them.

A doubted reading becomes a missing one, and is never moved, so no space is freed by a guess.
Lengths are in pixels, or in the scan's noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.bin.planes import quantile
from bin_picking.perception.scene.islands import label_islands, pixels_of
from bin_picking.perception.scene.noise import edge_blur

# Slopes, as the change of depth over one pixel's width.
JUMP = 5.7  # No sensor reads a face at over 80°, so this is a step between two surfaces.
_FLYING, _SOFT = 3.0, 1.5  # The least slope within a false ramp, at sharp and at soft edges.
GRAZING = 1.7  # 60°. A bright face that is so steep shows the sensor what it mirrors.
_FLYING_PIXELS, _SOFT_PIXELS = 2, 10  # The longest false ramp. A longer one is a wall.
_BEYOND = 4  # Pixels.
_STRAY_PIXELS = 12  # No patch is made of so few.
_LARGEST_REFLECTION = 400 / 640**2  # In pixels, over the square of the image's width.
_SLENDER, _SLENDEREST = 3, 10  # Heights in widths: few parts stand so tall, and none taller.
_THINNEST = 30  # Likewise, of a sheet on its edge.


@dataclass(frozen=True, eq=False)
class Cleaned:
    scan: Scan
    noise: float  # The standard deviation of a reading.
    pillars: Array  # In the base frame, each island that is a reflection or a tall part's top.


def clean(scan: Scan, noise: float, up: Array) -> Cleaned:
    """Without stray pixels, false ramps at steps, and reflections. `up` is in the base frame."""
    depth, camera = np.ascontiguousarray(scan.depth, np.float32), scan.camera
    pixel = 1 / min(camera.fx, camera.fy)  # Its width at a depth of one metre.
    cleaned, blur = depth.copy(), edge_blur(depth, pixel, noise)
    slope, longest = (_SOFT, _SOFT_PIXELS) if blur > 1 else (_FLYING, _FLYING_PIXELS)
    _drop_ramps(depth, cleaned, slope * pixel, pixel, noise, longest)

    islands, sizes = label_islands(cleaned, JUMP * pixel, 4 * noise)
    scan, pillars = replace(scan, depth=cleaned), []
    cleaned[(sizes < _STRAY_PIXELS).take(islands)] = np.nan
    is_small = (sizes >= _STRAY_PIXELS) & (sizes <= _LARGEST_REFLECTION * camera.width**2)
    for v, u in pixels_of(islands, is_small):
        slenderness = _slenderness(scan, v, u, noise, up)
        if _SLENDER < slenderness <= _SLENDEREST:
            pillars.append(scan.points_at(v, u).mean(axis=0))
        elif slenderness > _SLENDEREST:
            cleaned[v, u] = np.nan
    return Cleaned(scan, noise, np.reshape(pillars, (-1, 3)))


def _slenderness(scan: Scan, v: Array, u: Array, noise: float, up: Array) -> float:
    """Of the part whose top a small island would be. Infinite if it has nothing to stand on."""
    depth, readings = scan.depth, scan.depth[v, u]
    nearest, farthest = float(readings.min()), float(readings.max())
    pixel, pixels = nearest / scan.camera.fx, int(len(u) ** 0.5) + 1
    top, left = max(0, v.min() - pixels), max(0, u.min() - pixels)
    around = depth[top : v.max() + pixels + 1, left : u.max() + pixels + 1].copy()
    around[v - top, u - left] = np.nan
    around = around[np.isfinite(around)]
    width = pixels * pixel
    if len(around) == 0 or np.mean(around > nearest + width + 3 * noise) < 0.5:
        return 0.0  # It is a glimpse through a gap, or a piece of the surface beside it.
    if (length := max(np.ptp(u), np.ptp(v))) > 3 * pixels:
        # A wire or an edge is held up somewhere else, but no higher than it is long.
        height = (quantile(around, 0.1) - farthest) / pixel
        return np.inf if height > max(length, _THINNEST * len(u) / length) else 0.0
    if farthest - nearest > GRAZING * width + 6 * noise:
        return np.inf
    # Under a part the camera sees its side or its shadow. Under a reflection it sees through.
    gap = quantile(around, 0.5) - farthest
    column = scan.points_at(v, u).mean(axis=0) - np.outer(np.linspace(0.3, 0.9, 7) * gap, up)
    column = transform_points(invert(scan.base_T_camera), column)
    at = np.rint(scan.camera.project(column)).astype(int)
    behind = depth[at[:, 1].clip(0, depth.shape[0] - 1), at[:, 0].clip(0, depth.shape[1] - 1)]
    if gap > width and np.count_nonzero(behind > column[:, 2] + 3 * noise + pixel) >= 2:
        return np.inf
    return (quantile(around, 0.25) - farthest) / width


@kernel
def _drop_ramps(
    depth: Array, out: Array, slope: float, pixel: float, noise: float, longest: int
) -> None:
    """Blank the readings that hang between the two sides of a step, along rows and columns."""
    rows, columns = depth.shape
    # Each column's ramp is followed as the rows go by, which keeps the reading in memory order.
    starts, senses = np.zeros(columns, np.int64), np.zeros(columns, np.int64)
    for v in range(rows):
        start = sense = 0
        for u in range(columns):
            here = depth[v, u]
            least = slope * here + 3 * noise
            if u:
                turn = int(here - depth[v, u - 1] > least) - int(depth[v, u - 1] - here > least)
                if turn != sense:
                    if sense:
                        _blank(depth[v], out[v], start, u - 1, pixel, longest)
                    start, sense = u - 1, turn
            if v:
                turn = int(here - depth[v - 1, u] > least) - int(depth[v - 1, u] - here > least)
                if turn != senses[u]:
                    if senses[u]:
                        _blank(depth[:, u], out[:, u], starts[u], v - 1, pixel, longest)
                    starts[u], senses[u] = v - 1, turn


@helper
def _blank(line: Array, out: Array, first: int, last: int, pixel: float, longest: int) -> None:
    """The inside of a steep stretch, if it is a step."""
    total, width = abs(line[last] - line[first]), pixel * line[first]
    if not 0 < last - first - 1 <= longest or total < 2 * JUMP * width:
        return
    # On a steep and noisy wall, the descent goes on past both ends.
    before, after = line[max(first - _BEYOND, 0)], line[min(last + _BEYOND, len(line) - 1)]
    sense, mean = np.sign(line[last] - line[first]), total / (last - first)
    if not min(sense * (line[first] - before), sense * (after - line[last])) > _BEYOND * mean / 4:
        for i in range(first + 1, last):
            out[i] = np.nan
