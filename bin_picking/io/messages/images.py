"""The pixels of a sensor_msgs/Image or CompressedImage."""

import struct

import cv2
import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.limits import check_image_size, check_png_size
from bin_picking.io.messages import Message

# The type of a channel, and how many a pixel has.
ENCODINGS = {
    "32FC1": ("f4", 1),
    "64FC1": ("f8", 1),
    "32SC1": ("i4", 1),
    "16UC1": ("u2", 1),
    "mono16": ("u2", 1),
    "mono8": ("u1", 1),
    "8UC1": ("u1", 1),
    "bgr8": ("u1", 3),
    "rgb8": ("u1", 3),
    "bgra8": ("u1", 4),
    "rgba8": ("u1", 4),
}
DEPTH_ENCODINGS = ("16UC1", "mono16", "32FC1", "64FC1")
_EIGHT_BIT_ENCODINGS = ("mono8", "8UC1")
_QUANTISATION = struct.Struct("<iff")  # Unused, then A and B of depth = A / (value − B).
_RVL_SIZE = struct.Struct("<II")


def image_from_msg(image: Message) -> Array:
    """The pixels, (H, W) or (H, W, channels), whatever the rows' padding and the byte order."""
    if image.encoding not in ENCODINGS:
        raise InputError(
            f"cannot read an image encoded as {image.encoding!r:.40}, only {', '.join(ENCODINGS)}"
        )
    check_image_size(image.width, image.height)
    kind, channels = ENCODINGS[image.encoding]
    stored = np.dtype((">" if image.is_bigendian else "<") + kind)
    row = image.width * channels * stored.itemsize
    if image.step < row or len(image.data) < image.height * image.step:
        raise InputError(
            f"a {image.width}×{image.height} {image.encoding} image cannot have rows of "
            f"{image.step} bytes and {len(image.data)} bytes in all"
        )
    rows = np.frombuffer(image.data, np.uint8, image.height * image.step)
    # A bag's data is read-only and unaligned, and for that Numba would compile each kernel anew.
    pixels = np.require(rows.reshape(image.height, image.step)[:, :row], None, ["C", "W"])
    shape = (image.height, image.width, channels)[: 2 if channels == 1 else 3]
    return pixels.ravel().view(stored).astype(kind, copy=False).reshape(shape)


def optional_image(image: Message | None) -> Array | None:
    return image_from_msg(image) if image is not None and image.height else None


def encoding_of(image: Message) -> str:
    """For a compressed image, the encoding that it had before."""
    if hasattr(image, "encoding"):
        return str(image.encoding)
    return str(image.format.partition(";")[0].strip())


def depth_values(image: Message) -> Array:
    """The numbers (H, W) of a depth image, raw or compressed, in the driver's own unit."""
    encoding = encoding_of(image)
    # Some publishers name only the codec. What is inside shows when it is decoded.
    if encoding not in (*DEPTH_ENCODINGS, *_EIGHT_BIT_ENCODINGS, "png"):
        raise InputError(
            f"{encoding:.40} is not depth; choose a topic in {', '.join(DEPTH_ENCODINGS)}"
        )
    values = image_from_msg(image) if hasattr(image, "encoding") else _decompress(image, encoding)
    if values.size == 0:
        raise InputError("the image has no pixels")
    return values


def _decompress(image: Message, encoding: str) -> Array:
    data, words = memoryview(image.data), image.format.partition(";")[2].split()
    if "compressedDepth" not in words:
        if encoding.endswith("FC1") or {"jpeg", "jpg", "tiff"} & set(words):
            raise InputError(
                f"depth cannot be read from {image.format!r:.60}; use the raw topic, or its "
                "compressedDepth"
            )
        return _png(data)
    codec = " ".join(words[words.index("compressedDepth") + 1 :]) or "png"
    if codec not in ("png", "rvl"):
        raise InputError(f"compressedDepth is read as png or rvl, not {codec!r:.40}")
    if len(data) < _QUANTISATION.size + _RVL_SIZE.size:
        raise InputError(f"{len(data)} bytes are too few for a compressedDepth image")
    payload = data[_QUANTISATION.size :]
    values = _png(payload) if codec == "png" else _rvl(payload)
    if encoding != "32FC1":
        return values  # The header holds junk.
    _, a, b = _QUANTISATION.unpack_from(data)
    if not (0 < a < np.inf and np.isfinite(b)):
        raise InputError(f"the compressedDepth header is damaged: its constants are {a:g}, {b:g}")
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(values > 0, np.float32(a) / (values - np.float32(b)), np.float32(np.nan))


def _png(data: memoryview) -> Array:
    check_png_size(start := bytes(data[:26]))
    if start[25:] != b"\0":  # The colour type.
        raise InputError("the PNG is a colour picture, not depth")
    try:
        values = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        values = None
    if values is None or values.ndim != 2:
        raise InputError("the PNG is damaged")
    return values


def _rvl(data: memoryview) -> Array:
    from bin_picking.io.messages.rvl import decode_rvl  # It needs Numba, which is slow to import.

    width, height = _RVL_SIZE.unpack_from(data)
    check_image_size(width, height)
    return decode_rvl(data[_RVL_SIZE.size :], width * height).reshape(height, width)
