"""Checks that need only the cell file. They plan, and have no driver with which to move."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path

import numpy as np

from bin_picking.checks.findings import Finding, Level, guarded
from bin_picking.checks.geometry import check_arm, check_recipe, guessed_shapes
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.grasping.cad.database import database_for
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper, load_gripper
from bin_picking.grasping.methods import check_method
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.planning.deliveries import LEVELLING
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.picks import PickPlanner
from bin_picking.motion.planning.planner import World
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.motion.planning.world import make_world
from bin_picking.outcomes import REFUSALS, Code
from bin_picking.prediction.forest import load_forest
from bin_picking.settings.cell import CellConfig, Recipe

_SPOTS = {
    "the centre": (0, 0),
    "the +x +y corner": (1, 1),
    "the +x -y corner": (1, -1),
    "the -x +y corner": (-1, 1),
    "the -x -y corner": (-1, -1),
}
_ABOVE_FLOOR = 0.01
_FIXES = {
    Code.OUT_OF_REACH: "Move the bin, or check its pose, arm.base_frame and hand.mount.",
    Code.APPROACH_BLOCKED: "Look for a fixture over the bin, or use longer fingers or a lower bin.",
    Code.NO_PATH: "Clear the way between arm.home and the bin.",
    Code.PLACE_OUT_OF_REACH: "Move the place pose. The hand points down at rpy [3.1416, 0, 0].",
    Code.PLACE_BLOCKED: "Raise the recipe's place pose, or clear the way to it.",
}


def check_cell_file(cell: CellConfig, model: ArmModel) -> Iterator[Finding]:
    if cell.arm.speed > 0.25:
        message = f"arm.speed is {cell.arm.speed:g}."
        yield Finding("configuration", "warning", message, "Begin at 0.1 on a real arm.")
    if not cell.fixtures:
        message = "There are no fixtures, so the planner does not know even of the table."
        yield Finding("configuration", "warning", message, "Add a box for all the arm could hit.")
    for name, settings in cell.bins.items():
        if settings.pose.matrix()[2, 2] < 0:
            message = f"The bin {name!r} opens downwards in the base frame."
            fix = "Unless the arm hangs from above, correct its rpy: z points out of the bin."
            yield Finding("configuration", "warning", message, fix)
    yield from check_arm(model)
    yield from guarded("configuration", _check_recipes(cell, model), "Correct the cell file.")


def _check_recipes(cell: CellConfig, model: ArmModel) -> Iterator[Finding]:
    with closing(make_planner(model, cell.arm.planner)) as planner:
        yield Finding(
            "configuration",
            "ok",
            f"The arm has {len(model.joints)} joints, and the planner is {planner.name}.",
        )
        moves = Moves(planner, threading.Event())
        for name in cell.recipes:
            fix = f"Correct the recipe {name!r}."
            yield from guarded("configuration", _check_all(cell, name, moves), fix)


def first_error(cell: CellConfig, name: str, moves: Moves) -> Finding | None:
    """Of those that `doctor` finds in a recipe's geometry. It changes the planner's world."""
    findings = chain(
        check_arm(moves.model),
        check_recipe(cell, name, moves.model),
        _check_reach(cell, name, moves, ["the centre"]),
    )
    return next((finding for finding in findings if finding.level == "error"), None)


def _check_all(cell: CellConfig, name: str, moves: Moves) -> Iterator[Finding]:
    _check_files(cell.recipes[name])
    yield from check_recipe(cell, name, moves.model)
    yield from guessed_shapes(cell, name, moves.model)
    yield from _check_reach(cell, name, moves, _SPOTS)


def _check_reach(
    cell: CellConfig, name: str, moves: Moves, spots: Iterable[str]
) -> Iterator[Finding]:
    recipe, home = cell.recipes[name], moves.model.home
    tooling, bin = Tooling(cell, recipe), cell.bins[recipe.bin].nominal()
    world = World(make_world(cell).fixed)  # With the bins empty.
    moves.planner.set_world(world)
    if not moves.is_free(home, tooling.empty):
        yield _touch_at_home(name, moves.model)
        return

    picks = PickPlanner(moves, tooling, recipe.place.matrix(), cell.arm.carry_acceleration)
    if recipe.cad and recipe.cad.target and not _can_point_at(picks, recipe.cad.target.xyz):
        message = f"The arm cannot reach the cad.target of {name!r}."
        yield Finding("reach", "error", message, "It is in metres, in arm.base_frame.")
    refused = defaultdict(list)
    for spot in spots:
        code = ""
        for grasp in _grasps_at(bin, _SPOTS[spot], tooling):
            try:
                picks.pick(home, grasp, bin, world)
                break
            except Refusal as refusal:
                code = refusal.code
        else:
            refused[code].append(spot)
    for code, failed in refused.items():
        message = f"{name!r}, at {', '.join(failed)} of {recipe.bin!r}: {REFUSALS[code]}"
        level: Level = "error" if "the centre" in failed else "warning"
        yield Finding("reach", level, message, _FIXES.get(code, "Correct the cell file."))
    if not refused:
        message = f"{name!r} can pick from the centre and corners of {recipe.bin!r}, and place."
        yield Finding("reach", "ok", message)


def _touch_at_home(name: str, model: ArmModel) -> Finding:
    from bin_picking.motion.backends.embedded.collisions import CollisionChecker  # Slow to import.

    if pairs := CollisionChecker(model).touching_links(model.home):
        message = f"At arm.home, {', and '.join(f'{a} touches {b}' for a, b in pairs)}."
        fix = "If they are meant to, add a <disable_collisions> for each pair to arm.srdf."
        return Finding("reach", "error", message, fix)
    message = f"At arm.home, the arm or the hand of {name!r} touches something."
    return Finding("reach", "error", message, "Change arm.home, or the fixture in its way.")


def _can_point_at(picks: PickPlanner, point: Sequence[float]) -> bool:
    """From above, or from any side."""
    sides = [(0.0, np.pi / 2, yaw) for yaw in np.arange(4) * np.pi / 2]
    for rpy in (np.pi, 0.0, 0.0), *sides:
        with suppress(Refusal):
            pose = picks.levelled(pose_from_rpy(point, rpy), LEVELLING, Code.OUT_OF_REACH)
            if next(picks.solutions(pose, picks.moves.model.home), None) is not None:
                return True
    return False


def _check_files(recipe: Recipe) -> None:
    gripper = load_gripper(recipe.gripper)
    if recipe.method != "cad":
        check_method(recipe.method, gripper)
    if recipe.forest:
        load_forest(Path(recipe.forest), gripper)
    if recipe.cad:
        from bin_picking.grasping.cad.grip_regions import GripRegions  # Slow to import.

        database_for(recipe.cad, gripper)
        GripRegions(recipe.cad, gripper)


def _grasps_at(bin: Bin, side: tuple[int, int], tooling: Tooling) -> Iterator[Grasp]:
    """Straight down to near the floor, as close to a corner as the whole hand surely fits."""
    opening = tooling.gripper.max_opening if isinstance(tooling.gripper, FingerGripper) else 0.0
    x, y = np.maximum(np.array(bin.size[:2]) / 2 - tooling.radius - 0.002, 0) * side
    for yaw in (0.0, np.pi / 2):
        pose = bin.base_T_bin @ pose_from_rpy((x, y, _ABOVE_FLOOR), (np.pi, 0.0, yaw))
        yield Grasp(pose, opening, score=1.0, pixel=(0, 0), method="doctor")
