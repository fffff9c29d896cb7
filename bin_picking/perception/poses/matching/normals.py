"""The shape of a depth image: its noise, its steps, and the normals between them."""

import math

import cv2
import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.perception.bin.planes import quantile
from bin_picking.perception.scene.noise import depth_noise

# What lies between a pixel and the next along a row or a column, as bits.
CUT, ENDS, BEGINS = 1, 2, 4  # No surface joins them; it ends in view here; it begins in view here.
_BANDS = 4
_SPECK = 40  # Pixels. A hole no larger is a dropout, not a shadow or a gap.
_STEP = 3.5  # In standard deviations of the noise.


def noise_by_depth(depth: Array) -> tuple[Array, Array]:
    """Depths, and the noise of a reading at each over the depth squared, measured in bands.

    Inverse depth is linear over a plane, and its noise is even for a sensor that triangulates.
    """
    sample = depth[::3, ::3]
    sample = sample[np.isfinite(sample)]
    if not len(sample):
        return np.ones(1), np.zeros(1)
    limits = np.quantile(sample, np.linspace(0, 1, _BANDS + 1))
    middles, noises = np.sqrt(limits[:-1] * limits[1:]), []
    for near, far in zip(limits, limits[1:], strict=False):
        # The bands overlap, lest one be a slice through the noise of a single plane.
        inverse = np.where((0.95 * near <= depth) & (depth <= 1.05 * far), 1 / depth, np.nan)
        changes = abs(np.diff(inverse[::4]))
        changes = changes[changes > 1e-6]
        quantum = quantile(changes, 0.1) if len(changes) else 0.0  # Coarse units hide noise.
        noises.append(max(depth_noise(inverse), 0.45 * quantum))
    return middles, np.array(noises)


def find_steps(depth: Array, noise: Array, focal: float) -> tuple[Array, Array]:
    """The bits (H, W) along the rows, and along the columns."""
    _, holes, sizes, _ = cv2.connectedComponentsWithStats(np.isnan(depth).astype(np.uint8))
    is_gap = (sizes[:, cv2.CC_STAT_AREA] > _SPECK)[np.asarray(holes, np.int32)]
    along = _steps(depth, noise, is_gap, focal)
    return along, _steps(depth.T.copy(), noise.T.copy(), is_gap.T.copy(), focal).T.copy()


def find_normals(depth: Array, along: Array, down: Array, lens: Array, reach: int) -> Array:
    """Oriented points (H, W, 6), from planes fitted within `reach` pixels and across no step."""
    level, across = _fit_lines(1 / depth, along, reach)
    columns = down.T.copy()
    level, downward = (one.T for one in _fit_lines(level.T.copy(), columns, reach))
    across = _fit_lines(across.T.copy(), columns, reach)[0].T
    fx, fy, cx, cy = lens.astype(np.float32)
    u = np.arange(depth.shape[1], dtype=np.float32) - cx
    v = np.arange(depth.shape[0], dtype=np.float32)[:, None] - cy
    x, y, z = across * fx, downward * fy, level - across * u - downward * v
    unit = -1 / np.sqrt(x * x + y * y + z * z)
    return np.dstack([u / fx * depth, v / fy * depth, depth, x * unit, y * unit, z * unit])


def find_outline(oriented: Array, along: Array, down: Array, lens: Array) -> tuple[Array, Array]:
    """The pixels, as flat indices, at which a surface ends; and an oriented point of its side.

    A flat face says nothing of where along it the part lies. Its outline does, as if the camera
    also saw the side that falls away from it.
    """
    pixels = np.flatnonzero(((along | down) > CUT) & np.isfinite(oriented[..., 5]))
    outward = []
    for steps in (along, down):
        own = steps.ravel()[pixels]
        ends, begins = (
            cv2.blur((steps & bit > 0).astype(np.float32), (7, 7)).ravel()[pixels]
            for bit in (ENDS, BEGINS)
        )
        # The far side of a narrow part, or of a narrow gap, must not cancel this side.
        outward.append(
            np.select([own & ENDS > 0, own & BEGINS > 0], [ends, -begins], ends - begins)
        )
    points, normals = np.hsplit(oriented.reshape(-1, 6)[pixels], 2)
    x, y = outward / np.maximum(np.hypot(*outward), 1e-9)
    points = points + 0.5 * points[:, 2:] * np.column_stack([x / lens[0], y / lens[1], 0 * x])
    sides = np.column_stack([x, y, -(x * points[:, 0] + y * points[:, 1]) / points[:, 2]])
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    leaning = (sides * normals).sum(axis=1, keepdims=True)
    sides -= np.where(leaning < 0.7, leaning, 0) * normals  # A rounded rim ends edge-on.
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    return pixels, np.hstack([points, sides], dtype=np.float32)


@kernel
def _steps(depth: Array, noise: Array, is_gap: Array, focal: float) -> Array:
    height, width = depth.shape
    steps = np.zeros((height, width), np.uint8)
    for v in range(height):
        z, last = depth[v], -1
        for u in range(width):
            if math.isnan(z[u]):
                if last == u - 1 and last >= 0 and is_gap[v, u]:
                    steps[v, last] |= CUT | ENDS
                continue
            if u > 0 and last < u - 1 and is_gap[v, u - 1]:
                steps[v, u] |= BEGINS
            if last >= 0:
                jump, pixel = z[u] - z[last], z[u] / focal
                least = max(_STEP * noise[v, u], pixel)
                if abs(jump) > least:
                    slope, sign = 0.0, math.copysign(1.0, jump)
                    for beside in (max(last - 1, 0), min(u, width - 2)):
                        if sign * (z[beside + 1] - z[beside]) > slope:
                            slope = sign * (z[beside + 1] - z[beside])
                    if abs(jump) > least + min(slope, 3 * pixel) * min(u - last, 3):
                        steps[v, last] = steps[v, last] & BEGINS | CUT | ENDS * (jump > 0)
                        steps[v, u] = BEGINS * (jump < 0)
            last = u
    return steps


@kernel
def _fit_lines(values: Array, steps: Array, reach: int) -> tuple[Array, Array]:
    """The level and slope of a line through the values within reach in each row, up to any cut."""
    height, width = values.shape
    levels, slopes = np.empty((height, width), np.float32), np.empty((height, width), np.float32)
    for v in range(height):
        first = 0
        for u in range(width):
            levels[v, u], slopes[v, u] = values[v, u], np.nan
            if not math.isnan(values[v, u]):
                n = x = xx = y = xy = 0.0
                for other in range(max(first, u - reach), min(u + reach + 1, width)):
                    t, value = other - u, values[v, other]
                    if not math.isnan(value):
                        n, x, xx, y, xy = n + 1, x + t, xx + t * t, y + value, xy + t * value
                    if steps[v, other] & CUT:
                        break
                if n > 1:
                    slope = (n * xy - x * y) / (n * xx - x * x)
                    levels[v, u], slopes[v, u] = (y - slope * x) / n, slope
            if steps[v, u] & CUT:
                first = u + 1
    return levels, slopes
