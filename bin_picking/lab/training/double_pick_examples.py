"""Grasps for the double-pick forest to learn from. A success has its part to itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import ParallelGripper
from bin_picking.grasping.pool import pooled_grasps
from bin_picking.lab.benchmark.conditions import slump
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.lab.spreading import Workers, spread
from bin_picking.lab.training.double_pick_labels import overlap_of
from bin_picking.lab.training.forests import Attempts
from bin_picking.lab.training.random_cells import draw_cell, until_spoiled
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.features.vector import map_rows

_THIN = ("bent-sheet", "bent-sheet", "thin-strip")  # Such parts hide their overlaps best.


@dataclass(frozen=True)
class Stock:
    thin: bool  # Whether the piles are all of sheet metal.


def label_double_picks(stock: Stock, seeds: Sequence[int], workers: Workers) -> Iterator[Attempts]:
    """Every candidate on each pile. No part or pile is a benchmark's."""
    return spread(_on_pile, stock, seeds, workers, Attempts)


def _on_pile(stock: Stock, seed: int) -> Attempts:
    seen = until_spoiled(_candidates(stock.thin, np.random.default_rng([1, seed, 5])))
    return Attempts.on_pile(seen, seed)


def _candidates(thin: bool, rng: Generator) -> Iterator[tuple[Array, bool]]:
    """The easy parts are taken away first, so the later scans show those that lie together."""
    cell = draw_cell("parallel", rng, _THIN if thin else ())
    world, picker, gripper = cell.world, QuickPicker(cell.world, rng=rng), cell.world.gripper
    assert isinstance(gripper, ParallelGripper)
    picker.camera.sensor = cell.sensor
    while picker.remaining > 1:
        scene = segment(picker.scan(cell.base_T_camera), cell.bin, locate=False)
        if not scene.regions:
            return
        # The slowest sources seldom give the grasp that is chosen.
        grasps = pooled_grasps(scene, gripper, without=("silhouette", "tilts")).grasps
        grasps = tuple(sorted(grasps, key=lambda grasp: -grasp.score))
        found = overlap_of(world.surfaces()[: len(world.parts)], grasps, gripper.finger_width)
        alone = [each.is_alone for each in found]
        yield from zip(map_rows(scene, grasps, gripper), alone, strict=True)
        if not (easy := [each.met[0] for each in found if len(each.met) == 1]):
            return
        for part in [*dict.fromkeys(easy)][: 1 + picker.remaining // 5]:
            world.remove(part)
        slump(world)
