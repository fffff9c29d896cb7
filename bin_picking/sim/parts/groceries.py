"""Boxes and cans, each with one barcode label on any of its faces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    transform_points,
    turn_about_z,
)
from bin_picking.geometry.solids import Cylinder
from bin_picking.grasping.grippers import load_gripper
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.parts.labels import LABEL, draw_code
from bin_picking.sim.parts.library import Part, seeded
from bin_picking.sim.parts.shapes import Shape, slab, triangles_of
from bin_picking.sim.pile import pour
from bin_picking.sim.world import World

MOST_ITEMS = 10
_ENDS = np.array([-1, 1])
_MODULES = (0.000264, 0.00033)  # From 80% to 100% of the standard size.
_EDGE = 0.002  # The least distance from a label to the edge of its face.
_WIDEST_WRAP = math.radians(80)  # Round a narrower can, the code runs along the axis instead.
_REPEAT = 0.25  # The odds that an item is the same product as one before it.


@dataclass(frozen=True, eq=False)
class Sticker:
    """In its frame, x runs across the bars, y down along them, and z into the item.

    On a can's side, `radius` is the can's, whose axis is the item's z.
    """

    item_T_sticker: Pose
    module: float
    radius: float = 0.0

    def modules_at(self, points: Array) -> tuple[Array, Array]:
        """For points of the item's surface: (x, y) from the label's corner, and which lie on it."""
        if self.radius:
            centre = self.item_T_sticker[:3, 3]
            outward = centre * (1, 1, 0) / self.radius
            around = np.cross((0, 0, 1), outward)
            arc = self.radius * np.arctan2(points @ around, points @ outward)
            sunk = self.radius - np.hypot(points[:, 0], points[:, 1])
            points = (
                np.outer(arc, around) + np.outer(self.radius - sunk, outward) + points * (0, 0, 1)
            )
        local = transform_points(invert(self.item_T_sticker), points)
        at = local[:, :2] / self.module + np.divide(LABEL, 2)
        return at, (np.abs(local[:, 2]) < 0.0005) & ((at >= 0) & (at < LABEL)).all(axis=1)

    def bounds(self) -> Array:
        """The corners of a box that holds it, in the item's frame."""
        half = np.multiply(LABEL, self.module / 2)
        deep = half[0] ** 2 / (2 * self.radius) if self.radius else 0.0
        corners = [(x, y, z) for x in half[0] * _ENDS for y in half[1] * _ENDS for z in (0, deep)]
        return transform_points(self.item_T_sticker, corners)


@dataclass(frozen=True, eq=False)
class Grocery:
    part: Part
    code: str
    sticker: Sticker | None  # None if it has come off.
    colour: tuple[int, int, int] = (200, 80, 60)


def box(sides: Sequence[float], density: float = 500.0) -> Part:
    return _part("box", slab("body", make_pose(), (sides[0], sides[1], sides[2])), density)


def flat_sticker(
    centre: Sequence[float], across: Sequence[float], out: Array, module: float
) -> Sticker:
    return Sticker(
        make_pose(centre, np.column_stack([across, np.cross(across, out), -out])), module
    )


def draw_groceries(count: int, rng: Generator, tuning: bool) -> list[Grocery]:
    """Tuning items are an even number of millimetres long, and held-out items an odd number."""
    if not 0 <= count <= MOST_ITEMS:
        raise InputError(f"the count of items must be from 0 to {MOST_ITEMS}, not {count}")
    items: list[Grocery] = []
    for _ in range(count):
        if items and rng.random() < _REPEAT:
            items.append(items[rng.integers(len(items))])
            continue
        length = float(rng.choice(range(61 - tuning, 100, 2))) / 1000
        part, sticker = (_can if rng.random() < 0.4 else _box)(length, rng.uniform(*_MODULES), rng)
        red, green, blue = rng.integers(40, 240, 3).tolist()
        items.append(Grocery(part, draw_code(rng), sticker, (red, green, blue)))
    return items


def shopping(count: int, seed: int) -> list[Grocery]:
    """The items of a run through the nodes. The held-out items are for the experiment alone."""
    return draw_groceries(count, seeded(seed, tuning=True), tuning=True)


def lay_counter(
    config: CellConfig, items: Sequence[Grocery], rng: Generator, spread: float = 1.0
) -> World:
    """The items are tipped onto the middle of the first recipe's bin: `spread` of each side."""
    bins = {name: bin.nominal() for name, bin in config.bins.items()}
    counter, parts = bins[config.recipe().bin], [item.part for item in items]
    funnel: Bin = replace(counter, size=(spread * counter.size[0], spread * counter.size[1], 0.3))
    gripper = load_gripper(config.recipe().gripper)
    return World(config, gripper, bins, parts, pour(parts, funnel, rng))


def _part(family: str, shape: Shape, density: float) -> Part:
    return Part(family, (shape,), triangles_of([shape]), density)


def _box(length: float, module: float, rng: Generator) -> tuple[Part, Sticker]:
    sides = np.array([length, rng.uniform(0.044, 0.062), rng.uniform(0.025, 0.042)])
    size = np.multiply(LABEL, module) + 2 * _EDGE
    while True:
        normal, across, down = rng.permutation(3)
        room = (sides[[across, down]] - size) / 2
        if (room >= 0).all():
            break
    axes = np.eye(3) * rng.choice(_ENDS, (3, 1))
    centre = axes[normal] * sides[normal] / 2 + rng.uniform(-room, room) @ axes[[across, down]]
    return box(sides.tolist(), rng.uniform(300, 800)), flat_sticker(
        centre, axes[across], axes[normal], module
    )


def _can(length: float, module: float, rng: Generator) -> tuple[Part, Sticker]:
    radius, size = rng.uniform(0.02, 0.031), np.multiply(LABEL, module)
    part = _part("can", Cylinder("body", make_pose(), radius, length), rng.uniform(500, 1000))
    if rng.random() < 0.2 and math.hypot(*size) / 2 + _EDGE < radius:
        return part, flat_sticker((0, 0, length / 2), (1, 0, 0), np.array([0, 0, 1]), module)
    goes_round = size[0] / radius < _WIDEST_WRAP and rng.random() < 0.7
    room = (length - size[int(goes_round)]) / 2 - _EDGE
    centre, across = (radius, 0, rng.uniform(-room, room)), (0, 1, 0) if goes_round else (0, 0, 1)
    flat = flat_sticker(centre, across, np.array([1, 0, 0]), module)
    return part, Sticker(
        turn_about_z(rng.uniform(0, math.tau)) @ flat.item_T_sticker, module, radius
    )
