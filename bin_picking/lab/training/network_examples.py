"""Views with the truth for each of the net's pixels, and the crops that it learns from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.grasping.suction.network.inputs import View, planes_of

# Whether an upright cup seals; the logarithms of its load, and of the part's volume; whether a
# second part comes up too; and the x and y from the cup to the centre of mass.
SEAL, LOAD, BULK, DOUBLE_PICK, X, Y = TRUTHS = range(6)
CROP = 64  # Pixels.
_MARGIN = 4  # Of a crop, where too little of the surroundings is seen.
_INNER = np.pad(np.ones((CROP - 2 * _MARGIN,) * 2, np.float32), _MARGIN)
_UNSEALED = 0.03  # The weight of a pixel on which no upright cup seals.


@dataclass(frozen=True, eq=False)
class Example:
    view: View
    truth: Array  # float16 (rows, columns, truths), NaN where unknown. The last two are X and Y.


@dataclass(frozen=True, eq=False)
class Examples:
    """Those of one pile."""

    views: list[Example]


def batches(examples: Sequence[Example], size: int, rng: Generator) -> Iterator[tuple[Array, ...]]:
    """Planes, truths and weights, without end. A view is drawn more often for having more lifts."""
    shares = np.array([_parts_lifted(example) + 0.5 for example in examples])
    while True:
        drawn = rng.choice(len(examples), size, p=shares / shares.sum())
        crops = [mirrored(_cropped(examples[i], rng), *rng.random(3) < 0.5) for i in drawn]
        yield tuple(map(np.stack, zip(*map(_arrays, crops), strict=True)))


def mirrored(example: Example, in_x: bool, in_y: bool, transposed: bool) -> Example:
    def turn(values: Array) -> Array:
        values = values[:: -1 if in_y else 1, :: -1 if in_x else 1]
        return values.swapaxes(0, 1) if transposed else values

    view, truth = example.view, turn(example.truth).copy()
    offsets = truth[..., -2:] * (1 - 2 * np.r_[in_x, in_y])
    truth[..., -2:] = offsets[..., :: -1 if transposed else 1]
    return Example(replace(view, heights=turn(view.heights), marks=turn(view.marks)), truth)


def _parts_lifted(example: Example) -> int:
    return cv2.connectedComponents((example.truth[..., SEAL] == 1).astype(np.uint8))[0] - 1


def _cropped(example: Example, rng: Generator) -> Example:
    """Around a pixel that seals, if there is one. A small bin's walls are made thicker."""
    view, shape = example.view, np.array(example.truth.shape[:2])
    spots = np.argwhere(example.truth[..., SEAL] == 1)
    middle = rng.choice(spots) + rng.integers(-12, 13, 2) if len(spots) else rng.integers(shape)
    first = np.clip(middle - CROP // 2, 0, np.maximum(shape - CROP, 0))

    def cut(values: Array, scale: int) -> Array:
        rows, columns = scale * first[:, None] + np.arange(scale * CROP)
        return values.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")

    view = replace(view, heights=cut(view.heights, 2), marks=cut(view.marks, 2))
    return Example(view, cut(example.truth, 1))


def _arrays(example: Example) -> tuple[Array, Array, Array]:
    truth = example.truth.astype(np.float32)
    near_a_seal = cv2.dilate(truth[..., SEAL].copy(), np.ones((3, 3), np.uint8))
    # A wide face would outweigh the narrow ones, on which a cup has the least choice.
    rarity = 0.15 / (0.05 + cv2.blur(near_a_seal, (15, 15)))
    weights = np.isfinite(truth) * np.maximum(near_a_seal * rarity, _UNSEALED)[..., None]
    weights[..., SEAL] = np.where(np.isfinite(truth[..., BULK]), 0.3, _UNSEALED)
    return planes_of(example.view), np.nan_to_num(truth), weights * _INNER[..., None]
