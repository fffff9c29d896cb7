"""How large an input may be. A reader checks the size that it is told, before it allocates."""

import struct

from bin_picking.errors import InputError

MOST_PIXELS = 2**25  # 33 million: six times the frame of the largest depth cameras.
LONGEST_SIDE = 2**14
MOST_POINTS = MOST_PIXELS
MOST_RECORD_BYTES = 2**29  # Of one message or chunk in a bag, once it is decompressed.

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


def check_image_size(width: int, height: int) -> None:
    if max(width, height) > LONGEST_SIDE or width * height > MOST_PIXELS:
        raise InputError(
            f"an image of {width}×{height} is past the limit of {MOST_PIXELS:,} pixels and "
            f"{LONGEST_SIDE:,} a side; crop it or bin its pixels"
        )


def check_point_count(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"a cloud of {count:,} points is past the limit of {MOST_POINTS:,}; crop or thin it"
        )


def check_png_size(start: bytes) -> None:
    """`start` is the first 24 bytes of a PNG, or more."""
    if len(start) < 24 or not start.startswith(_PNG_SIGNATURE) or start[12:16] != b"IHDR":
        raise InputError("the data is damaged, or is not a PNG")
    check_image_size(*struct.unpack_from(">II", start, 16))
