"""Comparing a drawing of the part with the scan, pixel by pixel."""

import math

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.perception.bin.coarse_view import FAR
from bin_picking.perception.poses.matching.normals import CUT
from bin_picking.perception.poses.matching.surface import Surface

# What the scan shows in a pixel of the drawing.
OFF = 0  # The part is not drawn here.
MATCH = 1
ASKEW = 2  # The right depth, but another normal.
HIDDEN = 3  # Something nearer, or another part.
THROUGH = 4  # Something further, where the part should have been in the way.
FRINGE = 5  # The same, but so near an edge that the sensor may be at fault.
BLANK = 6  # No reading.
GRAZING = 7  # No reading, and none expected.
EARLIER = 8  # Hidden or blank, but an earlier view saw the part here.
CLOSED = 9  # The right depth, but it belongs to the bin or a table.
# What it shows past each pixel's side on the border of the matching area.
OUTLINE = 10  # The surface ends where the part does.
COVERED = 11  # The part goes on behind a step.
ENTERS = 12  # The part goes on into another surface.
SPILL = 13  # The surface goes on, and the part does not.
SHARED = 14  # The same, into another part that has been found.
# And three totals.
RIM = 15  # The length of the drawing's outline.
BLANK_RIM = 16  # Of that, how much lies in a narrow gap, as a bright flank leaves.
CLOSENESS = 17  # Each pixel adds from 0 to 1.

_GRAZES = 0.35  # The cosine below which sensors lose a surface.


@kernel
def glance(probes: Array, poses: Array, surface: Surface) -> Array:
    """A quick look at many poses, through only these oriented points of the part.

    For each (K, 2): the area that matches less twice that seen through, and the area in view.
    """
    areas = np.empty((len(poses), 2))
    for index in range(len(poses)):
        areas[index, 0], areas[index, 1] = _glance(probes, poses[index], surface)
    return areas


@helper
def _glance(probes: Array, m: Array, surface: Surface) -> tuple[float, float]:
    lens, (height, width), share, total = surface.lens, surface.is_open.shape, 0.0, 1e-9
    distance = math.sqrt(m[0, 3] ** 2 + m[1, 3] ** 2 + m[2, 3] ** 2)
    # The way to the camera, in the part's frame.
    ex = -(m[0, 0] * m[0, 3] + m[1, 0] * m[1, 3] + m[2, 0] * m[2, 3]) / distance
    ey = -(m[0, 1] * m[0, 3] + m[1, 1] * m[1, 3] + m[2, 1] * m[2, 3]) / distance
    ez = -(m[0, 2] * m[0, 3] + m[1, 2] * m[1, 3] + m[2, 2] * m[2, 3]) / distance
    for index in range(len(probes)):
        p = probes[index]
        facing = p[3] * ex + p[4] * ey + p[5] * ez
        if facing < 0.2:
            continue
        total += facing
        z = m[2, 0] * p[0] + m[2, 1] * p[1] + m[2, 2] * p[2] + m[2, 3]
        u = (m[0, 0] * p[0] + m[0, 1] * p[1] + m[0, 2] * p[2] + m[0, 3]) / z * lens[0] + lens[2]
        v = (m[1, 0] * p[0] + m[1, 1] * p[1] + m[1, 2] * p[2] + m[1, 3]) / z * lens[1] + lens[3]
        if not (z > 0 and 0 <= u < width - 1 and 0 <= v < height - 1):
            continue
        row, column = np.uint32(v + 0.5), np.uint32(u + 0.5)
        q, scale = surface.oriented[row, column], facing / (1.5 * surface.tolerance[row, column])
        behind = (q[2] - z) * scale
        if abs(behind) < 1 and surface.is_open[row, column]:
            cosine = 0.0
            for a in range(3):
                cosine += q[3 + a] * (m[a, 0] * p[3] + m[a, 1] * p[4] + m[a, 2] * p[5])
            share += facing * (1 - behind**2) * (cosine > 0.7)
        elif behind > 1 and (surface.nearest[row, column] - z) * scale > 1:
            share -= 2 * facing
    return share, total


