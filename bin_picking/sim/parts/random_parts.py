"""Parts of no family, to train on: solids, joined solids, bent and pierced plates, and turnings."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.geometry.solids import Cylinder
from bin_picking.sim.parts.library import Part
from bin_picking.sim.parts.shapes import Capsule, Hull, Shape, slab, triangles_of

_DENSITIES = (1100.0, 2700.0, 7850.0)  # Plastic, aluminium and steel.
_HEAVIEST = 0.4  # Kilograms, were its bounding box solid.


def random_part(size: float, rng: Generator) -> Part:
    """About `size` long, with its origin at the centre of its bounds."""
    kind = str(rng.choice(list(_KINDS)))
    pieces = _KINDS[kind](size, rng)
    corners = triangles_of(pieces).reshape(-1, 3)
    centring = make_pose(-(corners.min(axis=0) + corners.max(axis=0)) / 2)
    centred = tuple(replace(piece, pose=centring @ piece.pose) for piece in pieces)
    density = min(rng.choice(_DENSITIES), _HEAVIEST / np.ptp(corners, axis=0).prod())
    return Part(kind, centred, triangles_of(centred), float(density))


def _prism(sides: int, radii: tuple[float, float], height: float, squash: float = 1.0) -> Hull:
    """With one radius at its foot, and another at its top."""
    turns = np.arange(sides) * math.tau / sides
    corners = [
        (radius * math.cos(turn), squash * radius * math.sin(turn), z)
        for radius, z in zip(radii, (-height / 2, height / 2), strict=True)
        for turn in turns
    ]
    return Hull("prism", make_pose(), np.array(corners))


def _solid(size: float, rng: Generator) -> list[Shape]:
    """A box, a prism or cone, a disc or rod, a ball or pill, or a pebble."""
    breadth, height = size * rng.uniform(0.2, 0.8), size * rng.uniform(0.12, 0.6)
    taper = rng.choice([1.0, rng.uniform(0.4, 1.0)])
    pebble = rng.standard_normal((14, 3))
    pebble *= np.array([size, breadth, 1.3 * height]) / 2 / np.linalg.norm(pebble, axis=1)[:, None]
    solids: list[Shape] = [
        slab("box", make_pose(), (size, breadth, height)),
        _prism(int(rng.choice([3, 5, 6, 8])), (size / 2, taper * size / 2), height, breadth / size),
        _prism(int(rng.choice([6, 16])), (breadth / 2, taper * breadth / 2), size),
        Cylinder("disc", make_pose(), 0.4 * size, 0.7 * height),
        Cylinder("rod", make_pose(), 0.3 * breadth, size),
        Capsule("pill", make_pose(), 0.4 * breadth, rng.choice([0.0, size - 0.8 * breadth])),
        Hull("pebble", make_pose(), pebble),
    ]
    return [solids[rng.integers(len(solids))]]


def _casting(size: float, rng: Generator) -> list[Shape]:
    """A body with lugs and bosses, square to it."""
    pieces = _solid(0.85 * size, rng)
    corners = triangles_of(pieces).reshape(-1, 3)
    for _ in range(rng.integers(1, 4)):
        place = 0.7 * corners[rng.integers(len(corners))]
        pose = pose_from_rpy(place, rng.integers(2, size=3) * math.pi / 2)
        pieces.append(replace(_solid(size * rng.uniform(0.35, 0.6), rng)[0], pose=pose))
    return pieces


def _turning(size: float, rng: Generator) -> list[Shape]:
    """A stepped shaft, or a flange with a hub."""
    length, widest = rng.permutation([size, size * rng.uniform(0.4, 0.7)])
    ends = length * np.cumsum([0, *rng.dirichlet([3] * int(rng.integers(2, 4)))])
    radii = widest / 2 * rng.permutation([1, *rng.uniform(0.3, 0.8, len(ends) - 2)])
    return [
        Cylinder("step", make_pose((0, 0, (low + high) / 2)), radius, max(high - low, 0.002))
        for low, high, radius in zip(ends, ends[1:], radii, strict=False)
    ]


def _pressing(size: float, rng: Generator) -> list[Shape]:
    """A strip bent into an L, a U or a Z."""
    width, gauge = size * rng.uniform(0.25, 0.7), max(0.0015, size * rng.uniform(0.03, 0.12))
    pieces: list[Shape] = []
    pose = make_pose()
    for share in rng.permutation([0.85, *rng.uniform(0.25, 0.6, rng.integers(1, 3))]):
        half = make_pose((share * size / 2, 0, 0))
        pieces.append(slab("leg", pose @ half, (share * size + gauge, width, gauge)))
        bend = rng.choice([-1, 1]) * rng.choice([math.pi / 2, rng.uniform(0.5, 1.5)])
        pose = pose @ half @ half @ pose_from_rpy((0, 0, 0), (0, bend, 0))
    return pieces


def _pierced(size: float, rng: Generator) -> list[Shape]:
    """A nut, a washer, a bush or a link; or, with a side missing, a clip."""
    sides, bore = int(rng.choice([4, 6, 8])), rng.uniform(0.3, 0.75)
    height = max(0.002, size * rng.choice([rng.uniform(0.06, 0.4), rng.uniform(0.4, 0.9)]))
    radius, squash = 0.4 * size, rng.choice([1.0, rng.uniform(0.5, 0.8)])
    outer = _prism(sides, (radius, radius), height, squash).points.reshape(2, sides, 3)
    corners = np.concatenate([outer, outer * (bore, bore, 1)])
    return [
        Hull("side", make_pose(), corners[:, [side - 1, side]].reshape(-1, 3))
        for side in range(sides - (rng.random() < 0.15))
    ]


_KINDS: dict[str, Callable[[float, Generator], list[Shape]]] = {
    "solid": _solid,
    "casting": _casting,
    "turning": _turning,
    "pressing": _pressing,
    "pierced": _pierced,
}
