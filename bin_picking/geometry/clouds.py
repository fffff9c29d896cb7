"""Point clouds in a camera's optical frame, turned into depth images."""

import math
from dataclasses import replace

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array

_MAX_REPROJECTION_ERROR = 0.5  # Pixels, RMS.
_NEGLIGIBLE_ERROR = 0.01
_DECIMALS = 3  # Of fitted intrinsics. The rest is rounding, which could tip a tie between grasps.
_OFF_GRID = 0.15  # Pixels, RMS. Points that keep to no grid are 0.29 from the nearest one.
_STEEPEST = 3.0  # Of x/z and y/z: 72° off the axis.
_LONGEST_SIDE = 4096  # Of an image whose size is chosen here.
_PIXEL_IN_SPACINGS = 1.3  # So that few pixels fall between scattered points.
_BLOCK = 2**16  # Points. To project one through a lens, OpenCV takes 250 bytes.
_OPTICAL_FRAME = "it must be in the optical frame (z forward, x right, y down)"


def depth_from_cloud(points: Array, camera: Camera | None = None) -> tuple[Array, Camera]:
    """Depth along z, with NaN for holes, from points (H, W, 3) or (N, 3).

    An organised cloud keeps its pixels. Either kind reveals its own intrinsics when none are given.
    """
    points = np.asarray(points, np.float32)
    valid = _are_readings(points)
    if is_organised(points) and (camera is None or (camera.height, camera.width) == valid.shape):
        depth = np.where(valid, points[..., 2], np.float32(np.nan))
        return depth, camera or _fit_camera(points)
    camera = camera or _camera_of_scattered(points.reshape(-1, 3))
    points = points[valid]
    pixels = _pixels_of(points, camera)
    depth = np.full(camera.height * camera.width + 1, np.nan, np.float32)
    np.fmin.at(depth, pixels, points[:, 2])
    return depth[:-1].reshape(camera.height, camera.width), camera


def picture_from_cloud(points: Array, values: Array, depth: Array, camera: Camera) -> Array:
    """In each pixel of the cloud's `depth`, the value of the point that it shows, or else 0."""
    if is_organised(points) and values.shape == depth.shape:
        return values
    valid = _are_readings(points)
    points, pixels = points[valid], _pixels_of(points[valid], camera)
    is_shown = points[:, 2] == np.append(depth, np.float32(np.nan))[pixels]
    picture = np.zeros(depth.size, values.dtype)
    picture[pixels[is_shown]] = values[valid][is_shown]
    return picture.reshape(depth.shape)


def is_organised(points: Array) -> bool:
    return points.ndim == 3 and min(points.shape[:2]) > 1


def reprojection_error(points: Array, camera: Camera) -> float:
    """How many pixels from its own the camera puts a typical point of an organised cloud."""
    sample, pixels = _sample(points)
    return float(np.median(np.hypot(*(camera.project(sample) - pixels).T))) if len(sample) else 0.0


def widened_to_hold(points: Array, camera: Camera) -> Camera:
    """The camera with more columns and rows, up to twice as many, if the points need them."""
    size = np.array([camera.width, camera.height])
    slopes = _slopes(points[_are_readings(points)])
    if len(slopes) == 0:
        return camera
    outermost = np.column_stack([slopes[slopes.argmax(axis=0)], np.ones(2)])
    needed = np.nan_to_num(np.rint(camera.project(outermost).diagonal())) + 1
    width, height = needed.clip(size, 2 * size)
    return replace(camera, width=int(width), height=int(height))


def _are_readings(points: Array) -> Array:
    x, y, z = np.moveaxis(points, -1, 0)
    return np.asarray(np.isfinite(x) & np.isfinite(y) & np.isfinite(z) & (z > 0))


def _slopes(points: Array) -> Array:
    """x/z and y/z of those points that a camera could have seen."""
    with np.errstate(over="ignore"):
        slopes = points[:, :2] / points[:, 2:]
    return np.asarray(slopes[np.maximum(*np.abs(slopes).T) < _STEEPEST])


