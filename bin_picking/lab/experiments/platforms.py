"""The part, the hand and the first ranking with which priorities are learned."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.database import GraspDatabase
from bin_picking.grasping.cad.planner import FIRST_PRIORITIES
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.settings.cad import SelectionConfig
from bin_picking.sim.parts.library import ALUMINIUM, FAMILIES, Part, draw_part
from bin_picking.sim.physics import mass_and_centre

_HANDS = {"t-forging": "parallel", "bent-sheet": "vacuum"}
_LENGTH = 0.1  # And a millimetre more for a held-out part, whose length is always odd.
_STROKE, _CUP = 0.0104, 0.032  # The paper's.
_SPARE = 0.003  # Between each open jaw and the forging's bar.
_BY_PRIORITY_ALONE = SelectionConfig(rule="highest", shortlist=0, ties="random")


@dataclass(frozen=True, eq=False)
class Platform:
    part: Part
    gripper: Gripper
    selection: SelectionConfig
    rank: Callable[[GraspDatabase], GraspDatabase]  # Sets the first priorities.


def _as_in_the_paper(family: str, rng: Generator, tuning: bool) -> Platform:
    """Large parts, the paper's stroke and cup, three even levels, and choice by priority alone."""
    part = FAMILIES[family](_LENGTH + 0.001 * (not tuning), rng)
    gripper = load_gripper(_HANDS[family])
    if family == "t-forging":
        widest = round(float(part.extents[1]) + 2 * _SPARE, 4)
        stroke = {"max_opening": widest, "min_opening": round(widest - _STROKE, 4)}
        gripper = gripper.model_copy(update=stroke)
    else:
        part = replace(part, density=ALUMINIUM)
        gripper = gripper.model_copy(update={"pad_diameter": _CUP})
    return Platform(part, gripper, _BY_PRIORITY_ALONE, by_stability)


def _as_in_the_benchmark(family: str, rng: Generator, tuning: bool) -> Platform:
    """Its parts and hands, with the paper's choice and an engineer's rule of thumb."""
    part, gripper = draw_part(family, rng, tuning), load_gripper(_HANDS[family])
    _, centre = mass_and_centre(part)

    def near_the_centre(database: GraspDatabase) -> GraspDatabase:
        return _in_thirds(database, -np.linalg.norm(database.frames[:, :3, 3] - centre, axis=1))

    return Platform(part, gripper, _BY_PRIORITY_ALONE, near_the_centre)


def _as_shipped(family: str, rng: Generator, tuning: bool) -> Platform:
    """The benchmark's light parts, with the defaults for all else."""
    part, gripper = draw_part(family, rng, tuning), load_gripper(_HANDS[family])
    return Platform(part, gripper, SelectionConfig(rule="highest"), lambda database: database)


def by_stability(database: GraspDatabase) -> GraspDatabase:
    return _in_thirds(database, database.column("stability"))


def _in_thirds(database: GraspDatabase, merits: Array) -> GraspDatabase:
    """The best third of the grasps comes first, and the worst last."""
    levels = (merits[:, None] < np.quantile(merits, (1 / 3, 2 / 3))).sum(axis=1)
    return database.with_first_priorities(np.take(FIRST_PRIORITIES, levels))


CONDITIONS = {"benchmark": _as_in_the_benchmark, "paper": _as_in_the_paper, "light": _as_shipped}
