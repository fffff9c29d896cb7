"""What bright metal does to structured light.

A glossy face sends little of the pattern back unless it faces the sensor, and it mirrors its
neighbours. Where their light is the stronger, the pixel decodes their stripe, and so reads a point
in mid-air or under the floor. Where the two are alike, it decodes nothing.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.sim.sensors.rays import Hits, RayCaster

# Of the first surfaces, from 0 for matt to 1. The rest are matt.
Gloss: TypeAlias = Sequence[float]

_ROUGHNESS = 0.45  # Radians: the spread of the facets' slopes on machined steel.
_REFLECTANCE = 0.6
_CLEAR = 2.0  # By which factor one pattern must outshine another to be decoded.
_EXPOSURES = 2.0  # By which factor a longer exposure lifts a faint pattern.
_OFF = 1e-4  # Metres, so that a ray does not meet the face that it leaves.


def cosines(normals: Array, directions: Array) -> Array:
    lengths = np.sqrt(np.einsum("ij,ij->i", directions, directions))
    return np.asarray(abs(np.einsum("ij,ij->i", normals, directions)) / lengths)


def gloss_at(hits: Hits, gloss: Gloss) -> Array:
    return np.asarray(np.array([*gloss, 0], np.float32)[np.minimum(hits.surface, len(gloss))])


def radiance(normals: Array, incoming: Array, outgoing: Array, gloss: Array) -> Array:
    """1 for a matt face that is lit square on. Both directions point towards the face."""
    halfway = _unit(incoming) + _unit(outgoing)
    slope = np.arccos(np.minimum(cosines(normals, halfway), 1))
    lobe = _REFLECTANCE * np.exp(-((slope / _ROUGHNESS) ** 2)) / (4 * _ROUGHNESS**2)
    return np.asarray((1 - gloss) * cosines(normals, incoming) + gloss * lobe)


def read_bright(
    scene: RayCaster,
    rays: Array,
    hits: Hits,
    projector: Array,
    gloss: Gloss,
    lit: Array,
    faintest: Array,
) -> tuple[Array, Array]:
    """The glossy pixels, and the depth that each reads, or NaN. All is in the camera's frame."""
    own = gloss_at(hits, gloss)
    pixels = np.flatnonzero(own)
    rays, own, normals = rays[pixels], own[pixels], scene.normals(hits)[pixels]
    points = rays * hits.distance[pixels, None]
    direct = lit[pixels] * radiance(normals, points - projector, rays, own)

    mirrored = _unit(rays - 2 * normals * np.einsum("ij,ij->i", rays, normals)[:, None])
    second = scene.cast(points + _OFF * mirrored, mirrored)
    others = points + mirrored * np.minimum(second.distance, 10.0)[:, None]
    beams = others - projector
    is_lit = (second.surface >= 0) & (scene.cast(projector, beams).distance > 0.999)
    theirs = radiance(scene.normals(second), beams, mirrored, gloss_at(second, gloss))
    indirect = is_lit * _REFLECTANCE * own * theirs

    with np.errstate(divide="ignore", invalid="ignore"):
        false = projector[0] / (rays[:, 0] - beams[:, 0] / beams[:, 2])
    depth = np.where(direct > indirect, points[:, 2], false)
    stronger, weaker = np.maximum(direct, indirect), np.minimum(direct, indirect)
    is_read = (stronger > _CLEAR * weaker) & (_EXPOSURES * stronger > faintest[pixels])
    return pixels, np.where(is_read & np.isfinite(depth), depth, np.nan)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
