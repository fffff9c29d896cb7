"""3×3 convolution by Winograd's method, which makes 2×2 pixels with 16 products instead of 36."""

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array

_TAPS = np.array([[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]], np.float32) / 2
_OF_A_KERNEL = np.kron(_TAPS, _TAPS)
# Each of a tile's four terms along an axis is one pixel, plus or minus another.
_FIRST, _SECOND, _SIGN = (0, 1, 2, 1), (2, 2, 1, 3), (-1, 1, -1, -1)
_BAND = 128  # Tiles at a time. Their terms and products then stay in the processor's cache.


def convolve(images: Array, matrix: Array) -> Array:
    """float32 (images, rows, columns, channels), with zeros around them.

    `matrix` has a row for each channel of each of the nine pixels.
    """
    count, rows, columns, channels = images.shape
    high, wide, outputs = (rows + 1) // 2, (columns + 1) // 2, matrix.shape[1]
    factors = (_OF_A_KERNEL @ matrix.reshape(9, -1)).reshape(16, channels, outputs)
    factors = factors.astype(np.float32, copy=False)
    lines = np.ascontiguousarray(images, np.float32).reshape(count, rows, -1)
    pixels = np.empty((count * high, 2, wide, 2, outputs), np.float32)
    step = max(_BAND // wide, 1)
    for first in range(0, len(pixels), step):
        band = pixels[first : first + step]
        terms = _tile_terms(lines, channels, first, len(band))
        products = terms.reshape(16, -1, channels) @ factors
        _sum_products(products.reshape(4, 4, len(band), -1), band)
    return pixels.reshape(count, 2 * high, 2 * wide, outputs)[:, :rows, :columns]


@kernel
def _tile_terms(lines: Array, channels: int, first: int, count: int) -> Array:
    """(4, 4, count, tiles, channels), of the 4×4 tiles that begin at every other pixel.

    `lines` is (images, rows, columns × channels). Rows of tiles are counted through all images.
    """
    _, rows, length = lines.shape
    high, wide = (rows + 1) // 2, (length // channels + 1) // 2
    terms = np.empty((4, 4, count, wide, channels), np.float32)
    blank, mixed = np.zeros(length, np.float32), np.zeros((2 * wide + 2, channels), np.float32)
    inside = mixed.reshape(-1)[channels : channels + length]
    for row, i in np.ndindex(count, 4):
        image, top = lines[(first + row) // high], 2 * ((first + row) % high) - 1
        upper = image[top + _FIRST[i]] if 0 <= top + _FIRST[i] < rows else blank
        lower = image[top + _SECOND[i]] if 0 <= top + _SECOND[i] < rows else blank
        down = np.float32(_SIGN[i])
        for k in range(length):
            inside[k] = upper[k] + down * lower[k]
        for j in range(4):
            across, line = np.float32(_SIGN[j]), terms[i, j, row]
            left, right = mixed[_FIRST[j] :], mixed[_SECOND[j] :]
            for tile in range(wide):
                for k in range(channels):
                    line[tile, k] = left[2 * tile, k] + across * right[2 * tile, k]
    return terms


@kernel
def _sum_products(products: Array, pixels: Array) -> None:
    """Fills (rows, 2, tiles, 2, channels), from (4, 4, rows, tiles × channels).

    Each pixel is a sum of 3×3 of its tile's products, whose signs change after the first pixel.
    """
    rows, _, wide, _, channels = pixels.shape
    sums = np.empty((4, wide, channels), np.float32)
    flat = sums.reshape(4, -1)
    for row, down in np.ndindex(rows, 2):
        sign, line = np.float32(1 - 2 * down), pixels[row, down]
        for j in range(4):
            a, b, c = products[down, j, row], products[down + 1, j, row], products[down + 2, j, row]
            for k in range(len(a)):
                flat[j, k] = a[k] + sign * (b[k] + c[k])
        for across in range(2):
            sign = np.float32(1 - 2 * across)
            first, second, third = sums[across], sums[across + 1], sums[across + 2]
            for tile in range(wide):
                for k in range(channels):
                    later = second[tile, k] + third[tile, k]
                    line[tile, across, k] = first[tile, k] + sign * later
