"""Image files. One is decoded only once its header has shown that it is within the limits."""

import re
import struct
import zlib
from pathlib import Path

import cv2
import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.limits import check_byte_count, check_image_size, check_png_size
from bin_picking.io.outputs import DRAWN_BY, PICTURE, check_output
from bin_picking.io.whole_files import write_whole

_DAMAGED = "not a whole PNG, JPEG, WebP, TIFF or BMP picture; save or copy it again"
_JPEG_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")  # One that has a length.
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_MOST_JPEG_SEGMENTS = 10_000
_NETPBM = re.compile(rb"P[1-6Ff](?:\s|#.*\n)+(\d{1,12})(?:\s|#.*\n)+(\d{1,12})\s")
_TIFF_INTEGERS = {1: "B", 3: "H", 4: "I", 6: "B", 8: "H", 9: "I", 16: "Q", 17: "Q"}
_WIDTH, _HEIGHT, _BITS, _CHANNELS, _TILE_WIDTH, _TILE_HEIGHT = 256, 257, 258, 277, 322, 323


def read_image(path: Path) -> Array:
    """The pixels as they are stored, with colours in OpenCV's order. Errors do not name `path`."""
    check_byte_count(path.stat().st_size)
    data = path.read_bytes()
    try:
        _check_header(data)
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except (struct.error, OverflowError, cv2.error):
        pixels = None
    if pixels is None:
        raise InputError(_DAMAGED)
    return pixels


def _check_header(data: bytes) -> None:
    """OpenCV goes by a file's content, not its name, and would allocate for 2**30 pixels."""
    if data.startswith(b"\x89PNG"):
        check_png_size(data[:24])
    elif data.startswith((b"II", b"MM")):
        _check_tiff(data)
    elif data.startswith(b"\xff\xd8"):
        check_image_size(*_jpeg_size(data))
    elif data.startswith(b"RIFF"):
        check_image_size(*_webp_size(data))
    elif data.startswith(b"BM"):
        layout = "<HH" if data[14:18] == b"\x0c\0\0\0" else "<ii"
        check_image_size(*map(abs, struct.unpack_from(layout, data, 18)))
    elif data.startswith(b"GIF8"):
        check_image_size(*struct.unpack_from("<HH", data, 6))
    elif match := _NETPBM.match(data[:4096]):
        check_image_size(int(match[1]), int(match[2]))
    else:
        raise InputError(_DAMAGED)


def _check_tiff(data: bytes) -> None:
    order = "<" if data.startswith(b"II") else ">"

    def number(kind: str, at: int) -> int:
        return int(struct.unpack_from(order + kind, data, at)[0])

    # BigTIFF differs only in the widths of its counts and offsets.
    counter, offset, word = ("Q", "Q", 8) if number("H", 2) == 43 else ("H", "I", 4)
    directory = number(offset, word)
    first, step = directory + struct.calcsize(counter), 4 + 2 * word
    tags = dict.fromkeys((_WIDTH, _HEIGHT, _BITS, _CHANNELS, _TILE_WIDTH, _TILE_HEIGHT), 1)
    for at in range(first, first + step * min(number(counter, directory), 2**16), step):
        tag, kind = number("H", at), _TIFF_INTEGERS.get(number("H", at + 2))
        if tag in tags and kind:
            is_inline = number(offset, at + 4) * struct.calcsize(kind) <= word
            place = at + 4 + word if is_inline else number(offset, at + 4 + word)
            tags[tag] = max(tags[tag], number(kind, place))
    for width, height in ((_WIDTH, _HEIGHT), (_TILE_WIDTH, _TILE_HEIGHT)):
        check_image_size(tags[width], tags[height])
        check_byte_count(tags[width] * tags[height] * tags[_CHANNELS] * tags[_BITS] // 8)


def _jpeg_size(data: bytes) -> tuple[int, int]:
    at = 2
    for _ in range(_MOST_JPEG_SEGMENTS):
        if not (marker := _JPEG_MARKER.search(data, at)):
            break
        if marker[1][0] in _JPEG_FRAMES:
            height, width = struct.unpack_from(">HH", data, marker.end() + 3)
            return width, height
        at = marker.end() + struct.unpack_from(">H", data, marker.end())[0]
    raise InputError(_DAMAGED)


def _webp_size(data: bytes) -> tuple[int, int]:
    if data[8:16] == b"WEBPVP8X":
        return int.from_bytes(data[24:27], "little") + 1, int.from_bytes(data[27:30], "little") + 1
    if data[8:16] == b"WEBPVP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    if data[8:16] == b"WEBPVP8 ":
        width, height = struct.unpack_from("<HH", data, 26)
        return width & 0x3FFF, height & 0x3FFF
    raise InputError(_DAMAGED)


def save_picture(path: Path, picture: Array) -> None:
    """As PNG or JPEG, with the comment that lets a later drawing replace it."""
    path = check_output(path, PICTURE)
    data = cv2.imencode(path.suffix, picture)[1].tobytes()
    if data.startswith(b"\x89PNG"):
        chunk = b"tEXtComment\0" + DRAWN_BY
        comment = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        at = 33  # Past the signature and the header.
    else:
        comment = b"\xff\xfe" + struct.pack(">H", len(DRAWN_BY) + 2) + DRAWN_BY
        at = 4 + struct.unpack_from(">H", data, 4)[0]  # Past JFIF's segment, which must be first.
    write_whole(path, data[:at] + comment + data[at:])
