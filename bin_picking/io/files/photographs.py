"""Photographs from files."""

from pathlib import Path

import cv2
import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.files.images import read_image


def read_grey(path: Path) -> Array:
    """8-bit grey. What is transparent becomes white, as it is on paper."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("not a file; name each picture")
        pixels = read_image(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return as_grey(pixels, blue_first=True)


def as_grey(pixels: Array, blue_first: bool) -> Array:
    """8-bit grey from any depth, and from one, three or four channels."""
    pixels = np.atleast_3d(pixels)
    colour = _eight_bits(pixels[..., : 3 if pixels.shape[2] >= 3 else 1])
    order = cv2.COLOR_BGR2GRAY if blue_first else cv2.COLOR_RGB2GRAY
    grey = cv2.cvtColor(colour, order) if colour.shape[2] == 3 else colour[..., 0]
    if pixels.shape[2] in (2, 4) and pixels[..., -1].any():  # Some cameras leave alpha at 0.
        return 255 - cv2.multiply(255 - grey, _eight_bits(pixels[..., -1]), scale=1 / 255)
    return grey


def _eight_bits(values: Array) -> Array:
    """Scaled by the brightest, since 16-bit files often hold 10 or 12 bits."""
    if values.dtype != np.uint8:
        values = np.nan_to_num(values.astype(np.float32), posinf=0).clip(0)
        values = (values * (255 / max(float(values.max()), 1e-9))).round()
    return np.ascontiguousarray(values, np.uint8)
