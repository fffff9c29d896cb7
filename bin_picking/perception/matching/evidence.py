"""The check against the scan: what it shows for a pose, and what it shows against it."""

import math
from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array, Pose, transform_points
from bin_picking.perception.matching.raster import render
from bin_picking.perception.matching.relief import CUT
from bin_picking.perception.matching.surface import Surface
from bin_picking.perception.matching.template import Template

# What the scan shows in a pixel of the drawn part.
_OFF, _MATCH, _ASKEW, _HIDDEN, _THROUGH, _FRINGE, _BLANK, _GRAZING, _EARLIER = range(9)
# What it shows beyond the border of the matching pixels; and how near those are, summed.
_OUTLINE, _COVERED, _SPILL, _SHARED, _RIM, _CLOSENESS = range(9, 15)
_GRAZES = 0.35  # The cosine below which sensors lose a surface.
_PAD = 6  # Pixels around the drawing, for looking beyond its border.


@dataclass(frozen=True, eq=False)
class Evidence:
    camera_T_body: Pose
    window: tuple[slice, slice]
    matches: Array  # The pixels of the window that show the part.
    tally: Array

    @property
    def visible(self) -> float:
        return float(1 - self.tally[[_HIDDEN, _EARLIER]].sum() / self.tally[_MATCH:_OUTLINE].sum())

    @property
    def support(self) -> float:
        """In pixels. It tells apart poses that differ only in a detail."""
        against = 2 * self.tally[_THROUGH] + 0.5 * self.tally[_FRINGE] + 0.1 * self.tally[_BLANK]
        return float(self.tally[_CLOSENESS] - against)

    @property
    def score(self) -> float:
        t = self.tally
        matched = t[_MATCH] + t[_EARLIER]
        if matched == 0:
            return 0.0
        seen = matched / (matched + t[_ASKEW] + t[_HIDDEN] + t[_THROUGH] + 0.5 * t[_BLANK])
        purity = matched / (matched + 5 * t[_THROUGH] + t[_ASKEW])
        closeness = min(1.0, t[_CLOSENESS] / matched / 0.8)
        border = t[_OUTLINE] + t[_COVERED] + t[_SPILL] + t[_SHARED]
        bounded = 1 - (t[_SPILL] + 0.2 * t[_SHARED]) / max(border, 1)
        outlined = min(1.0, (t[_OUTLINE] + 0.5 * t[_SHARED]) / max(t[_RIM], 1) / 0.8)
        return float(math.sqrt(seen * outlined) * purity * closeness * bounded)


def window_of(template: Template, surface: Surface, pose: Pose) -> tuple[int, int, int, int] | None:
    """Top, bottom, left and right of the part's picture, or None if it is not in front of the lens."""
    points = transform_points(pose, template.extremes)
    if points[:, 2].min() < 0.2 * template.diameter:
        return None
    pixels = points[:, :2] / points[:, 2:] * surface.lens[:2] + surface.lens[2:]
    (left, top), (right, bottom) = pixels.min(axis=0).tolist(), pixels.max(axis=0).tolist()
    return int(top) - _PAD, int(bottom) + _PAD + 1, int(left) - _PAD, int(right) + _PAD + 1


