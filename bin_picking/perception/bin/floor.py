"""The plane that the scene rests on."""

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.geometry.scan import Scan
from bin_picking.perception.bin.planes import fit_plane, heights, planes_through, quantile

_TRIALS = 500
_VOTERS = 600
_COLUMNS = 64
_MIN_POINTS = 40


def find_ground(scan: Scan, noise: float, as_range: bool = False) -> tuple[Array | None, float]:
    """The largest plane, in the camera's frame, and the share of the readings that lie on it.

    With `as_range`, the readings are taken as distances along the rays.
    """
    step = max(1, scan.camera.width // _COLUMNS)
    depth, rays = scan.depth[::step, ::step], scan.camera.rays()[::step, ::step]
    grid = np.dstack([rays, np.ones_like(depth)])
    grid *= (depth / np.linalg.norm(grid, axis=2) if as_range else depth)[..., None]
    points = grid[np.isfinite(depth)]
    if len(points) < _MIN_POINTS:
        return None, 0.0
    # The middle of the view counts most, so that a table wins over the floor around it.
    v, u = (np.linspace(-2, 2, size) * size / depth.shape[1] for size in depth.shape)
    weights = np.exp(-0.5 * np.add.outer(v**2, u**2)) + 0.15
    tolerance = flatness(points[:, 2], noise)
    plane = _find_floor(grid, weights, tolerance)
    return plane, 0.0 if plane is None else float(np.mean(abs(heights(plane, points)) < tolerance))


def flatness(readings: Array, noise: float) -> float:
    """Sensors bend flat things by more than their noise, and the more the farther they are."""
    return max(2.5 * noise, 0.005 * quantile(readings, 0.25) if len(readings) else 0.0)


def _find_floor(grid: Array, weights: Array, tolerance: float) -> Array | None:
    """The plane with the most points on it and the fewest under it."""
    valid = np.isfinite(grid[..., 2])
    rows, columns = np.nonzero(valid)
    random = np.random.default_rng(0)
    first = random.integers(len(rows), size=_TRIALS)
    # Triples are drawn close together, where they are likely to lie on one surface.
    reach = random.integers(2, max(3, grid.shape[1] // 5), size=(_TRIALS, 1))
    steps = np.rint(random.uniform(-1, 1, (2, _TRIALS, 3)) * reach).astype(np.intp)
    triples = grid[
        np.clip(rows[first, None] + steps[0], 0, grid.shape[0] - 1),
        np.clip(columns[first, None] + steps[1], 0, grid.shape[1] - 1),
    ]
    planes = planes_through(triples[:, 0], triples[:, 1], triples[:, 2])
    if len(planes) == 0:
        return None

    points, weights = grid[valid], weights[valid]
    voters = random.integers(len(points), size=_VOTERS)
    ballot = points[voters].T.copy(), weights[voters], tolerance
    best = planes[np.argmax(_vote(planes.astype(np.float32), *ballot))]
    # Three close points on a warped floor give its slope there. A wider band finds the whole.
    wide = refine_floor(refine_floor(best, points, 4 * tolerance), points, 4 * tolerance)
    planes = np.array([refine_floor(plane, points, tolerance) for plane in (best, wide)])
    votes = _vote(planes.astype(np.float32), *ballot[:2], 2 * tolerance)
    return np.asarray(planes[int(votes[1] > 1.1 * votes[0])])


@kernel
def _vote(planes: Array, xyz: Array, weights: Array, tolerance: float) -> Array:
    votes = np.zeros(len(planes))
    for k in range(len(planes)):
        a, b, c, d = planes[k, 0], planes[k, 1], planes[k, 2], planes[k, 3]
        on = under = 0.0
        for i in range(len(weights)):
            above = a * xyz[0, i] + b * xyz[1, i] + c * xyz[2, i] + d
            on += weights[i] * (abs(above) < tolerance)
            under += weights[i] * (above < -3 * tolerance)
        # What lies under a plane counts against it: a box's lid is no floor.
        votes[k] = on * on / (on + 3 * under + 1e-9)
    return votes


def refine_floor(plane: Array, points: Array, tolerance: float) -> Array:
    """Fit again to the points near the plane, narrowing the band to shed thin parts."""
    points = points[:: 1 + len(points) // 1500]
    for _ in range(3):
        above = heights(plane, points)
        near = np.abs(above) < tolerance
        count = np.count_nonzero(near)
        if count < 10:
            break
        plane = fit_plane(points[near])
        tolerance = min(tolerance, max(2.2 * float(above[near] @ above[near] / count) ** 0.5, 1e-4))
    return plane
