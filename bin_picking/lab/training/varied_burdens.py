"""Views for the fingers' network to learn from, with the true burden on each pixel's part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bin_picking.geometry.poses import invert, transform_points
from bin_picking.grasping.suction.network.inputs import FINE, plain_view
from bin_picking.lab.benchmark.conditions import slump
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.lab.spreading import Workers, spread
from bin_picking.lab.training.double_pick_labels import burdens_of
from bin_picking.lab.training.network_examples import Lesson, Lessons
from bin_picking.lab.training.random_cells import draw_cell, until_spoiled
from bin_picking.perception.scene.segmentation import segment
from bin_picking.sim.sensors.rays import RayCaster

# By seed, in turn: any parts, or those whose overlaps are the hardest to see.
_STOCKS = ((), ("bent-sheet",), (), ("coil-spring",), ("bent-sheet", "thin-strip", "ring"))


@dataclass(frozen=True)
class Overlaps:
    """There is nothing to choose, but a run that is resumed is known by its setup."""


def watch_burdens(seeds: Sequence[int], workers: Workers) -> Iterator[Lessons]:
    """Those of each pile. No part or pile is a benchmark's."""
    return spread(_on_pile, Overlaps(), seeds, workers, Lessons)


def _on_pile(_: Overlaps, seed: int) -> Lessons:
    return Lessons(until_spoiled(_lessons(seed)))


def _lessons(seed: int) -> Iterator[Lesson]:
    """Parts that lie free are taken away first, as a cell takes them."""
    rng = np.random.default_rng([1, seed, 7])
    cell = draw_cell("parallel", rng, _STOCKS[seed % len(_STOCKS)])
    world, picker = cell.world, QuickPicker(cell.world, rng=rng)
    picker.camera.sensor = cell.sensor
    while picker.remaining > 1:
        scene = segment(picker.scan(cell.base_T_camera), cell.bin, locate=False)
        if not (scene.regions and scene.height_map):
            return
        view, base_T_map = plain_view(scene), scene.height_map.base_T_map
        surfaces = world.surfaces()[: len(world.parts)]
        places = view.points_of(np.moveaxis(np.indices(np.array(view.heights.shape) // 2), 0, -1))
        _, owners = RayCaster(surfaces).from_above(places, base_T_map)
        centres = transform_points(invert(base_T_map), world.data.xipos[world.part_bodies])[:, :2]
        burdens = burdens_of(surfaces)
        truth = np.dstack([burdens[owners], (centres[owners] - places) / (FINE * view.cell)])
        truth[owners < 0] = np.nan
        view = replace(view, heights=view.heights.astype(np.float16))
        yield Lesson(view, truth.astype(np.float16))
        if not len(seen := np.unique(owners[owners >= 0])):
            return
        order = seen[np.argsort(burdens[seen] + rng.uniform(0, 0.1, len(seen)))]
        for part in order[: 1 + picker.remaining // 7].tolist():
            world.remove(part)
        slump(world)
