"""Parts of bent wire, which hook into each other. `size` runs from 0 to 1."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import trimesh
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.sim.parts.household import Made
from bin_picking.sim.parts.shapes import Capsule, Shape

_STEEL = 7850.0


def wire_through(corners: Array, radius: float) -> list[Shape]:
    chords: list[Shape] = []
    for start, end in pairwise(corners):
        pose = trimesh.geometry.align_vectors((0, 0, 1), end - start)
        pose[:3, 3] = (start + end) / 2
        chords.append(Capsule("wire", pose, radius, math.dist(start, end)))
    return chords


def _s_hook(size: float, rng: Generator) -> Made:
    """Two open eyes, and the straight run between them."""
    half, bend = 0.02 + 0.008 * size, rng.uniform(0.008, 0.01)
    turns = np.radians(np.linspace(-125, rng.uniform(95, 115), 6))
    eye = np.column_stack([half - bend + bend * np.cos(turns), bend * np.sin(turns), 0 * turns])
    return _STEEL, wire_through(np.vstack([-eye[::-1], eye]), rng.uniform(0.0016, 0.002))


WIRE_FORMS: dict[str, Callable[[float, Generator], Made]] = {"s-hook": _s_hook}
