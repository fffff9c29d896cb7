"""Views with the truth for each of the net's pixels, and the crops that it learns from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.grasping.holding.view import View, planes_of

# Whether an upright cup seals; the logarithms of its load, and of the part's volume; whether a
# second part comes up too; and the x and y from the cup to the centre of mass.
SEAL, LOAD, BULK, COMPANY, X, Y = TRUTHS = range(6)
CROP = 64  # Pixels.
_MARGIN = 4  # Of a crop, where too little of the surroundings is seen.
_UNSEALED = 0.03  # The weight of a pixel on which no upright cup seals.


@dataclass(frozen=True, eq=False)
class Lesson:
    view: View
    truth: Array  # float16 (rows, columns, TRUTHS), and NaN where it is not known.


@dataclass(frozen=True, eq=False)
class Lessons:
    """Those of one pile."""

    views: list[Lesson]


def batches(lessons: Sequence[Lesson], size: int, rng: Generator) -> Iterator[tuple[Array, ...]]:
    """Planes, truths and weights, without end. A view is drawn more often for having more lifts."""
    shares = np.array([_parts_lifted(lesson) + 0.5 for lesson in lessons])
    while True:
        drawn = rng.choice(len(lessons), size, p=shares / shares.sum())
        crops = [_arrays(mirrored(_cropped(lessons[i], rng), *rng.random(3) < 0.5)) for i in drawn]
        yield tuple(map(np.stack, zip(*crops, strict=True)))


def mirrored(lesson: Lesson, in_x: bool, in_y: bool, transposed: bool) -> Lesson:
    def turn(values: Array) -> Array:
        values = values[:: -1 if in_y else 1, :: -1 if in_x else 1]
        return values.swapaxes(0, 1) if transposed else values

    view, truth = lesson.view, turn(lesson.truth).copy()
    truth[..., [Y, X] if transposed else [X, Y]] = truth[..., [X, Y]] * (1 - 2 * np.r_[in_x, in_y])
    return Lesson(replace(view, heights=turn(view.heights), marks=turn(view.marks)), truth)


def _parts_lifted(lesson: Lesson) -> int:
    return cv2.connectedComponents((lesson.truth[..., SEAL] == 1).astype(np.uint8))[0] - 1


def _cropped(lesson: Lesson, rng: Generator) -> Lesson:
    """Around a seal, if there is one. A small bin's walls are made thicker."""
    view, shape = lesson.view, np.array(lesson.truth.shape[:2])
    seals = np.argwhere(lesson.truth[..., SEAL] == 1)
    middle = rng.choice(seals) + rng.integers(-12, 13, 2) if len(seals) else rng.integers(shape)
    first = np.clip(middle - CROP // 2, 0, np.maximum(shape - CROP, 0))

    def cut(values: Array, scale: int) -> Array:
        rows, columns = scale * first[:, None] + np.arange(scale * CROP)
        return values.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")

    view = replace(view, heights=cut(view.heights, 2), marks=cut(view.marks, 2))
    return Lesson(view, cut(lesson.truth, 1))


def _arrays(lesson: Lesson) -> tuple[Array, Array, Array]:
    truth = lesson.truth.astype(np.float32)
    near_a_seal = cv2.dilate(truth[..., SEAL].copy(), np.ones((3, 3), np.uint8))
    # A wide face would outweigh the narrow ones, on which a cup has the least choice.
    rarity = 0.15 / (0.05 + cv2.blur(near_a_seal, (15, 15)))
    weights = np.isfinite(truth) * np.maximum(near_a_seal * rarity, _UNSEALED)[..., None]
    weights[..., SEAL] = np.where(np.isfinite(truth[..., BULK]), 0.3, _UNSEALED)
    inner = np.pad(np.ones((CROP - 2 * _MARGIN,) * 2, np.float32), _MARGIN)
    return planes_of(lesson.view), np.nan_to_num(truth), weights * inner[..., None]
