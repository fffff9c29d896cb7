"""How large an input may be. A reader checks the size that it is told, before it allocates."""

import struct

from bin_picking.errors import InputError

MOST_PIXELS = 2**25  # 33 million: six times the frame of the largest depth cameras.
LONGEST_SIDE = 2**14
MOST_POINTS = MOST_PIXELS
MOST_RECORD_BYTES = 2**29  # Of one message or chunk in a bag, once it is decompressed.
MOST_FILE_BYTES = 2**30  # Of a depth image, a cloud or a picture, as it is stored.
MOST_ARRAY_BYTES = 2**29  # Of the same, once it is decompressed.
MOST_TEXT_BYTES = 2**24
MOST_VALUES = 500_000  # In a YAML or JSON document. The largest grasp database has 80,000.
DEEPEST_NESTING = 32  # A cell file has 6 levels.
MOST_MASS = 100.0  # Of a part, in kilograms. More is most likely grams.
LONGEST_VALUE = 2048  # Characters without quotes. YAML takes quadratic time over some numbers.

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


def check_byte_count(count: int, most: int = MOST_ARRAY_BYTES) -> None:
    if count > most:
        raise InputError(
            f"{count:,} bytes are past the limit of {most >> 20:,} MiB; crop or thin the data"
        )


def check_png_size(start: bytes) -> None:
    """`start` is the first 24 bytes of a PNG, or more."""
    if len(start) < 24 or not start.startswith(_PNG_SIGNATURE) or start[12:16] != b"IHDR":
        raise InputError("the data is damaged, or is not a PNG")
    check_image_size(*struct.unpack_from(">II", start, 16))
