"""Image files. One is decoded only once its header has shown that it is within the limits."""

import io
import warnings
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, PngImagePlugin, TiffImagePlugin

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.limits import MOST_PIXELS, check_byte_count, check_image_size
from bin_picking.io.outputs import DRAWN_BY, PICTURE, check_output
from bin_picking.io.whole_files import replacing

_DAMAGED = "not a whole PNG, JPEG, WebP, TIFF or BMP picture; save or copy it again"
_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "PPM")
_WIDTH, _HEIGHT, _BITS, _CHANNELS, _TILE_WIDTH, _TILE_HEIGHT = 256, 257, 258, 277, 322, 323


def read_image(path: Path) -> Array:
    """The pixels as they are stored, with colours in OpenCV's order. Errors do not name `path`."""
    check_byte_count(path.stat().st_size)
    data = path.read_bytes()
    try:
        _check_header(data)
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except InputError:
        raise
    except Exception:  # Pillow and OpenCV raise whatever a damaged file provokes.
        pixels = None
    if pixels is None:
        raise InputError(_DAMAGED)
    return pixels


def _check_header(data: bytes) -> None:
    """OpenCV goes by a file's content, not its name, and would allocate for 2**30 pixels."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of sizes and tags, for which we have our own limits.
        if data.startswith((b"II", b"MM")):
            return _check_tiff(data)
        try:
            check_image_size(*Image.open(io.BytesIO(data), formats=_FORMATS).size)
        except Image.DecompressionBombError:
            raise InputError(f"it is past the limit of {MOST_PIXELS:,} pixels; crop it") from None


def _check_tiff(data: bytes) -> None:
    """By its tags alone, since Pillow does not open every depth camera's kind of pixel."""
    # Pillow knows BigTIFF only by its little-endian mark.
    header = b"II+\0" + data[4:16] if b"+" in data[2:4] else data[:8]
    tags, file = TiffImagePlugin.ImageFileDirectory_v2(header, data[:2]), io.BytesIO(data)
    file.seek(tags.next)
    tags.load(file)
    bits = int(np.max(tags.get(_BITS, 1))) * tags.get(_CHANNELS, 1)
    for sides in ((_WIDTH, _HEIGHT), (_TILE_WIDTH, _TILE_HEIGHT)):
        width, height = (tags.get(side, 1) for side in sides)
        check_image_size(width, height)
        check_byte_count(width * height * bits // 8)


def save_picture(path: Path, picture: Array) -> None:
    """BGR, as PNG or JPEG, with the comment that lets a later drawing replace it."""
    path, text = check_output(path, PICTURE), PngImagePlugin.PngInfo()
    text.add_text("Comment", DRAWN_BY)
    options = {"pnginfo": text, "compress_level": 1, "comment": DRAWN_BY, "quality": 95}
    with replacing(path) as file:
        kind = Image.registered_extensions()[path.suffix.lower()]
        Image.fromarray(picture[..., ::-1]).save(file, kind, **options)
