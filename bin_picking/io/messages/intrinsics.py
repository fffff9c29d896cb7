"""The camera that a sensor_msgs/CameraInfo describes."""

import re
from dataclasses import replace

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.lenses import check_lens, from_fisheye
from bin_picking.io.limits import check_image_size
from bin_picking.io.messages import Message

# OpenCV's model, under the names that drivers give it.
_RADIAL_MODELS = (
    "",
    "plumbbob",
    "rationalpolynomial",
    "brownconrady",
    "radtan",
    "opencv",
    "pinhole",
)
_FISHEYE_MODELS = ("equidistant", "fisheye", "kannalabrandt4")  # No pinholes, even with D = 0.


def camera_from_msg(info: Message, distorted: bool = True) -> Camera:
    """The camera of the driver's images, after its region of interest and its binning.

    K and D describe an image that is still distorted. P, where the driver fills it in, describes
    a rectified one.
    """
    matrix, projection = _numbers(info, "k"), _numbers(info, "p")
    if not distorted and projection[0]:
        fx, _, cx, _, _, fy, cy = projection[:7]
    else:
        fx, _, cx, _, fy, cy = matrix[:6]
    if fx == 0:
        raise InputError("the CameraInfo has no focal length; calibrate the camera")
    across, down, roi = max(1, info.binning_x), max(1, info.binning_y), info.roi
    width, height = (roi.width or info.width) // across, (roi.height or info.height) // down
    if width * height == 0:
        raise InputError(f"the CameraInfo describes an image of {width}×{height} pixels")
    check_image_size(width, height)
    camera = Camera(
        width,
        height,
        fx / across,
        fy / down,
        (cx - roi.x_offset - (across - 1) / 2) / across,
        (cy - roi.y_offset - (down - 1) / 2) / down,
    )
    check_lens(camera := _with_lens(camera, info) if distorted else camera)
    return camera


def _with_lens(pinhole: Camera, info: Message) -> Camera:
    coefficients = tuple(_numbers(info, "d"))
    model = re.sub(r"[\W_]", "", info.distortion_model.lower())
    if not np.isfinite(coefficients).all():
        raise InputError("the lens's coefficients must be finite")
    if model in _FISHEYE_MODELS:
        return from_fisheye(pinhole, coefficients)
    if not any(coefficients):
        return pinhole
    if model not in _RADIAL_MODELS:
        raise InputError(
            f"the lens model {info.distortion_model!r:.40} is not supported; use rectified images"
        )
    # OpenCV's longer models will do if their further terms are unused.
    return replace(pinhole, distortion=coefficients if any(coefficients[8:]) else coefficients[:8])


def _numbers(info: Message, name: str) -> list[float]:
    values = getattr(info, name if hasattr(info, name) else name.upper())  # ROS 1 has capitals.
    return list(np.asarray(values, float).tolist())
