"""Klingbeil's first experiment: one try at lifting each of many single household objects."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Pose, make_pose, transform_points, turn_about_z
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.outcomes import Code
from bin_picking.perception.scene.segmentation import segment
from bin_picking.pick_log.statistics import wilson_interval
from bin_picking.settings.cell import CellConfig, load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.household import HOUSEHOLD
from bin_picking.sim.parts.library import Part, draw_part, seeded
from bin_picking.sim.pile import pour
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.world import World

_TRAY = (0.34, 0.34, 0.004)  # All but a bare table.
_LONGEST = 0.16  # The room kept for an object about the hand.
_HELD_FOR, _LIFTED = 1.0, 0.03  # Seconds, with the object's lowest point this high.
_TILTED = 5.0  # Degrees.
# Of the poses, the share that stands upright; the others are as the object falls. A bowl that is
# upside down has no side that a hand could close on.
_STANDING = {"mug": 0.5, "cup": 0.5, "bottle": 0.5, "bowl": 1.0}


@dataclass(frozen=True)
class Lift:
    name: str
    result: str  # "lifted", "no_grasp", "unreachable", "collision" or "not_held".
    tilt: float = 0.0  # Degrees from the vertical at which the hand truly stood.


def table_cell(arm: str, gripper: str) -> CellConfig:
    """A shipped cell, with a flat tray for its bin and room to carry a large object."""
    config = load_cell(arm)
    name, recipe = next(iter(config.recipes.items()))
    tray = config.bins[recipe.bin].model_copy(update={"size": _TRAY, "locate": False})
    place = recipe.place.model_copy(update={"xyz": (*recipe.place.xyz[:2], _LONGEST + 0.03)})
    recipe = recipe.model_copy(update={"gripper": gripper, "part_size": _LONGEST, "place": place})
    fixtures = {key: box for key, box in config.fixtures.items() if not key.startswith("tray")}
    return config.model_copy(
        update={"bins": {recipe.bin: tray}, "recipes": {name: recipe}, "fixtures": fixtures}
    )


def try_lift(
    config: CellConfig, method: str, name: str, seed: int, tuning: bool, sensor: DepthSensor
) -> Lift:
    """One object of a size and in a pose of its own, one scan, and one pick by the whole arm."""
    rng = seeded(seed * len(HOUSEHOLD) + list(HOUSEHOLD).index(name), tuning)
    recipe, part = config.recipe(), draw_part(name, rng, tuning)
    tray, gripper = config.bins[recipe.bin].nominal(), load_gripper(recipe.gripper)
    world = World(config, gripper, {recipe.bin: tray}, [part], [_resting_pose(part, tray, rng)])
    cell = SimulatedCell(world, sensor, rng)
    cell.wait(0.2)
    scene = segment(cell.camera.capture(), tray, locate=False)
    if not (grasps := find_grasps(scene, gripper, method).grasps):
        return Lift(name, "no_grasp")
    with closing(PickExecutor(config, cell.arm, cell.hand)) as arm:
        codes = arm.reachable(scene, grasps)
        if codes[-1] != Code.OK:
            return Lift(name, "unreachable")
        arm.pick(scene, grasps[len(codes) - 1])
    cell.wait(_HELD_FOR)
    tilt = float(np.degrees(np.arccos(min(1.0, -world.base_T_grasp[2, 2]))))
    lowest = transform_points(world.part_pose(0), part.surface)[..., 2].min()
    if cell.referee.collisions:
        return Lift(name, "collision", tilt)
    is_up = not world.removed and lowest > tray.base_T_bin[2, 3] + _LIFTED
    return Lift(name, "lifted" if is_up else "not_held", tilt)


def summarise(lifts: Sequence[Lift]) -> dict[str, Any]:
    """Every pose counts, also one for which no grasp was found."""
    results = Counter(lift.result for lift in lifts)
    lifted = results.pop("lifted", 0)
    tilted = [lift.result == "lifted" for lift in lifts if lift.tilt > _TILTED]
    return {
        "poses": len(lifts),
        "lifted": lifted,
        "rate": lifted / len(lifts),
        "interval": wilson_interval(lifted, len(lifts)),
        "failures": dict(results),
        "tilted": len(tilted),
        "tilted_lifted": sum(tilted),
        "greatest_tilt_degrees": round(max(lift.tilt for lift in lifts), 1),
    }


def _resting_pose(part: Part, tray: Bin, rng: Generator) -> Pose:
    if rng.random() >= _STANDING.get(part.family, 0.0):
        return pour([part], Bin(tray.base_T_bin, (0.26, 0.26, 0.1)), rng)[0]
    spot = make_pose((*rng.uniform(-0.06, 0.06, 2), part.extents[2] / 2))
    return tray.base_T_bin @ spot @ turn_about_z(rng.uniform(0, 2 * np.pi))
