"""Intrinsics as calibration tools and data sets write them."""

import logging
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.clouds import widened_to_hold
from bin_picking.geometry.poses import Array
from bin_picking.io.documents import parse_documents, read_text
from bin_picking.io.files.camera_keys import DISTORTION, PROJECTION, CameraKeys
from bin_picking.io.limits import check_image_size
from bin_picking.io.messages.intrinsics import camera_from_msg
from bin_picking.io.schema import closest

_log = logging.getLogger(__name__)

_FORMS = "a camera file of ROS, OpenCV, Open3D or BOP, or a 3×3 matrix as text"
_LONGEST_MATRIX = 2**16  # Characters.
_SAME = 0.5  # Pixels.
_OFF_CENTRE = 0.15  # Of the image. No lens is mounted this badly.


def read_camera(path: str | Path, width: int, height: int) -> Camera:
    """The camera that took an image of this size."""
    return camera_from_values(_read_values(Path(path)), (width, height), path)


def read_cloud_camera(path: str | Path, points: Array) -> Camera:
    """The camera that took an unorganised cloud, which has no size to go by."""
    return cloud_camera_from_values(_read_values(Path(path)), points, path)


def read_depth_scale(path: str | Path) -> float | None:
    """Metres per unit of the depth image, where a BOP file states it (in millimetres)."""
    scale = _read_values(Path(path)).get("depth_scale")
    if isinstance(scale, str):  # As YAML leaves 1e-1.
        scale = float(scale) if re.fullmatch(r"\d+\.?\d*[eE][-+]?\d+", scale) else None
    return scale * 1e-3 if isinstance(scale, int | float) and 0 < scale < 1e9 else None


def cloud_camera_from_values(values: dict[str, Any], points: Array, path: str | Path) -> Camera:
    camera = camera_from_values(values, None, path)
    if CameraKeys(values).size() is None:
        camera = widened_to_hold(points.reshape(-1, 3), camera)
        check_image_size(camera.width, camera.height)
    return camera


def camera_from_values(
    values: dict[str, Any], size: tuple[int, int] | None, path: str | Path
) -> Camera:
    """`values` came from `path`. `size` is the image's width and height, if there is an image."""
    try:
        camera = _camera(values, size, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    centre = np.array([camera.cx / camera.width, camera.cy / camera.height])
    if CameraKeys(values).size() is None and abs(centre - 0.5).max() > _OFF_CENTRE:
        _log.warning(
            "%s: the principal point (%g, %g) is far from the middle of a %d×%d image; unless that "
            "was cropped, give the intrinsics for this resolution",
            *(path, camera.cx, camera.cy, camera.width, camera.height),
        )
    return camera


def _camera(values: dict[str, Any], size: tuple[int, int] | None, path: str | Path) -> Camera:
    keys = CameraKeys(values)
    matrix, distortion = _matrix(keys, path), keys.distortion()
    if len(matrix) != 9:
        key = _misspelling(values, "camera_matrix")
        cure = f"did you mean 'camera_matrix' for {key!r}?" if key else f"expected {_FORMS}"
        raise InputError(f"no 3×3 camera matrix; {cure}")
    if not np.allclose(matrix[[3, 6, 7, 8]], (0, 0, 0, 1)):
        raise InputError("the camera matrix must read fx 0 cx, 0 fy cy, 0 0 1, row by row")
    fx, skew, cx, _, fy, cy = matrix[:6].tolist()
    Camera(1, 1, fx, fy, cx, cy)  # Refuses numbers that no camera has.
    if not abs(skew * cy / fy) < _SAME:
        raise InputError(f"a skew of {skew:g} is not supported; calibrate with none")
    model, stated = keys.model(), keys.size()
    keys.check_all_read()
    width, height = stated or size or (max(2, round(2 * cx + 1)), max(2, round(2 * cy + 1)))
    # Some drivers state their binning, although the size and the matrix allow for it already.
    readout = {} if size and stated in (size, None) else values
    roi = CameraKeys(readout["roi"] if isinstance(readout.get("roi"), dict) else {})
    info = SimpleNamespace(
        width=width,
        height=height,
        k=matrix,
        p=[0],
        d=distortion,
        distortion_model=model,
        binning_x=CameraKeys(readout).whole("binningx"),
        binning_y=CameraKeys(readout).whole("binningy"),
        roi=SimpleNamespace(
            x_offset=roi.whole("xoffset"),
            y_offset=roi.whole("yoffset"),
            width=roi.whole("width"),
            height=roi.whole("height"),
        ),
    )
    camera = camera_from_msg(info)
    if size and (camera.width, camera.height) != size:
        # Scaling the intrinsics would be a guess: a cropped image and a shrunken one look alike.
        raise InputError(
            f"calibrated for {camera.width}×{camera.height} pixels, but the image is "
            f"{size[0]}×{size[1]}; give this resolution's intrinsics, or state binning_x and "
            "binning_y if the image was shrunk, and roi if it was cropped"
        )
    return camera


def _matrix(keys: CameraKeys, path: str | Path) -> Array:
    """K describes the raw image, and P the rectified one. With no lens, the image is the latter."""
    raw, projection = keys.matrix(), keys.numbers(*PROJECTION)
    if len(projection) != 12 or projection[8:11].tolist() != [0, 0, 1]:
        return raw
    rectified = projection.reshape(3, 4)[:, :3].ravel()
    if len(raw) == 0 or not keys.has(*DISTORTION):
        return rectified
    if len(raw) == 9 and abs(raw - rectified).max() > _SAME:
        cure = "for a rectified image, delete the distortion coefficients"
        if not keys.distortion().any() and keys.model() not in ("fisheye", "equidistant"):
            raise InputError(f"K and P differ, though there is no distortion; {cure}, or else P")
        _log.warning("%s: K and D are used, and not P; %s", path, cure)
    return raw


def _misspelling(values: dict[str, Any], right: str) -> str | None:
    keys = [key for key in values if isinstance(key, str) and key != right][:100]
    return next((key for key in keys if closest(key, [right], likeness=0.8)), None)


def _read_values(path: Path) -> dict[str, Any]:
    text = read_text(path)
    bare = re.sub(r"#[^\r\n]*", "", text[:_LONGEST_MATRIX])
    if len(text) <= _LONGEST_MATRIX and re.fullmatch(r"[-+.\deE\s,;\[\]]*", bare):
        return {"K": re.findall(r"[-+.\deE]+", bare)}
    # OpenCV's FileStorage writes a directive and tags that are not standard YAML.
    values, *_ = parse_documents(re.sub(r"^%YAML:[^\r\n]*|!!opencv-matrix", "", text), path) or [0]
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected {_FORMS}")
    # BOP's scene_camera.json has an entry for each image.
    frames = [frame for frame in values.values() if isinstance(frame, dict) and "cam_K" in frame]
    for key in ("cam_K", "depth_scale"):
        if any(frame[key] != frames[0].get(key) for frame in frames if key in frame):
            raise InputError(f"{path}: {key} differs between its images; keep this image's entry")
    return frames[0] if frames else values
