"""Fisheye lenses in OpenCV's rational model, and lenses that cannot be."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera

_WIDEST = 12.0  # The image's width over the focal length: a pinhole that sees 160°.
_LEAST_SPREAD = 0.7  # Of a pinhole's rays. The strongest pincushion is far from it.
_MOST_TANGENTIAL = 0.1
_FISHEYE_ERROR = 0.1  # Pixels.


@lru_cache(maxsize=8)
def check_lens(camera: Camera) -> None:
    if min(camera.fx, camera.fy) * _WIDEST < max(camera.width, camera.height):
        raise InputError(
            f"a focal length of {min(camera.fx, camera.fy):g} cannot be in pixels; if it is in "
            "millimetres, divide it by a pixel's size in millimetres"
        )
    if not any(camera.distortion):
        return
    pixels = np.mgrid[0:1:17j, 0:1:17j].reshape(2, -1).T * (camera.width - 1, camera.height - 1)
    rays = np.column_stack([camera.rays_at(pixels), np.ones(len(pixels))])
    shrunk = np.hypot(*rays[:, :2].T) < _LEAST_SPREAD * np.hypot(
        *((pixels - (camera.cx, camera.cy)) / (camera.fx, camera.fy)).T
    )
    is_sound = (np.hypot(*(camera.project(rays) - pixels).T) < 0.5) & ~shrunk
    # Whole numbers are what decimal commas leave. A good calibration may fold in the very corners.
    is_whole = all(number == round(number) for number in camera.distortion)
    if (
        is_whole
        or max(map(abs, camera.distortion[2:4])) > _MOST_TANGENTIAL
        or is_sound.mean() < 0.9
    ):
        numbers = ", ".join(f"{number:g}" for number in camera.distortion)
        raise InputError(
            f"no lens has the distortion {numbers}; the order is k1, k2, "
            "p1, p2, k3, with a point for decimals"
        )


@lru_cache(maxsize=8)
def from_fisheye(pinhole: Camera, coefficients: tuple[float, ...]) -> Camera:
    """The same lens as Kannala and Brandt's k1 to k4 describe, all over the image."""
    if any(coefficients[4:]):
        raise InputError(f"a fisheye lens has 4 coefficients, not {len(coefficients)}")
    corner = np.hypot(
        max(pinhole.cx, pinhole.width - pinhole.cx) / pinhole.fx,
        max(pinhole.cy, pinhole.height - pinhole.cy) / pinhole.fy,
    )
    angles = np.linspace(0.001, 1.35, 400)
    seen = angles * np.polyval([*coefficients[:4][::-1], 1.0], angles**2)
    count = int(np.argmax(seen > corner)) + 1
    radii, seen = np.tan(angles[:count]), seen[:count]
    powers = radii[:, None] ** (2, 4, 6)
    # seen / radius = (1 + k1 r² + k2 r⁴ + k3 r⁶) / (1 + k4 r² + k5 r⁴ + k6 r⁶) is linear in the k.
    system = np.hstack([radii[:, None] * powers, -seen[:, None] * powers])
    k = np.linalg.lstsq(system, seen - radii, rcond=None)[0]
    errors = radii * (1 + powers @ k[:3]) / (1 + powers @ k[3:]) - seen
    if count == 1 or not abs(errors).max() * pinhole.fx < _FISHEYE_ERROR:
        raise InputError(
            "this fisheye lens sees over 150° from corner to corner; rectify the image"
        )
    return replace(pinhole, distortion=(*k[:2].tolist(), 0.0, 0.0, *k[2:].tolist()))
