"""The shipped networks were trained on exactly these planes."""

import numpy as np
import pytest
from scipy import ndimage

from bin_picking.grasping.suction.network.inputs import (
    BIN,
    EDGE,
    PLANES,
    REGION,
    WALL,
    View,
    planes_of,
)


def by_pixel(cells):
    return np.dstack([cells[i::2, j::2] for i in (0, 1) for j in (0, 1)])


@pytest.mark.parametrize("seed", range(4))
def test_they_agree_with_whole_array_arithmetic(seed):
    rng, shape = np.random.default_rng(seed), (16, 176)
    heights = rng.exponential(10 ** (seed - 1.5), shape).astype(np.float32)
    heights[rng.random(shape) < 0.4] = np.nan
    marks = rng.choice([BIN, EDGE, REGION, WALL], shape).astype(np.uint8)
    marks[4:10], marks[6:8] = BIN, REGION  # So long that its offsets are clipped.
    planes = planes_of(View(heights, marks, (0.75, 0.3)))
    assert planes.shape == (8, 88, PLANES)

    slopes = np.nan_to_num(np.tanh(6 * np.array(np.gradient(heights))))
    fine = np.dstack([*slopes, np.isnan(heights), marks == EDGE])
    level = np.ma.masked_invalid(by_pixel(heights)).mean(axis=-1)
    ground = by_pixel(marks == WALL).mean(axis=-1) - np.exp(-4 * level).filled(0)
    lip = np.broadcast_to([1.0, -1.0], (8, 88, 2))
    expected = np.dstack([by_pixel(fine), level.filled(0).clip(max=30) / 5, ground, lip])
    np.testing.assert_allclose(planes[..., :20], expected, atol=1e-5)

    labels, _ = ndimage.label(marks == REGION)
    for row, column in np.ndindex(8, 88):
        choices = []  # Two regions may meet in a pixel, corner to corner.
        for label in set(labels[2 * row : 2 * row + 2, 2 * column : 2 * column + 2].flat) - {0}:
            cells = np.argwhere(labels == label)
            down, right = np.clip((cells.mean(axis=0) - (2 * row, 2 * column) - 0.5) / 18, -4, 4)
            choices.append((right, down, np.log1p(len(cells) / 36) / 3))
        assert any(np.allclose(planes[row, column, 20:], each) for each in choices or [0])
