"""RVL, the lossless depth codec of compressedDepth (A. D. Wilson, 2017).

The stream repeats: a count of zeros, a count of readings, and each reading's difference from the
one before, with its sign in the lowest bit. A number takes as many nibbles as it needs: three bits
in each, lowest first, and a fourth that says whether more follow. The nibbles fill little-endian
32-bit words from the top.
"""

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array


def decode_rvl(data: bytes | memoryview, pixels: int) -> Array:
    """That many uint16 values."""
    words = np.frombuffer(data, "<u4", len(data) // 4).astype(np.uint32)
    values = np.zeros(pixels, np.uint16)
    if not _decode(words, values):
        raise InputError(f"the RVL data is damaged: it does not hold {pixels} pixels")
    return values


@helper
def _number(words: Array, at: int) -> tuple[int, int]:
    """The number that starts at this nibble, or -1 if there is none, and where the next starts."""
    number = 0
    for shift in range(0, 33, 3):
        if at >= 8 * len(words):
            break
        nibble = int(words[at >> 3]) >> (28 - 4 * (at & 7))
        number |= (nibble & 7) << shift
        at += 1
        if not nibble & 8:
            return number, at
    return -1, at


@kernel
def _decode(words: Array, values: Array) -> bool:
    at = filled = reading = len(values) * 0  # With a literal, Numba would compile `_number` twice.
    while filled < len(values):
        zeros, at = _number(words, at)
        count, at = _number(words, at)
        if zeros < 0 or count < 0 or filled + zeros + count > len(values):
            return False
        filled += zeros
        for _ in range(count):
            folded, at = _number(words, at)
            if folded < 0:
                return False
            reading = (reading + ((folded >> 1) ^ -(folded & 1))) & 0xFFFF
            values[filled] = reading
            filled += 1
    return True
