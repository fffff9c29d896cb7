"""Where a picture has many parallel bars, and the profiles across them."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from bin_picking.geometry.poses import Array

_CELL = 6  # Pixels, at each level of the pyramid.
_DIRECTIONS = 6
_COHERENT = 0.55  # The share of the gradients' variance that lies in one direction alone.
_FAINTEST = 8.0  # Of that variance, in Sobel's units: about one grey level a pixel is 64.
_SHORTEST = 55  # Pixels across the bars. Anything less is found at a finer level, or not readable.
_MARGIN = 0.3  # Of an area's length, added at each end: for the quiet zone, and for bars missed.
SAMPLES = 640  # In a profile, which makes about four a module.


@dataclass(frozen=True, eq=False)
class Area:
    """In pixels. `across` is the unit vector square to the bars, along which `length` runs."""

    centre: Array
    across: Array
    length: float
    height: float

    @property
    def along(self) -> Array:
        return np.array([-self.across[1], self.across[0]])

    def holds(self, point: Array) -> bool:
        x, y = np.abs(np.array([self.across, self.along]) @ (point - self.centre))
        return bool(x < self.length / 2 and y < self.height / 2)

    def point(self, sample: float, offset: float) -> Array:
        """Where a sample lies, of the profile at this offset."""
        step = self.length * (1 + 2 * _MARGIN) / SAMPLES
        middle = self.centre + offset * self.height * self.along
        return np.asarray(middle + (sample - (SAMPLES - 1) / 2) * step * self.across)


def pyramid_of(grey: Array) -> list[Array]:
    levels = [grey]
    while min(levels[-1].shape) >= 8 * _CELL and max(levels[-1].shape) >= 4 * _SHORTEST:
        levels.append(cv2.pyrDown(levels[-1]))
    return levels


def find_areas(pyramid: list[Array]) -> list[Area]:
    """The most like a barcode first. Each is found at several levels, a little differently."""
    rated = [each for level, grey in enumerate(pyramid) for each in _areas(grey, 2**level)]
    return [area for _, area in sorted(rated, key=lambda each: -each[0])]


def profile_of(pyramid: list[Array], area: Area, offset: float, thickness: float) -> Array:
    """The brightness across a band of the area, averaged along its bars.

    The band's `offset` from the middle and its `thickness` are shares of the area's height.
    """
    step = area.length * (1 + 2 * _MARGIN) / SAMPLES
    level = int(np.clip(np.floor(np.log2(step)), 0, len(pyramid) - 1))
    rows = int(np.clip(thickness * area.height / step, 5, 48))
    down = np.linspace(-0.5, 0.5, rows)[:, None] * thickness * area.height
    right = (np.arange(SAMPLES) - (SAMPLES - 1) / 2) * step
    middle = area.centre + offset * area.height * area.along

    def band(lean: Array) -> Array:
        x = right + lean * down
        u, v = (
            ((middle[i] + x * area.across[i] + down * area.along[i]) / 2**level).astype(np.float32)
            for i in (0, 1)
        )
        pixels = cv2.remap(pyramid[level], u, v, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        return pixels.astype(np.float32)

    # Perspective and curved packs fan the bars out, so their lean changes across the code.
    basis = np.vander(right / area.length, 3)
    inside = np.abs(right) < area.length / 2
    lean = np.zeros(SAMPLES)
    for _ in range(2):
        dy, dx = np.gradient(cv2.GaussianBlur(band(lean), (0, 0), 1.2))
        weight, pull = (dx * dx).sum(0) * inside, (dx * dy).sum(0) * inside
        normal = basis.T * weight @ basis + np.eye(3) * (1e-4 * weight.sum() + 1e-9)
        lean -= basis @ np.linalg.solve(normal, basis.T @ pull) * step / (down[1] - down[0])
    return np.asarray(band(lean).mean(axis=0), np.float64)


def _areas(grey: Array, scale: int) -> Iterator[tuple[float, Area]]:
    rows, columns = grey.shape[0] // _CELL, grey.shape[1] // _CELL
    if min(rows, columns) < 2:
        return
    grey = grey[: rows * _CELL, : columns * _CELL]

    def pooled(values: Array) -> Array:
        return cv2.blur(cv2.resize(values, (columns, rows), interpolation=cv2.INTER_AREA), (3, 3))

    # The covariance of the gradients, in which a lone edge counts for less than bars do.
    dx, dy = cv2.Sobel(grey, cv2.CV_32F, 1, 0), cv2.Sobel(grey, cv2.CV_32F, 0, 1)
    x, y = pooled(dx), pooled(dy)
    xx, yy, xy = pooled(dx * dx) - x * x, pooled(dy * dy) - y * y, pooled(dx * dy) - x * y
    doubled = (xx - yy) + 2j * xy  # Its angle is twice that of the gradients.
    strength = np.abs(doubled)
    striped = (strength > _COHERENT * (xx + yy)) & (strength > _FAINTEST)
    striped &= strength > x * x + y * y
    square = np.ones((3, 3), np.uint8)
    for turn in np.exp(-2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS).astype(np.complex64):
        mask = (striped & ((doubled * turn).real > 0.6 * strength)).astype(np.uint8)
        mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, square)
        mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, square)
        for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            left, top, wide, tall = cv2.boundingRect(outline)
            if np.hypot(wide, tall) * _CELL < _SHORTEST:
                continue
            blob = np.zeros((tall, wide), np.uint8)
            cv2.drawContours(blob, [outline], 0, (1,), cv2.FILLED, offset=(-left, -top))
            cells = np.argwhere(blob) + (top, left)
            area = _bounds((cells[:, ::-1] + 0.5) * _CELL * scale, doubled[tuple(cells.T)], scale)
            if area.length >= _SHORTEST * scale and (bars := _count_bars(grey, area, scale)) >= 10:
                yield min(bars, 30) + area.height / area.length / 10, area


def _bounds(points: Array, doubled: Array, scale: int) -> Area:
    angle = np.angle(doubled.sum()) / 2
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    x, y = (points @ axes.T).T
    low, high = np.percentile(y, (3, 97))
    centre = np.array([x.min() + x.max(), low + high]) / 2 @ axes
    return Area(centre, axes[0], float(np.ptp(x)), max(float(high - low), _CELL * scale))


def _count_bars(grey: Array, area: Area, scale: int) -> int:
    """Roughly, on the best of three lines. A barcode has thirty, of which blur merges some."""
    steps = np.arange(-area.length / 2, area.length / 2, scale)[:, None] * area.across
    offsets = (np.array([-0.25, 0, 0.25])[:, None] * area.height + scale * np.arange(-2, 3)).ravel()
    points = (area.centre + steps + offsets[:, None, None] * area.along) / scale
    lines = cv2.remap(
        grey, points.astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    lines = lines.reshape(3, 5, -1).mean(axis=1)
    lines -= cv2.blur(lines, (len(steps) // 12 | 1, 1))
    clear = np.abs(lines) > 0.3 * lines.std(axis=1, keepdims=True)
    return max(
        int(np.count_nonzero(np.diff(line[keep] > 0))) // 2
        for line, keep in zip(lines, clear, strict=True)
    )
