"""Depth images and point clouds from files."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry import clouds
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array
from bin_picking.geometry.scan import Scan
from bin_picking.io import limits
from bin_picking.io.arrays import open_archive, read_array
from bin_picking.io.files import cameras
from bin_picking.io.files.clouds import read_pcd, read_ply
from bin_picking.io.files.depth_units import choose_scale, in_metres
from bin_picking.io.files.images import read_image

_log = logging.getLogger(__name__)

_SUFFIXES = (".npy", ".npz", ".png", ".tif", ".tiff", ".pcd", ".ply")
_PICTURE_SUFFIXES = (".jpg", ".jpeg", ".bmp", ".webp", ".gif")
_EMBEDDED_MATRIX_KEYS = ("K", "cam_K", "camera_matrix", "intrinsics")
_COLOUR = "this is a colour picture, not a depth image; save the depth itself, in 16 bits or floats"
_MOST_DISAGREEMENT = 2.0  # Pixels between a cloud and the intrinsics given for it.


class _Contents(NamedTuple):
    values: Array  # Depth (H, W), or points (H, W, 3) or (N, 3).
    is_cloud: bool
    grey: Array | None = None
    matrix: Array | None = None


def read_scan(
    path: str | Path, camera_file: str | Path | None = None, depth_scale: float | None = None
) -> Scan:
    """Read .npy, .npz, 16-bit PNG, TIFF, PCD or PLY. `depth_scale` is in metres per unit.

    What had to be inferred is logged as a warning, which a command shows on standard error.
    """
    path = Path(path)
    with _naming(path):
        contents = _read(path)
    values, grey = contents.values, None
    camera = _given_camera(path, contents, camera_file)
    if depth_scale is None and camera_file is not None and values.dtype.kind != "f":
        depth_scale = cameras.read_depth_scale(camera_file)
    with _naming(path):
        if contents.is_cloud:
            values, camera, grey = _from_cloud(path, contents, camera)
        if camera is None:
            raise InputError("a depth image needs the camera's intrinsics; give --camera FILE")
        scale = choose_scale(values, depth_scale)
    if depth_scale is None and scale not in (None, 1.0):
        _log.warning("%s: depth taken as millimetres; --depth-scale overrides this", path)
    depth = in_metres(values, scale or 1.0)
    if np.isnan(depth).all():
        stored = contents.values[..., 2] if contents.is_cloud else contents.values
        if (np.isfinite(stored) & (stored < 0)).any():
            _log.warning("%s: no depth is positive; z must point away from the camera", path)
    return Scan(depth, camera, intensity=grey)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _given_camera(path: Path, contents: _Contents, camera_file: str | Path | None) -> Camera | None:
    values, embedded = contents.values, {"K": contents.matrix}
    if camera_file is None and contents.matrix is None:
        return None
    if contents.is_cloud and not clouds.is_organised(values):
        if camera_file is None:
            return cameras.cloud_camera_from_values(embedded, values, path)
        return cameras.read_cloud_camera(camera_file, values)
    height, width = values.shape[:2]
    if camera_file is None:
        return cameras.camera_from_values(embedded, (width, height), path)
    return cameras.read_camera(camera_file, width, height)


def _from_cloud(
    path: Path, contents: _Contents, given: Camera | None
) -> tuple[Array, Camera, Array | None]:
    points, grey = contents.values, contents.grey
    depth, camera = clouds.depth_from_cloud(points, given)
    if not clouds.is_organised(points) and given is None:
        _log.warning(
            "%s: the cloud has no rows, so pixels are those of a %d×%d image made to fit it; "
            "--camera overrides this",
            *(path, camera.width, camera.height),
        )
    elif not clouds.is_organised(points):
        if np.isnan(depth).all() and (np.isfinite(points[:, 2]) & (points[:, 2] != 0)).any():
            raise InputError(
                "no point is in the camera's view; the cloud must be in the optical frame "
                "(z forward, x right, y down)"
            )
    elif given and (error := clouds.reprojection_error(points, given)) > _MOST_DISAGREEMENT:
        _log.warning(
            "%s: the intrinsics put the points %.0f pixels from where the cloud has them; leave "
            "them out, and the cloud's own are used",
            *(path, error),
        )
    if grey is not None:
        grey = clouds.picture_from_cloud(points, grey, depth, camera)
    return depth, camera, grey


def _read(path: Path) -> _Contents:
    suffix = path.suffix.lower()
    try:
        if not path.is_file():
            raise InputError("this is a folder" if path.is_dir() else "no such file")
        if suffix in _PICTURE_SUFFIXES:
            raise InputError(_COLOUR)
        if suffix not in _SUFFIXES:
            raise InputError(f"unknown kind of file; use {', '.join(_SUFFIXES)}")
        limits.check_byte_count(size := path.stat().st_size, limits.MOST_FILE_BYTES)
        with path.open("rb") as file:
            if suffix in (".npy", ".npz"):
                return _read_numpy(file, size)
            if suffix in (".pcd", ".ply"):
                points, grey = read_pcd(file) if suffix == ".pcd" else read_ply(file)
                return _Contents(points, True, grey)
        image = read_image(path)
        # OpenCV reverses the channels, which in a float image are x, y and z.
        return _interpret(image[..., ::-1] if image.ndim == 3 else image)
    except InputError:
        raise
    except OSError as error:
        raise InputError(error.strerror or f"cannot be read as {suffix}") from None
    except Exception as error:  # The decoders raise all kinds of things for a damaged file.
        reason = str(error).partition("\n")[0].rstrip(".") or "it is damaged"
        raise InputError(
            f"cannot be read as {suffix}: {reason:.200}; save or copy it again"
        ) from None


def _read_numpy(file: BinaryIO, size: int) -> _Contents:
    is_archive = file.read(2) == b"PK"
    file.seek(0)
    if not is_archive:
        return _interpret(read_array(file, size, _check_shape))
    with open_archive(file) as archive:
        key = next((key for key in _EMBEDDED_MATRIX_KEYS if key in archive.members), None)
        others = [name for name in archive.members if name != key]
        if "depth" not in others and len(others) != 1:
            raise InputError(f"no array is named 'depth' among {others!r:.200}; name one so")
        values = archive.read("depth" if "depth" in others else others[0], _check_shape)
        matrix = archive.read(key, _check_matrix_shape) if key else None
    return _interpret(values)._replace(matrix=matrix)


def _check_matrix_shape(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > 2**16:
        raise InputError(f"its camera matrix is {shape}; save one of 3×3")


def _check_shape(shape: tuple[int, ...]) -> None:
    sides = [side for side in shape if side != 1]
    if len(sides) == 2 and sides[1] == 3:
        limits.check_point_count(sides[0])
    elif len(sides) >= 2:
        limits.check_image_size(sides[1], sides[0])


def _interpret(values: Array) -> _Contents:
    """Tell depth from points by the array's shape."""
    is_float = values.dtype.kind == "f"
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[..., 0]
    elif values.ndim == 3 and values.shape[0] == 1 and values.shape[2] > 4:
        values = values[0]
    is_cloud = is_float and values.ndim in (2, 3) and values.shape[-1] == 3
    if values.ndim == 3 and values.shape[2] in (3, 4) and not is_cloud:
        raise InputError(_COLOUR)
    if values.dtype.kind not in "fiu" or values.size == 0 or not (is_cloud or values.ndim == 2):
        raise InputError(
            f"expected numbers in rows and columns, not {values.dtype!s:.60} {values.shape}"
        )
    if not is_cloud:
        limits.check_image_size(values.shape[1], values.shape[0])
        return _Contents(values, False)
    with np.errstate(over="ignore", invalid="ignore"):
        points = values.astype(np.float32, copy=False)
    if not clouds.is_organised(points):
        return _Contents(points.reshape(-1, 3), True)
    if (points >= 0).all():  # As colours are, and the points of a view off to one side.
        try:
            clouds.depth_from_cloud(points)
        except InputError:
            raise InputError(_COLOUR) from None
    return _Contents(points, True)
