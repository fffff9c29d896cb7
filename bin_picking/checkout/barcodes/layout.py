"""A first guess at where a barcode's guards and digits lie in a profile, and which they are.

Blurred templates of every width are correlated with the profile. Dynamic programming then chains
them, letting the width drift as it does under perspective and round a can.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from bin_picking.checkout.barcodes.product_codes import SYMBOLS
from bin_picking.geometry.poses import Array

_WIDTHS = np.arange(13, 39)  # Of a digit, in samples.
_DRIFTS = np.arange(-3, 4)  # Of the width, from one piece to the next.
_DRIFT_COST = 0.012
_QUIET = 4  # Modules of the quiet zone that must be there.
_PIECES = ("start", *["left"] * 6, "middle", *["right"] * 6, "end")
_MODULES = {"start": _QUIET + 3, "left": 7, "middle": 5, "right": 7, "end": _QUIET + 3}
JOINTS = np.cumsum([-_QUIET] + [_MODULES[piece] for piece in _PIECES])  # In modules.


@dataclass(frozen=True, eq=False)
class Layout:
    joints: Array  # The sample at each of `JOINTS`.
    symbols: Array  # Twelve, from left to right.
    likeness: float  # The pieces' mean correlation.


def find_layout(profile: Array, blur: float) -> Layout:
    """`blur` is the standard deviation to expect, in modules."""
    count, longest = len(profile), _WIDTHS[-1]
    darkness = np.pad(profile.mean() - profile, (0, longest), "edge").astype(np.float32)
    windows = np.ascontiguousarray(sliding_window_view(darkness, longest)[:count].T)
    sums, squares = windows.cumsum(axis=0), (windows * windows).cumsum(axis=0)
    # Without a floor under the contrast, noise on blank paper would match as well as bars do.
    floor = (0.15 * profile.std()) ** 2 * np.arange(1, longest + 1)[:, None] + 1e-6
    variation = squares - sums * sums / np.arange(1, longest + 1)[:, None]
    norms = np.sqrt(np.maximum(variation, 0) + floor).astype(np.float32)

    matches = {piece: _templates(piece, blur) @ windows for piece in _MODULES if piece != "right"}
    matches["right"] = -matches["left"]
    scores = {
        piece: found.max(axis=1) / norms[_spans(piece) - 1] for piece, found in matches.items()
    }

    # totals[k][w, s]: the best chain whose k-th piece has width w and begins at sample s.
    totals, reach = [scores["start"]], _DRIFTS[-1]
    for before, piece in zip(_PIECES, _PIECES[1:], strict=False):
        ended = np.full((len(_WIDTHS) + 2 * reach, count), -np.inf, np.float32)
        for row, span in enumerate(_spans(before)):
            ended[row + reach, span:] = totals[-1][row, :-span]
        options = [ended[reach + d :][: len(_WIDTHS)] - _DRIFT_COST * int(d * d) for d in _DRIFTS]
        totals.append(np.maximum.reduce(options) + scores[piece])

    row, start = np.unravel_index(totals[-1].argmax(), totals[-1].shape)
    joints, symbols = [start + _spans("end")[row], start], []
    for piece, total in zip(_PIECES[-2::-1], totals[-2::-1], strict=True):
        rows = np.clip(row + _DRIFTS, 0, len(_WIDTHS) - 1)
        starts = start - _spans(piece)[rows]
        gains = np.where(starts < 0, -np.inf, total[rows, starts] - _DRIFT_COST * (rows - row) ** 2)
        row, start = rows[gains.argmax()], starts[gains.argmax()]
        joints.append(start)
        if piece in ("left", "right"):
            symbols.append(matches[piece][row, :, start].argmax())
    likeness = float(totals[-1].max()) / len(_PIECES)
    return Layout(np.array(joints[::-1]) - 0.5, np.array(symbols[::-1]), likeness)


@cache
def _spans(piece: str) -> Array:
    """In samples, for each of the widths."""
    return np.asarray(np.round(_WIDTHS * _MODULES[piece] / 7), int)


@cache
def _templates(piece: str, blur: float) -> Array:
    """(widths, alternatives, samples), each of zero mean and unit length."""
    # Each has three modules of its neighbours on both sides. Only the nearest is the same always.
    quiet = [0] * (_QUIET + 3)
    patterns = {
        "start": [[*quiet, 1, 0, 1, 0, 0.5, 0.5]],
        "left": [[0.5, 0.5, 1, *symbol, 0, 0.5, 0.5] for symbol in SYMBOLS],
        "middle": [[0.5, 0.5, 1, 0, 1, 0, 1, 0, 1, 0.5, 0.5]],
        "end": [[0.5, 0.5, 0, 1, 0, 1, *quiet]],
    }[piece]
    modules = _MODULES[piece]
    templates = np.zeros((len(_WIDTHS), len(patterns), _WIDTHS[-1]), np.float32)
    for row, span in enumerate(_spans(piece)):
        at = (np.arange(span) + 0.5) * modules / span
        cover = -np.diff(ndtr((at - np.arange(-3, modules + 4)[:, None]) / blur), axis=0)
        shapes = np.array(patterns) @ cover
        shapes -= shapes.mean(axis=1, keepdims=True)
        templates[row, :, :span] = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
    return templates
