"""Steel blanks of about a kilogram, as a machine is fed them. `size` runs from 0 to 1."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import make_pose
from bin_picking.geometry.solids import Cylinder
from bin_picking.sim.parts.household import Made
from bin_picking.sim.parts.shapes import Hull, slab

_STEEL = 7850.0


def _billet(size: float, rng: Generator) -> Made:
    return _STEEL, [Cylinder("bar", make_pose(), rng.uniform(0.018, 0.022), 0.08 + 0.04 * size)]


def _hexagon_bar(size: float, rng: Generator) -> Made:
    corner, half = rng.uniform(0.018, 0.022), 0.045 + 0.015 * size
    turns = np.arange(6) * math.tau / 6
    corners = [
        (corner * math.cos(a), corner * math.sin(a), z) for a in turns for z in (-half, half)
    ]
    return _STEEL, [Hull("bar", make_pose(), np.array(corners))]


def _flat_bar(size: float, rng: Generator) -> Made:
    sides = (0.09 + 0.03 * size, rng.uniform(0.04, 0.055), rng.uniform(0.018, 0.025))
    return _STEEL, [slab("bar", make_pose(), sides)]


def _flanged_shaft(size: float, rng: Generator) -> Made:
    length, flange = 0.07 + 0.03 * size, rng.uniform(0.012, 0.018)
    return _STEEL, [
        Cylinder("shaft", make_pose((0, 0, length / 2)), rng.uniform(0.014, 0.017), length),
        Cylinder("flange", make_pose((0, 0, -flange / 2)), rng.uniform(0.03, 0.036), flange),
    ]


def _fork(size: float, rng: Generator) -> Made:
    half, width, height = 0.025 + 0.006 * size, rng.uniform(0.048, 0.058), rng.uniform(0.026, 0.032)
    return _STEEL, [
        Cylinder("shank", make_pose((0, 0, -half)), 0.45 * height, 2 * half),
        slab("yoke", make_pose((0, 0, 0.008)), (width, height, 0.016)),
        *(
            slab("prong", make_pose((x, 0, 0.008 + half)), (0.014, height, 2 * half - 0.016))
            for x in (0.007 - width / 2, width / 2 - 0.007)
        ),
    ]


def _nut(size: float, rng: Generator) -> Made:
    corner, bore = 0.03 + 0.012 * size, rng.uniform(0.45, 0.55)
    turns, half = np.arange(7) * math.tau / 6, corner * rng.uniform(0.35, 0.45)
    outline = corner * np.column_stack([np.cos(turns), np.sin(turns)])
    sides = [
        [(*(share * point), z) for point in pair for share in (bore, 1) for z in (-half, half)]
        for pair in zip(outline, outline[1:], strict=False)
    ]
    return _STEEL, [Hull("side", make_pose(), np.array(corners)) for corners in sides]


def _channel(size: float, rng: Generator) -> Made:
    length, width, gauge = 0.08 + 0.04 * size, rng.uniform(0.045, 0.06), rng.uniform(0.005, 0.007)
    height = width * rng.uniform(0.4, 0.55)
    return _STEEL, [
        slab("web", make_pose((0, 0, -gauge / 2)), (length, width, gauge)),
        *(
            slab("flange", make_pose((0, y, height / 2)), (length, gauge, height))
            for y in ((gauge - width) / 2, (width - gauge) / 2)
        ),
    ]


BLANKS: dict[str, Callable[[float, Generator], Made]] = {
    "billet": _billet,
    "hexagon-bar": _hexagon_bar,
    "flat-bar": _flat_bar,
    "flanged-shaft": _flanged_shaft,
    "fork": _fork,
    "nut": _nut,
    "channel": _channel,
}
