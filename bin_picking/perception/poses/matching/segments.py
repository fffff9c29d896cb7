"""Cutting a scan into locally convex segments (Stein et al. 2014), and filtering them by size."""

import math
from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.perception.poses.matching.normals import CUT, find_outline
from bin_picking.perception.poses.matching.sampling import ALIKE, group_means, thin_out
from bin_picking.perception.poses.matching.supports import Supports, components, large_planes
from bin_picking.perception.poses.matching.surface import Surface, pixels_of

_CONCAVE = math.sin(math.radians(12))  # Patches that lean together by more are separate.


@dataclass(frozen=True, eq=False)
class Samples:
    """Oriented points about a step apart, sorted by x, on the surfaces and on their outlines."""

    cloud: Array
    segments: Array
    is_outline: Array
    segment_areas: Array  # Of what is left of each sample's segment.
    pixels: tuple[Array, Array]
    outline: Array  # Every point of the outlines, in the order of the image's rows.
    outline_pixels: tuple[Array, Array]
    supports: Supports


def sample(surface: Surface, step: float, diameter: float, supports: Supports | None) -> Samples:
    """If no supports are known, they are sought, and closed in `surface.is_open`."""
    patch_of = _grow_patches(surface, step)
    in_patch = patch_of >= 0
    patches, sizes = group_means(surface.oriented[in_patch], patch_of[in_patch])
    pairs = _neighbours(patch_of, surface)
    segments = _convex_segments(patches, pairs)
    facing = abs((patches[:, :3] * patches[:, 3:]).sum(axis=1)) / patches[:, 2]
    areas = sizes * (patches[:, 2] / surface.lens[0]) ** 2 / np.maximum(facing, 0.3)
    # Scraps are mostly noise, on creases and at flying pixels.
    is_kept = sizes >= np.maximum(0.15 * (step * surface.lens[0] / patches[:, 2]) ** 2, 2)
    if supports is None:
        tolerance = surface.tolerance[pixels_of(surface, patches[:, :3])[:2]]
        is_large, supports = large_planes(patches, pairs, areas, segments, tolerance, diameter)
        surface.is_open[in_patch] = ~is_large[patch_of[in_patch]]
        is_kept &= ~is_large

    pixels, outline = find_outline(surface.oriented, surface.along, surface.down, surface.lens)
    is_open = surface.is_open.ravel()[pixels]
    pixels, outline = pixels[is_open], outline[is_open]
    edges, lengths = thin_out(outline, step)
    edges = edges[lengths >= np.maximum(0.3 * step * surface.lens[0] / edges[:, 2], 2)]
    inward = edges[:, :3] - edges[:, 3:] * edges[:, 2:3] * 1.5 / surface.lens[0]
    edge_segments = np.append(segments, -1)[patch_of[pixels_of(surface, inward)[:2]]]

    cloud = np.vstack([patches[is_kept], edges])
    order = np.argsort(cloud[:, 0])
    labels = np.append(segments[is_kept], edge_segments)[order].astype(np.int64)
    return Samples(
        cloud[order],
        labels,
        order >= is_kept.sum(),
        np.append(np.bincount(segments, areas * is_kept), 0)[labels],
        pixels_of(surface, np.vstack([patches[is_kept, :3], inward])[order])[:2],
        outline,
        np.divmod(pixels, patch_of.shape[1]),
        supports,
    )


@kernel
def _grow_patches(surface: Surface, step: float) -> Array:
    """Each pixel's patch, or -1. A patch is connected, about a step wide, and faces one way."""
    oriented, (height, width) = surface.oriented, surface.is_open.shape
    patch_of, queue = np.empty((height, width), np.int64), np.empty((height * width, 2), np.int32)
    for v in range(height):
        for u in range(width):
            patch_of[v, u] = -2 if surface.is_open[v, u] and oriented[v, u, 5] < 2 else -1
    count = 0
    for start in range(height * width):
        top, left = divmod(start, width)
        if patch_of[top, left] != -2:
            continue
        p, patch_of[top, left] = oriented[top, left], count
        reach = max(1.15 * step, 2.9 * p[2] / surface.lens[0]) ** 2
        nx, ny, nz = p[3], p[4], p[5]
        queue[0, 0], queue[0, 1], done, size = top, left, 0, 1
        while done < size:
            v, u, done = queue[done, 0], queue[done, 1], done + 1
            least = ALIKE * math.sqrt(nx * nx + ny * ny + nz * nz)
            for dv, du in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                row, column = v + dv, u + du
                if not (0 <= row < height and 0 <= column < width) or patch_of[row, column] != -2:
                    continue
                steps, q = surface.down if dv else surface.along, oriented[row, column]
                if (
                    not steps[min(v, row), min(u, column)] & CUT
                    and (q[0] - p[0]) ** 2 + (q[1] - p[1]) ** 2 + (q[2] - p[2]) ** 2 < reach
                    and q[3] * nx + q[4] * ny + q[5] * nz > least
                ):
                    patch_of[row, column], queue[size, 0], queue[size, 1] = count, row, column
                    nx, ny, nz, size = nx + q[3], ny + q[4], nz + q[5], size + 1
        count += 1
    return patch_of


def _neighbours(patch_of: Array, surface: Surface) -> Array:
    """The pairs of patches (2, N) that meet with no step between them."""
    count, pairs = patch_of.max() + 1, []
    for image, steps in ((patch_of, surface.along), (patch_of.T, surface.down.T)):
        a, b = image[:, :-1], image[:, 1:]
        meet = (a != b) & (a >= 0) & (b >= 0) & (steps[:, :-1] & CUT == 0)
        pairs.append(np.minimum(a[meet], b[meet]) * count + np.maximum(a[meet], b[meet]))
    keys, lengths = np.unique(np.concatenate(pairs), return_counts=True)
    return np.array(np.divmod(keys[lengths > 1], max(count, 1)))


def _convex_segments(patches: Array, pairs: Array) -> Array:
    a, b = patches[pairs]
    apart = a[:, :3] - b[:, :3]
    apart /= np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), 1e-9)
    # Across a convex join, each patch is behind the other's plane.
    rise = np.maximum(-(apart * a[:, 3:]).sum(axis=1), (apart * b[:, 3:]).sum(axis=1))
    return components(pairs[:, rise < _CONCAVE], len(patches))
