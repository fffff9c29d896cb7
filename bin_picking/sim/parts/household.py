"""Household objects, after the six on which Klingbeil et al. (2011) tried their method.

Each stands on z = 0 or lies along x. `size` runs from 0 to 1 over the range found in a kitchen.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.geometry.solids import Cylinder
from bin_picking.sim.parts.shapes import Hull, Shape, slab

_STAVES = 20
_STONEWARE, _PLASTIC, _FOAM = 2300.0, 1100.0, 60.0  # kg/m³

Made = tuple[float, list[Shape]]  # A density, and the pieces.


def _vessel(outline: Sequence[tuple[float, float]], wall: float) -> list[Shape]:
    """A base and rings of staves, whose outside passes through `outline`'s (radius, height)."""
    turns = np.arange(_STAVES + 1) * math.tau / _STAVES
    rays = np.column_stack([np.cos(turns), np.sin(turns)])
    foot = outline[0][0]
    base = [(*(foot * ray), z) for ray in rays[:-1] for z in (0.0, wall)]
    pieces: list[Shape] = [Hull("base", make_pose(), np.array(base))]
    for low, high in zip(outline, outline[1:], strict=False):
        inset = wall * math.dist(low, high) / (high[1] - low[1])
        for stave in range(_STAVES):
            corners = [
                (*((radius - inward) * ray), z)
                for radius, z in (low, high)
                for inward in (0.0, inset)
                for ray in rays[stave : stave + 2]
            ]
            pieces.append(Hull("stave", make_pose(), np.array(corners)))
    return pieces


def _mug(size: float, rng: Generator) -> Made:
    radius, wall = 0.031 + 0.007 * size, rng.uniform(0.0035, 0.005)
    height, reach = radius * rng.uniform(2.2, 2.7), rng.uniform(0.024, 0.03)
    handle = [
        slab("handle", make_pose((radius + reach / 2 - 0.001, 0, z)), (reach, 0.012, 0.007))
        for z in (0.25 * height, 0.8 * height)
    ]
    grip = make_pose((radius + reach - 0.0045, 0, 0.525 * height))
    handle.append(slab("handle", grip, (0.007, 0.012, 0.55 * height - 0.007)))
    return _STONEWARE, [*_vessel([(radius, 0), (radius, height)], wall), *handle]


def _cup(size: float, rng: Generator) -> Made:
    radius = 0.03 + 0.009 * size
    foot, height = radius * rng.uniform(0.68, 0.8), radius * rng.uniform(2.3, 2.9)
    return _PLASTIC, _vessel([(foot, 0), (radius, height)], rng.uniform(0.002, 0.003))


def _bowl(size: float, rng: Generator) -> Made:
    radius = 0.055 + 0.025 * size
    height = radius * rng.uniform(0.7, 0.9)
    outline = [(0.45 * radius, 0), (0.8 * radius, 0.42 * height), (radius, height)]
    return _STONEWARE, _vessel(outline, rng.uniform(0.0035, 0.005))


def _foam_block(size: float, rng: Generator) -> Made:
    """As light as foam, but rigid."""
    length = 0.08 + 0.06 * size
    sides = (length, rng.uniform(0.045, 0.07), rng.uniform(0.025, 0.045))
    return _FOAM, [slab("body", make_pose(), sides)]


def _bottle(size: float, rng: Generator) -> Made:
    """Half full, so half as dense as its plastic."""
    radius = 0.02 + 0.01 * size
    body, neck = radius * rng.uniform(3.2, 4.0), radius * rng.uniform(0.45, 0.55)
    turns = np.arange(_STAVES) * math.tau / _STAVES
    shoulder = [
        (r * math.cos(turn), r * math.sin(turn), z)
        for r, z in ((radius, body), (neck, body + 0.7 * radius))
        for turn in turns
    ]
    return _PLASTIC / 2, [
        Cylinder("body", make_pose((0, 0, body / 2)), radius, body),
        Hull("shoulder", make_pose(), np.array(shoulder)),
        Cylinder("cap", make_pose((0, 0, body + 0.7 * radius + 0.01)), neck, 0.02),
    ]


def _toy_arm(size: float, rng: Generator) -> Made:
    """Two links at an angle, with a drum at the shoulder and at the elbow."""
    link, bend = 0.06 + 0.03 * size, rng.uniform(0.5, 1.4)
    width = link * rng.uniform(0.24, 0.3)
    forearm = pose_from_rpy((0, 0, 0), (0, 0, bend)) @ make_pose((0.45 * link, 0, 0))
    return _PLASTIC, [
        slab("upper arm", make_pose((-link / 2, 0, 0)), (link, width, width)),
        slab("forearm", forearm, (0.9 * link, 0.75 * width, 0.75 * width)),
        Cylinder("shoulder", make_pose((-link, 0, 0)), width, 1.6 * width),
        Cylinder("elbow", make_pose(), 0.75 * width, 1.3 * width),
    ]


def _carton(size: float, rng: Generator) -> Made:
    sides = (0.08 + 0.1 * size, rng.uniform(0.045, 0.075), rng.uniform(0.025, 0.05))
    return rng.uniform(250, 600), [slab("body", make_pose(), sides)]


def _tin(size: float, rng: Generator) -> Made:
    return 900.0, [Cylinder("body", make_pose(), rng.uniform(0.024, 0.034), 0.045 + 0.06 * size)]


PACKAGES: dict[str, Callable[[float, Generator], Made]] = {"carton": _carton, "tin": _tin}
HOUSEHOLD: dict[str, Callable[[float, Generator], Made]] = {
    "mug": _mug,
    "cup": _cup,
    "bowl": _bowl,
    "foam-block": _foam_block,
    "bottle": _bottle,
    "toy-arm": _toy_arm,
}
