"""3×3 convolution by Winograd's method, which makes 2×2 pixels with 16 products instead of 36."""

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array

_TAPS = np.array([[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]], np.float32) / 2
_OF_A_KERNEL = np.kron(_TAPS, _TAPS)
# Each of a tile's four terms along an axis is one pixel, plus or minus another.
_FIRST, _SECOND, _SIGN = (0, 1, 2, 1), (2, 2, 1, 3), (-1, 1, -1, -1)


def convolve(images: Array, matrix: Array) -> Array:
    """float32 (images, rows, columns, channels), with zeros around them.

    `matrix` has a row for each channel of each of the nine pixels.
    """
    count, rows, columns, channels = images.shape
    padded = np.zeros((count, rows + rows % 2 + 2, columns + columns % 2 + 2, channels), np.float32)
    padded[:, 1 : rows + 1, 1 : columns + 1] = images
    terms = _tile_terms(padded)
    factors = (_OF_A_KERNEL @ matrix.reshape(9, -1)).reshape(16, channels, -1)
    products = terms.reshape(16, -1, channels) @ factors.astype(np.float32, copy=False)
    return _pixels(products.reshape(*terms.shape[:-1], -1))[:, :rows, :columns]


@kernel
def _tile_terms(padded: Array) -> Array:
    """(4, 4, images, rows, columns, channels), of the 4×4 tiles that begin at every other pixel."""
    count, rows, columns, channels = padded.shape
    terms = np.empty((4, 4, count, rows // 2 - 1, columns // 2 - 1, channels), np.float32)
    for image, row, i, j in np.ndindex(count, rows // 2 - 1, 4, 4):
        upper, lower = padded[image, 2 * row + _FIRST[i]], padded[image, 2 * row + _SECOND[i]]
        down, across, line = np.float32(_SIGN[i]), np.float32(_SIGN[j]), terms[i, j, image, row]
        for column in range(len(line)):
            left, right = 2 * column + _FIRST[j], 2 * column + _SECOND[j]
            a, b, c, d = upper[left], lower[left], upper[right], lower[right]
            for k in range(channels):
                line[column, k] = a[k] + down * b[k] + across * (c[k] + down * d[k])
    return terms


@kernel
def _pixels(products: Array) -> Array:
    """Each is a sum of 3×3 of its tile's products, whose signs change after the first pixel."""
    _, _, count, rows, columns, channels = products.shape
    pixels = np.zeros((count, 2 * rows, 2 * columns, channels), np.float32)
    for image, row, down, across, i in np.ndindex(count, rows, 2, 2, 3):
        line, terms = pixels[image, 2 * row + down], products[down + i]
        sign, later = np.float32(-1 if down and i else 1), np.float32(-1 if across else 1)
        a, b, c = (
            terms[across, image, row],
            terms[across + 1, image, row],
            terms[across + 2, image, row],
        )
        for column in range(columns):
            pixel = line[2 * column + across]
            for k in range(channels):
                pixel[k] += sign * (a[column, k] + later * (b[column, k] + c[column, k]))
    return pixels
