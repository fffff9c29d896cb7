"""Whether a scan tells a pose from those that differ from it only in a detail.

The test is a likelihood ratio over the depths. What a small shift of the whole part would explain
is taken out first, so that a look-alike does not lose merely because it was never aligned.
"""

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, Pose, make_pose
from bin_picking.perception.poses.matching.raster import render
from bin_picking.perception.poses.matching.surface import Surface, tolerance_in
from bin_picking.perception.poses.matching.template import Template
from bin_picking.perception.poses.matching.verification import window_of

_FACING = 0.4  # The cosine below which a fraction of a pixel makes a large step in depth.
_SHARED_NOISE = 5.0  # Pixels that count as one reading, as a sensor's window spans them.
_MOST_A_PIXEL = 4.0  # Nats. A reading may be false.
_FEWEST = 20  # Pixels.


def leads(template: Template, surface: Surface, pose: Pose, rivals: Array, taken: Array) -> Array:
    """The log of how much likelier the scan is at `pose` than at each rival (N, 4, 4).

    `taken` (H, W) are the pixels that show other parts.
    """
    if not len(rivals) or (window := window_of(template, surface, pose)) is None:
        return np.zeros(len(rivals))
    top, bottom, left, right = np.clip(window, 0, np.repeat(taken.shape, 2))
    area, lens = np.s_[top:bottom, left:right], surface.lens - (0, 0, left, top)
    mine, *others = (
        render(template.vertices, template.faces, one, lens, bottom - top, right - left)
        for one in (pose, *rivals)
    )
    scan, tolerance = surface.oriented[area][..., 2], tolerance_in(surface, window)
    is_usable = surface.is_open[area] & ~taken[area]
    is_mine = _is_inside(mine) & is_usable
    shifts = _depth_slopes(mine, lens, pose)
    is_shown = is_mine & (abs(scan - mine[..., 3]) < tolerance)
    if is_shown.sum() < _FEWEST:
        return np.zeros(len(rivals))
    variance = np.square(_unexplained(shifts[is_shown], (scan - mine[..., 3])[is_shown])).mean()
    variance += (tolerance / 10) ** 2  # No sensor is as true as it is smooth.

    # A pose may not stand in front of what was seen, at this pixel or any near it. Where
    # nothing was read, the part's own steep flank may be the cause.
    is_read = cv2.erode((scan > 0).view(np.uint8), np.ones((3, 3), np.uint8)) > 0
    clear_to = np.where(is_read, surface.nearest[area] - tolerance, 0)
    found, in_the_way = [], np.count_nonzero(mine[..., 3] < clear_to)
    for other in others:
        is_theirs = _is_inside(other) & is_usable
        both = is_mine & is_theirs
        errors = scan[both, None] - np.column_stack([mine[both, 3], other[both, 3]])
        # A pixel that fits neither pose shows something else. One that fits only one decides.
        fits = abs(errors) < 2 * tolerance
        lead = _MOST_A_PIXEL * (fits[:, 0].sum() - fits[:, 1].sum())
        close = fits.all(axis=1)
        if close.sum() >= _FEWEST:
            squares = _unexplained(shifts[both][close], errors[close]) ** 2 / (2 * variance)
            lead += np.diff(np.minimum(squares, _MOST_A_PIXEL).sum(axis=0))[0]
        lead += _MOST_A_PIXEL * (np.count_nonzero(other[..., 3] < clear_to) - in_the_way)
        lead += _MOST_A_PIXEL * np.count_nonzero(is_shown & ~_is_near(other, surface.slack))
        found.append(lead / _SHARED_NOISE)
    return np.array(found)


def half_turn_on(oriented: Array) -> Pose:
    """About the mean normal of these points (N, 6), and through their middle."""
    middle, normal = oriented.mean(axis=0).reshape(2, 3).astype(float)
    turn = 2 * np.outer(normal, normal) / (normal @ normal) - np.eye(3)
    return make_pose(middle - turn @ middle, turn)


def _is_inside(drawn: Array) -> Array:
    return np.asarray(np.isfinite(drawn[..., 3]) & (drawn[..., 2] < -_FACING))


def _is_near(drawn: Array, pixels: int) -> Array:
    window = np.ones((2 * pixels - 1,) * 2, np.uint8)
    return np.asarray(cv2.dilate(np.isfinite(drawn[..., 3]).view(np.uint8), window) > 0)


def _depth_slopes(drawn: Array, lens: Array, pose: Pose) -> Array:
    """(H, W, 6): how each pixel's depth changes as the part shifts, and turns about its middle."""
    rows, columns = np.indices(drawn.shape[:2])
    rays = np.dstack([(columns - lens[2]) / lens[0], (rows - lens[3]) / lens[1], 0 * rows + 1])
    is_drawn = np.isfinite(drawn[..., 3:])
    normals = np.where(is_drawn, drawn[..., :3], (0, 0, -1))
    arms = rays * np.where(is_drawn, drawn[..., 3:], 0) - pose[:3, 3]
    facing = np.minimum((normals * rays).sum(axis=2, keepdims=True), -0.1)
    return np.asarray(np.dstack([normals, np.cross(arms, normals)]) / facing)


def _unexplained(slopes: Array, errors: Array) -> Array:
    return np.asarray(errors - slopes @ np.linalg.lstsq(slopes, errors, rcond=None)[0])
