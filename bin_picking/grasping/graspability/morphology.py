"""Binary dilation of a bit-packed image by a run-length mask, 64 cells at a time."""

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array

# Runs of up to 64 cells are looked up in two steps, and longer ones in pieces.
_LAYERS = 7
_ONE = np.uint64(1)
_LAYER_OF = np.array([0] + [length.bit_length() - 1 for length in range(1, 65)])


@kernel
def pack(heights: Array, window: Array, level: float, negate: bool) -> Array:
    """Bits (layers, rows, words) of `heights ≥ level`, in a window of rows and columns.

    In layer k, a bit is set if any of the 2^k cells that start at it is.
    """
    top, left, rows, columns = window[0], window[1], window[2] - window[0], window[3] - window[1]
    words = columns // 64 + 3
    table = np.zeros((_LAYERS, rows, words), np.uint64)
    threshold = np.float32(level)
    for row in range(rows):
        line = heights[top + row, left : left + columns]
        for word in range((columns + 63) // 64):
            cells, bits = line[64 * word : 64 * word + 64], np.uint64(0)
            for bit in range(len(cells)):
                bits |= np.uint64((cells[bit] >= threshold) != negate) << np.uint64(bit)
            table[0, row, word] = bits
        for layer in range(1, _LAYERS):
            for word in range(words - 2):
                later = _word_at(table, layer - 1, row, 64 * word + (1 << (layer - 1)))
                table[layer, row, word] = table[layer - 1, row, word] | later
    return table


@helper
def touched(
    table: Array, runs: Array, start: int, end: int, row: int, column: int, asked: int
) -> int:
    """Which of the 64 cells from (row, column) put the mask `runs[start:end]` on a set bit.

    Only the bits in `asked` are answered, which lets the search end early.
    """
    untouched = asked
    for i in range(start, end if asked else start):
        at, first, last = row + runs[i, 0], column + runs[i, 1], column + runs[i, 2]
        while last - first >= 64:
            untouched &= ~_word_at(table, _LAYERS - 1, at, first)
            first += 64
        layer = _LAYER_OF[last - first + 1]
        untouched &= ~_word_at(table, layer, at, first)
        untouched &= ~_word_at(table, layer, at, last + 1 - (1 << layer))
        if not untouched:
            break
    return asked & ~untouched


@helper
def _word_at(table: Array, layer: int, row: int, column: int) -> int:
    # Unsigned indices spare Numba its check for negative ones.
    k, r, word, shift = np.uint64(layer), np.uint64(row), np.uint64(column >> 6), column & 63
    high = (table[k, r, word + _ONE] << _ONE) << np.uint64(63 - shift)
    return (table[k, r, word] >> np.uint64(shift)) | high  # type: ignore[no-any-return]