def examine(template: Template, surface: Surface, pose: Pose, taken: Array) -> Evidence | None:
    """`taken` (H, W) are the pixels that show other parts. None if no pixel shows this one."""
    if (window := window_of(template, surface, pose)) is None:
        return None
    top, bottom, left, right = window
    lens = surface.lens - (0, 0, left, top)
    drawn = render(template.vertices, template.faces, pose, lens, bottom - top, right - left)
    labels, tally = _compare(drawn, top, left, surface, taken)
    if tally[_MATCH] + tally[_EARLIER] == 0:
        return None
    height, width = taken.shape
    rows, columns = slice(max(top, 0), min(bottom, height)), slice(max(left, 0), min(right, width))
    labels = labels[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
    return Evidence(pose, (rows, columns), labels == _MATCH, tally)


@kernel
def glance(probes: Array, poses: Array, surface: Surface) -> Array:
    """A quick look at many poses, at only these oriented points: the share that matches, less
    twice the share that the camera sees through."""
    shares, lens = np.zeros(len(poses)), surface.lens
    height, width = surface.is_open.shape
    for index in range(len(poses)):
        m, total = poses[index], 1e-9
        for p in probes:
            x = m[0, 0] * p[0] + m[0, 1] * p[1] + m[0, 2] * p[2] + m[0, 3]
            y = m[1, 0] * p[0] + m[1, 1] * p[1] + m[1, 2] * p[2] + m[1, 3]
            z = m[2, 0] * p[0] + m[2, 1] * p[1] + m[2, 2] * p[2] + m[2, 3]
            nx = m[0, 0] * p[3] + m[0, 1] * p[4] + m[0, 2] * p[5]
            ny = m[1, 0] * p[3] + m[1, 1] * p[4] + m[1, 2] * p[5]
            nz = m[2, 0] * p[3] + m[2, 1] * p[4] + m[2, 2] * p[5]
            facing = -(x * nx + y * ny + z * nz) / math.sqrt(x * x + y * y + z * z)
            if facing < 0.2 or z <= 0:
                continue
            total += facing
            u, v = x / z * lens[0] + lens[2] + 0.5, y / z * lens[1] + lens[3] + 0.5
            if not (0 <= u < width and 0 <= v < height):
                continue
            row, column = int(v), int(u)
            q, tolerance = surface.oriented[row, column], 1.5 * surface.tolerance[row, column]
            if abs(q[2] - z) * facing < tolerance:
                is_alike = q[3] * nx + q[4] * ny + q[5] * nz > 0.7
                shares[index] += facing * (is_alike and surface.is_open[row, column])
            elif (surface.nearest[row, column] - z) * facing > tolerance:
                shares[index] -= 2 * facing
        shares[index] /= total
    return shares


@kernel
def _compare(
    drawn: Array, top: int, left: int, surface: Surface, taken: Array
) -> tuple[Array, Array]:
    labels, tally = np.zeros(drawn.shape[:2], np.uint8), np.zeros(_CLOSENESS + 1)
    for v in range(drawn.shape[0]):
        for u in range(drawn.shape[1]):
            if drawn[v, u, 3] < np.inf:
                label, closeness = _label(drawn[v, u], v + top, u + left, surface, taken)
                labels[v, u] = label
                tally[label] += 1
                tally[_CLOSENESS] += closeness
    far = surface.slack + 2
    for v in range(far, drawn.shape[0] - far):
        for u in range(far, drawn.shape[1] - far):
            if labels[v, u] == _OFF:
                continue
            for dv, du in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                beside, beyond = labels[v + dv, u + du], labels[v + far * dv, u + far * du]
                tally[_RIM] += beside == _OFF and beyond == _OFF
                if labels[v, u] == _EARLIER:
                    tally[_OUTLINE] += beyond == _OFF and beside != _EARLIER
                elif labels[v, u] == _MATCH and beside != _MATCH and beyond != _MATCH:
                    if beyond != _ASKEW and _goes_on(surface, v + top, u + left, dv, du, far):
                        is_shared = taken[v + top + far * dv, u + left + far * du]
                        tally[_SHARED if is_shared else _SPILL] += 1
                    else:
                        tally[_OUTLINE if beyond == _OFF else _COVERED] += 1
    return labels, tally


@helper
def _label(drawn: Array, v: int, u: int, surface: Surface, taken: Array) -> tuple[int, float]:
    if not (0 <= v < taken.shape[0] and 0 <= u < taken.shape[1]):
        return _HIDDEN, 0.0
    x, y = (u - surface.lens[2]) / surface.lens[0], (v - surface.lens[3]) / surface.lens[1]
    facing = -(drawn[0] * x + drawn[1] * y + drawn[2])
    q, tolerance = surface.oriented[v, u], surface.tolerance[v, u] / max(facing, _GRAZES)
    behind = (q[2] - drawn[3]) / tolerance
    if abs(behind) < 1:
        is_askew = q[3] * drawn[0] + q[4] * drawn[1] + q[5] * drawn[2] < 0.7
        if is_askew or not surface.is_open[v, u]:
            return _ASKEW, 0.0
        return (_HIDDEN, 0.0) if taken[v, u] else (_MATCH, 1 - behind**2)
    if behind > 0:
        return _THROUGH if surface.nearest[v, u] - drawn[3] > tolerance else _FRINGE, 0.0
    behind = (surface.earlier[v, u] - drawn[3]) / tolerance
    if abs(behind) < 1:
        return _EARLIER, 1 - behind**2
    if q[2] > 0:
        return _HIDDEN, 0.0
    return _GRAZING if facing < _GRAZES else _BLANK, 0.0


@helper
def _goes_on(surface: Surface, v: int, u: int, dv: int, du: int, far: int) -> bool:
    """Whether the scanned surface runs on smoothly from this pixel, as a part's own could not."""
    height, width = surface.is_open.shape
    if not (far <= v < height - far and far <= u < width - far):
        return False
    steps = surface.down if dv else surface.along
    for k in range(far):
        if steps[v + k * dv + min(dv, 0), u + k * du + min(du, 0)] & CUT:
            return False
    p, q = surface.oriented[v - dv, u - du], surface.oriented[v + far * dv, u + far * du]
    rise = 0.0
    for axis in range(3):
        rise += (q[axis] - p[axis]) * (p[axis + 3] + q[axis + 3]) / 2
    is_alike = p[3] * q[3] + p[4] * q[4] + p[5] * q[5] > 0.87
    return bool(is_alike and abs(rise) < 0.7 * surface.tolerance[v, u])
