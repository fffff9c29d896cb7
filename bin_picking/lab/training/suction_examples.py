"""Views for the holding network to learn from, each with the truth for all of its pixels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.grasping.suction.network.inputs import FINE, view_of
from bin_picking.lab.benchmark.conditions import slump
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.lab.spreading import Workers, spread
from bin_picking.lab.training.lifts import JAMMED, lift
from bin_picking.lab.training.network_examples import (
    BULK,
    DOUBLE_PICK,
    LOAD,
    SEAL,
    TRUTHS,
    Example,
    Examples,
    X,
    Y,
)
from bin_picking.lab.training.random_cells import draw_cell, until_spoiled
from bin_picking.motion.planning.picks import GENTLE_CARRY
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.scene.segmentation import segment
from bin_picking.sim.hands.holds import lip_follows, lip_spots
from bin_picking.sim.sensors.rays import RayCaster
from bin_picking.sim.world import World

_OTHER_SIZES = 0.7, 1.2  # Half of the views are for a cup of another size.
_FEWEST = 3


@dataclass(frozen=True)
class Lifting:
    """There is nothing to choose, but a run that is resumed is known by its setup."""


def watch_lifts(seeds: Sequence[int], workers: Workers) -> Iterator[Examples]:
    """Those of each pile. No part or pile is a benchmark's."""
    return spread(_on_pile, Lifting(), seeds, workers, Examples)


def _on_pile(_: Lifting, seed: int) -> Examples:
    return Examples(until_spoiled(_lessons(np.random.default_rng([1, seed, 6]))))


def _lessons(rng: Generator) -> Iterator[Example]:
    """The easy parts are taken away first, as a cell takes them."""
    cell = draw_cell("vacuum", rng)
    world, picker, cup = cell.world, QuickPicker(cell.world, rng=rng), cell.world.gripper
    assert isinstance(cup, VacuumGripper)
    picker.camera.sensor = cell.sensor
    while picker.remaining >= _FEWEST:
        pile, scene = _Pile(world), segment(picker.scan(cell.base_T_camera), cell.bin, locate=False)
        if scene.regions:
            diameter = cup.pad_diameter * rng.choice([1.0, rng.uniform(*_OTHER_SIZES)])
            yield pile.example(scene, cup.model_copy(update={"pad_diameter": diameter}))
        if not pile.ease:
            return
        for part in sorted(pile.ease, key=pile.ease.__getitem__)[: 1 + picker.remaining // 5]:
            world.remove(part)
        slump(world)


class _Pile:
    """Only a part with room for the cup is lifted."""

    def __init__(self, world: World) -> None:
        self._world, self._caster = world, RayCaster(world.surfaces()[: len(world.parts)])
        self._acceleration = GENTLE_CARRY * world.config.arm.carry_acceleration
        self.ease: dict[int, float] = {}  # By part, the least load at a seal.

    def example(self, scene: Scene, cup: VacuumGripper) -> Example:
        assert scene.height_map
        view, radius, base_T_map = (
            view_of(scene, cup),
            cup.pad_diameter / 2,
            scene.height_map.base_T_map,
        )
        rows, columns = np.indices(view.heights.shape)
        grid = np.dstack([columns, rows]) * view.cell + view.corner
        tops, owners = self._caster.from_above(grid, base_T_map)
        fits = _fits(owners)
        fits, seals = map(_any_of_four, (fits, _seals(tops @ base_T_map[:3, 2], fits, cup)))
        tops, owners = self._caster.from_above(grid[::2, ::2] + view.cell / 2, base_T_map)
        truth = np.full((*seals.shape, len(TRUTHS)), np.nan, np.float16)
        truth[..., SEAL] = seals & (owners >= 0)
        for part in np.unique(owners[owners >= 0]).tolist():
            own, body = owners == part, self._world.part_bodies[part]
            offsets = (self._world.data.xipos[body] - tops[own]) @ base_T_map[:3, :2]
            volume = self._world.model.body_mass[body] / self._world.parts[part].density
            truth[own, X], truth[own, Y] = offsets.T / radius
            truth[own, BULK] = math.log(volume / radius**3)
            if fits[own].any():
                lifted = lift(self._world, part, self._acceleration)
                loads = lifted.loads(tops[own], radius)
                truth[own, LOAD], truth[own, DOUBLE_PICK] = np.log(loads), not lifted.is_alone
                self.ease[part] = float(loads.min(where=seals[own], initial=2 * JAMMED))
        return Example(replace(view, heights=view.heights.astype(np.float16)), truth)


def _fits(owners: Array) -> Array:
    """Whether a cup on each cell of a view would be over one part alone."""
    disc = np.hypot(*np.ogrid[1 - FINE : FINE, 1 - FINE : FINE]) < FINE - 0.5
    variety = cv2.morphologyEx(owners.astype(np.float32), cv2.MORPH_GRADIENT, disc.astype(np.uint8))
    return np.asarray((owners >= 0) & (variety == 0))


def _seals(heights: Array, fits: Array, cup: VacuumGripper) -> Array:
    lips = np.argwhere(fits)[:, None] + lip_spots(cup)[:, ::-1] * (2 * FINE / cup.pad_diameter)
    seals = fits.copy()
    seals[fits] = lip_follows(cup, ndimage.map_coordinates(heights, lips.T, order=1).T)
    return seals


def _any_of_four(cells: Array) -> Array:
    return np.asarray(cells.reshape(len(cells) // 2, 2, -1, 2).any(axis=(1, 3)))
