"""Small fittings with no symmetry, to be placed. `size` runs from 0 to 1, for 35 to 55 mm."""

import math
from collections.abc import Callable

from numpy.random import Generator

from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.geometry.solids import Cylinder
from bin_picking.sim.parts.household import Made
from bin_picking.sim.parts.shapes import Hull, slab

_STEEL, _ALUMINIUM = 7850.0, 2700.0


def _length(size: float) -> float:
    return 0.035 + 0.02 * size


def _box(corner: tuple[float, float, float], sides: tuple[float, float, float]) -> Hull:
    middle = [low + side / 2 for low, side in zip(corner, sides, strict=True)]
    return slab("body", make_pose(middle), sides)


def _step_block(size: float, rng: Generator) -> Made:
    x, y, z = _length(size) * rng.uniform((1, 0.45, 0.2), (1, 0.65, 0.3))
    step = x * rng.uniform(0.3, 0.5), y * rng.uniform(0.45, 0.7), z * rng.uniform(0.5, 0.9)
    return _ALUMINIUM, [_box((0, 0, 0), (x, y, z)), _box((0, 0, z), step)]


def _pawl(size: float, rng: Generator) -> Made:
    """A flat L, which must be turned right over half of the time."""
    x, y, z = _length(size) * rng.uniform((1, 0.24, 0.13), (1, 0.34, 0.2))
    return _STEEL, [_box((0, 0, 0), (x, y, z)), _box((0, y, 0), (0.8 * y, x * 0.28, z))]


def _tabbed_angle(size: float, rng: Generator) -> Made:
    x, y, rise = _length(size) * rng.uniform((1, 0.45, 0.3), (1, 0.65, 0.5))
    gauge = rng.uniform(0.002, 0.004)
    tab = _box((0, 0, gauge), (gauge, y * rng.uniform(0.5, 0.7), rise))
    return _STEEL, [_box((0, 0, 0), (x, y, gauge)), tab]


def _crank(size: float, rng: Generator) -> Made:
    """A web with a hub on one face, and a pin on the other."""
    x, y, z = _length(size) * rng.uniform((1, 0.32, 0.12), (1, 0.42, 0.18))
    hub, pin = x * rng.uniform(0.15, 0.25, 2)
    return _STEEL, [
        _box((0, 0, 0), (x, y, z)),
        Cylinder("hub", make_pose((y / 2, y / 2, z + hub / 2)), 0.45 * y, hub),
        Cylinder("pin", make_pose((x - y / 2, y / 2, -pin / 2)), 0.22 * y, pin),
    ]


def _valve_body(size: float, rng: Generator) -> Made:
    """A block with a port on its top, and another at one end."""
    x, y, z = _length(size) * rng.uniform((0.75, 0.4, 0.32), (0.75, 0.55, 0.42))
    at_the_end = pose_from_rpy((x * 7 / 6, y / 2, z / 2), (0, math.pi / 2, 0))
    return _ALUMINIUM, [
        _box((0, 0, 0), (x, y, z)),
        Cylinder("port", make_pose((x * rng.uniform(0.25, 0.4), y / 2, 1.2 * z)), 0.3 * y, 0.4 * z),
        Cylinder("port", at_the_end, 0.35 * z, x / 3),
    ]


FITTINGS: dict[str, Callable[[float, Generator], Made]] = {
    "step-block": _step_block,
    "pawl": _pawl,
    "tabbed-angle": _tabbed_angle,
    "crank": _crank,
    "valve-body": _valve_body,
}
