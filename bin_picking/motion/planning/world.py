"""The obstacles of a cell, as boxes: fixtures, bins, and what lies in the bins."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.motion.planning.planner import World
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.tooling import CLEARANCE
from bin_picking.outcomes import Code
from bin_picking.perception.scene.scene import Scene
from bin_picking.settings.cell import CellConfig

SHORTEST_LINE = 0.03
TILE = 0.02
MOST_TILES = 300
NOISE = 0.004  # Readings this close to the bin's own surfaces are the bin, which has its own boxes.


@dataclass(frozen=True, eq=False)
class BinView:
    """All that planning needs of a `Scene`, for where there is no scan at hand."""

    bin: Bin | None = None
    height_map: HeightMap | None = None


Seen: TypeAlias = Scene | BinView


def make_world(config: CellConfig, scanned: str = "", scene: Seen | None = None) -> World:
    """`scene` shows the bin named `scanned`. Every other bin is taken to be full to its rim."""
    fixed, pile = config.fixture_solids(), []
    for name, settings in config.bins.items():
        seen = scene if name == scanned else None
        bin = replace(seen.bin, flare=settings.flare) if seen and seen.bin else settings.nominal()
        fixed += [replace(box, name=f"{name}/{box.name}") for box in bin.solids()]
        if seen and seen.height_map:
            pile += pile_boxes(seen.height_map, bin)
        elif not bin.is_table:
            pile.append(_contents(name, bin))
    return World(tuple(fixed), tuple(pile))


def refilled(world: World, bin: Bin) -> World:
    """With this bin full to its rim, and still with whatever was seen above that."""
    return world if bin.is_table else replace(world, pile=(*world.pile, _contents("refill", bin)))


def _contents(name: str, bin: Bin) -> Box:
    return Box(name, bin.base_T_bin @ make_pose((0, 0, bin.size[2] / 2)), bin.at_rim.size)


def pile_boxes(heights: HeightMap, bin: Bin) -> list[Box]:
    """Columns that cover all space not known to be free, one for each tile of the map."""
    (height, width), cell = heights.ceiling.shape, heights.cell
    rows, columns = np.ogrid[:height, :width]
    bin_T_map, inside = invert(bin.base_T_bin) @ heights.base_T_map, np.ones((height, width), bool)
    for (across, down, _, origin), extent in zip(bin_T_map[:2], bin.size[:2], strict=True):
        inside &= (
            np.abs(across * cell * columns + (down * cell * rows + origin)) < extent / 2 - NOISE
        )
    occupied = (heights.ceiling > bin.size[2] + NOISE) | (inside & (heights.ceiling > NOISE))

    tile = min(TILE, min(bin.size[:2]) / 7)
    side = max(round(tile / cell), math.ceil(math.sqrt(inside.sum() / MOST_TILES)))
    tiles = (rows // side * (width // side + 1) + (columns // side + 1)) * occupied
    boxes = []
    for label, window in enumerate(ndimage.find_objects(tiles), start=1):
        if window is not None:
            top = float(heights.ceiling[window][occupied[window]].max())
            y, x = ((span.start + span.stop - 1) / 2 * cell for span in window)
            deep, wide = ((span.stop - span.start) * cell for span in window)
            pose = heights.base_T_map @ make_pose((x, y, top / 2))
            boxes.append(Box(f"pile_{label}", pose, (wide, deep, top)))
    return boxes


def retreat_length(bottom: Pose, bin: Bin, world: World, part_size: float) -> float:
    """How far back the hand must go for a hanging part to clear the rim and the pile."""
    bin_T_grasp, reach = invert(bin.base_T_bin) @ bottom, part_size + CLEARANCE
    cosine = min(-bin_T_grasp[2, 2], 1.0)
    if cosine < 0.3:
        raise Refusal(Code.BAD_GRASP)
    lowest = bin_T_grasp[2, 3] - reach * (cosine + math.sqrt(1 - cosine**2))
    # What stands far higher, such as a reflection, is gone round. The arm may not reach over it.
    highest = max(bin.size[2], bin_T_grasp[2, 3]) + reach
    top = _top_of_pile(world, bin, bottom[:3, 3], 2 * reach, highest)
    return float(max((top + CLEARANCE - lowest) / cosine, SHORTEST_LINE))


def _top_of_pile(world: World, bin: Bin, point: Array, radius: float, highest: float) -> float:
    """The height over the bin's floor of its rim, or of the pile around a point if that is more.

    Columns over `highest` do not count.
    """
    bin_T_base, top = invert(bin.base_T_bin), bin.size[2]
    if world.pile:
        centres = transform_points(bin_T_base, [box.pose[:3, 3] for box in world.pile])
        halves = np.array([box.size for box in world.pile]) / 2
        gaps = np.abs(centres - transform_points(bin_T_base, point)) - halves
        near = (gaps[:, :2] < radius).all(axis=1)
        tops = (centres + halves)[:, 2]
        top = tops[near & (tops < highest)].max(initial=top)
    return float(top)


def off_the_walls(bottom: Pose, lift: Array, bin: Bin, part_size: float, veer: float) -> Array:
    """`lift`, with a slope of at least `veer` away from each wall that the part may wedge on."""
    place, axes = (invert(bin.base_T_bin) @ bottom)[:3, 3], bin.base_T_bin[:3, :2]
    room = np.divide(bin.size[:2], 2) - abs(place[:2])
    is_near = (room < part_size) & (abs(place[:2]) > room / 4)
    away = -np.sign(place[:2]) * is_near
    lacking = np.maximum(veer * np.linalg.norm(lift) - away * (lift @ axes), 0)
    return np.asarray(lift + axes @ (away * lacking))
