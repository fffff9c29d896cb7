"""Attempts for the shipped forests to learn from, each pile in another cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array, make_pose
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.grasping.pool import MOST_GRASPS
from bin_picking.lab.benchmark.conditions import slump
from bin_picking.lab.quick_pick import QuickPicker, Verdict
from bin_picking.lab.spreading import Workers, spread
from bin_picking.lab.training.forests import Attempts
from bin_picking.lab.training.random_cells import draw_cell, until_spoiled
from bin_picking.motion.planning.picks import GENTLE_CARRY
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.features.suction_torque import weight_share
from bin_picking.prediction.features.vector import map_rows, reweighed
from bin_picking.prediction.forest import Forest
from bin_picking.sim.physics import mass_and_centre

_TRIES_A_SCAN, _CUP_TRIES_A_SCAN = 6, 14
_UPRIGHT_ONLY = 0.6  # The share of the cells with a cup whose arm cannot tilt it.
_FRUITLESS_SCANS = 2
_LIGHT, _HEAVY = 0.03, 1.5  # Shares of a cup's pull.


@dataclass(frozen=True)
class RandomPicks:
    kind: str  # The type of hand.
    guide: Forest | None = None  # The grasps that it favours are tried most, to find its errors.


def pick_in_random_cells(
    schooling: RandomPicks, seeds: Sequence[int], workers: Workers
) -> Iterator[Attempts]:
    """The attempts on each pile. No part or pile is a benchmark's."""
    return spread(_on_pile, schooling, seeds, workers, Attempts)


def _on_pile(schooling: RandomPicks, seed: int) -> Attempts:
    tried = until_spoiled(_tries(schooling, np.random.default_rng([1, seed, 4])))
    return Attempts.on_pile(tried, seed)


def _tries(schooling: RandomPicks, rng: Generator) -> Iterator[tuple[Array, bool]]:
    """Down to the last parts, which no grasp has lifted, and then to the bare floor."""
    cell, guide, fruitless = draw_cell(schooling.kind, rng), schooling.guide, 0
    world, picker = cell.world, QuickPicker(cell.world, rng=rng)
    picker.camera.sensor, picker.halts_on_crash = cell.sensor, True
    tilts, weight = True, 0.0
    if is_cup := isinstance(world.gripper, VacuumGripper):
        tilts = rng.random() >= _UPRIGHT_ONLY
        weight = weight_share(max(mass_and_centre(p)[0] for p in set(world.parts)), world.gripper)
        picker.carry_acceleration *= GENTLE_CARRY
    while fruitless < _FRUITLESS_SCANS:
        scan = picker.scan(cell.base_T_camera)
        scan.depth[:] -= cell.bulges * (picker.camera.part_ids < 0)
        scene = segment(scan, cell.bin, locate=False)
        grasps = find_grasps(scene, world.gripper, "auto", MOST_GRASPS).grasps
        if not (grasps := tuple(g for g in grasps if tilts or picker.can_tilt_to(g))):
            return
        features = map_rows(scene, grasps, world.gripper)
        merits = guide.probabilities(features) if guide else np.array([g.score for g in grasps])
        lifted: list[int] = []
        if is_cup and guide:
            chosen = _doubtful(merits, rng)
        else:
            chosen = _by_lot(merits, 0.8 if guide else 0.2, rng)
        for index in chosen:
            verdict = picker.trial(_astray(grasps[index], cell.aim, rng))
            lifted += verdict.delivered if verdict.success else []
            yield features[index], _is_clean(verdict)
            if is_cup:
                yield from _weighed(features[index], verdict, weight, rng)
        if not picker.remaining:
            return
        if not lifted:
            seen = picker.camera.part_ids[picker.camera.part_ids >= 0]
            lifted, fruitless = [int(np.bincount(seen, minlength=1).argmax())], fruitless + 1
        for part in [*dict.fromkeys(lifted)][: 1 + picker.remaining // 3]:
            world.remove(part)
        slump(world)


def _by_lot(merits: Array, greed: float, rng: Generator) -> Array:
    """Indices, whose chance falls with their rank to the power of `greed`."""
    weights = (3.0 + np.arange(len(merits))) ** -greed
    weights[0] *= 3
    count = min(_TRIES_A_SCAN, (len(merits) + 1) // 2)
    return np.argsort(-merits)[rng.choice(len(merits), count, False, weights / weights.sum())]


def _doubtful(chances: Array, rng: Generator) -> Array:
    """The best, and mostly those that are likely but not sure. Sure ones teach little."""
    order = np.argsort(-chances)
    wanted = 0.1 + 0.9 * chances[order] * np.minimum(5 * (1 - chances[order]), 1)
    wanted[0] = 1
    return np.asarray(order[rng.random(len(order)) < wanted][:_CUP_TRIES_A_SCAN])


def _weighed(
    row: Array, verdict: Verdict, weight: float, rng: Generator
) -> Iterator[tuple[Array, bool]]:
    """The same try with the parts' weight known, and as it would end were they denser.

    The strain on a cup grows with the density. Nothing is known of a hold after it broke, so no
    try is made lighter.
    """
    for share in (weight, *np.exp(rng.uniform(np.log(_LIGHT), np.log(_HEAVY), 2))):
        if share >= weight:
            holds = _is_clean(verdict) and verdict.strain * share < weight
            yield reweighed(row[None], share)[0], holds


def _astray(grasp: Grasp, aim: float, rng: Generator) -> Grasp:
    """Where a hand truly goes. A forest that learns from this prefers grasps with a margin."""
    error = rng.normal(0, aim, 3) * (1, 1, 0.6)
    return replace(grasp, base_T_grasp=make_pose(error) @ grasp.base_T_grasp)


def _is_clean(verdict: Verdict) -> bool:
    """A stray tip may brush the bin, but the palm may touch nothing.

    A second part that rises and falls off is a failure too: in a real carry it may fall anywhere.
    """
    crashed = verdict.overloaded or any(each.startswith("palm") for each in verdict.collisions)
    return verdict.success and len(verdict.lifted) == 1 and not crashed