def _sample(points: Array) -> tuple[Array, Array]:
    """Some thousands of the points of an organised cloud, and their pixels as (u, v)."""
    for step in (1 + math.isqrt(points[..., 2].size // 20_000), 1):
        rows, columns = (step * at for at in np.nonzero(_are_readings(points[::step, ::step])))
        if len(rows) >= 2000:
            break
    rows, columns = (at[:: 1 + len(at) // 20_000] for at in (rows, columns))
    return points[rows, columns].astype(np.float64), np.column_stack([columns, rows])


def _fit_camera(points: Array) -> Camera:
    """Least squares on u = fx·x/z + cx and v = fy·y/z + cy, and then on the lens if need be."""
    height, width = points.shape[:2]
    sample, pixels = _sample(points)
    if len(sample) == 0 or not np.ptp(pixels, axis=0).all():
        # There is nothing to fit, and nothing that a wrong camera could misplace.
        return Camera(width, height, width, width, width / 2, height / 2)
    x, y = (sample[:, :2] / sample[:, 2:]).clip(-1e3, 1e3).T
    r2, one = x * x + y * y, np.ones_like(x)
    # What k1, k2, p1, p2 and k3 each add to x and to y.
    lens_x = [x * r2, x * r2**2, 2 * x * y, r2 + 2 * x * x, x * r2**3]
    lens_y = [y * r2, y * r2**2, r2 + 2 * y * y, 2 * x * y, y * r2**3]
    best, least = None, np.inf
    for terms in (0, 5):
        across, down = (
            np.linalg.lstsq(np.column_stack([slope, one, *lens[:terms]]), pixel, rcond=None)[0]
            for slope, lens, pixel in ((x, lens_x, pixels[:, 0]), (y, lens_y, pixels[:, 1]))
        )
        (fx, cx), (fy, cy) = np.round([across[:2], down[:2]], _DECIMALS).tolist()
        if min(fx, fy) > 0:
            distortion = tuple(((across[2:] / fx + down[2:] / fy) / 2).tolist())
            camera = Camera(width, height, fx, fy, cx, cy, distortion)
            error = np.sqrt(((camera.project(sample) - pixels) ** 2).mean(axis=0)).max()
            if error <= min(least / 2, _MAX_REPROJECTION_ERROR):
                best, least = camera, error
        if least < _NEGLIGIBLE_ERROR:
            break
    if best is None:
        raise InputError(
            f"the cloud does not fit a camera at its origin; {_OPTICAL_FRAME}, with the intrinsics "
            "given if the lens is unusual"
        )
    return best


def _camera_of_scattered(points: Array) -> Camera:
    """The camera whose pixels the points still keep to, or else one that suits their spacing."""
    slopes = _slopes(points[_are_readings(points)])
    with np.errstate(invalid="ignore"):
        measured = np.count_nonzero(np.isfinite(points[:, 2]) & (points[:, 2] != 0))
    if len(slopes) < measured / 2:
        raise InputError(f"most of the cloud lies behind or beside its origin; {_OPTICAL_FRAME}")
    if len(slopes) < 16:
        return Camera(2, 2, 1.0, 1.0, 0.5, 0.5)
    across, down = (np.sort(column).astype(np.float64) for column in slopes.T)
    columns, rows = _grid(across), _grid(down)
    if columns is None or rows is None:
        pitch = _PIXEL_IN_SPACINGS * _spacing(slopes)
        pitch = max(pitch, max(np.ptp(across), np.ptp(down)) / (_LONGEST_SIDE - 2), 1e-6)
        columns, rows = _cover(across, pitch), _cover(down, pitch)
    (width, fx, cx), (height, fy, cy) = columns, rows
    return Camera(width, height, fx, fy, cx, cy)


def _grid(slopes: Array) -> tuple[int, float, float] | None:
    """The pixels, focal length and centre of one axis, if its sorted slopes come in even steps."""
    gaps = np.diff(slopes)
    rank = math.isqrt(len(slopes)) // 4  # Any image has more columns, and more rows, than this.
    starts = np.append(0, np.flatnonzero(gaps > np.partition(gaps, -rank)[-rank] / 2) + 1)
    if not rank < len(starts) <= min(_LONGEST_SIDE, len(slopes) // 4):
        return None
    counts = np.diff(starts, append=len(slopes))
    centres = np.add.reduceat(slopes, starts) / counts
    steps = np.diff(centres)
    pixels = np.append(0, np.cumsum(np.rint(steps / np.median(steps))))
    if pixels[-1] >= _LONGEST_SIDE:
        return None
    focal, centre = np.polyfit(centres, pixels, 1).round(_DECIMALS).tolist()
    if focal <= 0 or np.std(focal * slopes + centre - np.repeat(pixels, counts)) > _OFF_GRID:
        return None
    return int(pixels[-1]) + 1, focal, centre


def _spacing(slopes: Array) -> float:
    """Between neighbours, from how many share a cell. Gaps and strays do not count."""
    low, high = np.percentile(slopes[:: 1 + len(slopes) // 20_000], (2, 98), axis=0)
    cell = max(8 * math.sqrt(np.prod(high - low) / len(slopes)), 1e-6)
    columns, rows = np.floor((slopes + _STEEPEST) / cell).astype(np.int64).T
    counts = np.unique(rows << 32 | columns, return_counts=True)[1]
    return cell / math.sqrt(np.median(np.repeat(counts, counts)))


def _cover(slopes: Array, pitch: float) -> tuple[int, float, float]:
    return math.ceil(np.ptp(slopes) / pitch) + 1, 1 / float(pitch), float(-slopes[0] / pitch)


def _pixels_of(points: Array, camera: Camera) -> Array:
    """Each point's index in the flattened image; one past its end for those outside."""
    outside, size = camera.width * camera.height, (camera.width, camera.height)
    # Far outside the image, a lens's polynomial folds back into it.
    reach = 1.1 * np.abs(camera.rays()).max() if camera.distortion else np.inf
    indices = np.full(len(points), outside)
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK].astype(np.float64)
        u, v = np.rint(camera.project(block)).T
        inside = (u >= 0) & (u < size[0]) & (v >= 0) & (v < size[1])
        inside &= np.maximum(*np.abs(block[:, :2]).T) <= reach * block[:, 2]
        indices[start : start + _BLOCK][inside] = v[inside] * camera.width + u[inside]
    return indices