@kernel
def compare(
    drawn: Array, top: int, left: int, surface: Surface, taken: Array
) -> tuple[Array, Array]:
    """Each pixel's label, and the tally of all the kinds above. The drawing is of a window."""
    height, width = drawn.shape[:2]
    labels, tally = np.zeros((height, width), np.uint8), np.zeros(CLOSENESS + 1)
    for v in range(height):
        for u in range(width):
            if drawn[v, u, 3] < np.inf:
                label, closeness = _label(drawn[v, u], v + top, u + left, surface, taken)
                labels[v, u] = label
                tally[label] += 1
                tally[CLOSENESS] += closeness
    far = surface.slack + 2
    for v in range(far, height - far):
        for u in range(far, width - far):
            here = labels[v, u]
            if here == OFF:
                continue
            for dv, du in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                beside, beyond = labels[v + dv, u + du], labels[v + far * dv, u + far * du]
                back = 0
                if beside == OFF and beyond == OFF:
                    tally[RIM] += 1
                    while back < far and not _is_shown(labels[v - back * dv, u - back * du]):
                        back += 1
                    if back == far:
                        past = _is_read(surface, v + far * dv + top, u + far * du + left)
                        tally[BLANK_RIM] += here in (BLANK, GRAZING) and past
                        continue
                elif not (here == MATCH and beside == HIDDEN and beyond == HIDDEN):
                    continue
                row, column = v - back * dv, u - back * du
                kind = COVERED
                if labels[row, column] != EARLIER:
                    kind = _beyond(surface, taken, row + top, column + left, dv, du, far + back)
                is_own_edge = beyond == OFF and kind in (COVERED, ENTERS)
                tally[OUTLINE if is_own_edge else kind] += 1
    return labels, tally


@helper
def _is_shown(label: int) -> bool:
    return label in (MATCH, EARLIER)


@helper
def _is_read(surface: Surface, v: int, u: int) -> bool:
    height, width = surface.nearest.shape
    return bool(0 <= v < height and 0 <= u < width and surface.nearest[v, u] < FAR)


@helper
def _label(drawn: Array, v: int, u: int, surface: Surface, taken: Array) -> tuple[int, float]:
    """With how well the pixel agrees, from 0 to 1."""
    if not (0 <= v < taken.shape[0] and 0 <= u < taken.shape[1]):
        return HIDDEN, 0.0
    x, y = (u - surface.lens[2]) / surface.lens[0], (v - surface.lens[3]) / surface.lens[1]
    facing = -(drawn[0] * x + drawn[1] * y + drawn[2])
    q, tolerance = surface.oriented[v, u], surface.tolerance[v, u] / max(facing, _GRAZES)
    behind = (q[2] - drawn[3]) / tolerance
    if abs(behind) < 1:
        if taken[v, u] or not surface.is_open[v, u]:
            return HIDDEN if taken[v, u] else CLOSED, 0.0
        cosine = q[3] * drawn[0] + q[4] * drawn[1] + q[5] * drawn[2]
        if cosine > 0.7:
            return MATCH, 1 - behind**2
        return ASKEW, (1 - behind**2) / 2
    if behind > 0:
        return THROUGH if surface.nearest[v, u] - drawn[3] > tolerance else FRINGE, 0.0
    behind = (surface.earlier[v, u] - drawn[3]) / tolerance
    if abs(behind) < 1:
        return EARLIER, 1 - behind**2
    if q[2] > 0:
        return HIDDEN, 0.0
    return GRAZING if facing < _GRAZES else BLANK, 0.0


@helper
def _beyond(surface: Surface, taken: Array, v: int, u: int, dv: int, du: int, far: int) -> int:
    """Whether the scanned surface breaks off after this pixel, bends, or runs smoothly on."""
    height, width = taken.shape
    if not (far <= v < height - far and far <= u < width - far):
        return COVERED
    steps = surface.down if dv else surface.along
    for k in range(far):
        if steps[v + k * dv + min(dv, 0), u + k * du + min(du, 0)] & CUT:
            return COVERED
    p, q = surface.oriented[v - dv, u - du], surface.oriented[v + far * dv, u + far * du]
    rise = bend = cosine = facing = 0.0
    for axis in range(3):
        rise += (q[axis] - p[axis]) * (p[axis + 3] + q[axis + 3]) / 2  # None on a plane or an arc.
        bend += (q[axis] - p[axis]) * (q[axis + 3] - p[axis + 3])
        cosine += p[axis + 3] * q[axis + 3]
        facing -= q[axis] * q[axis + 3] / q[2]
    # Round a convex corner it is the same object still, unless that is only a blurred step.
    is_same_object = cosine > 0.85 or (bend > 0 and facing > 0.5)
    if is_same_object and abs(rise) < 0.7 * surface.tolerance[v, u]:
        return SHARED if taken[v + far * dv, u + far * du] else SPILL
    return ENTERS
