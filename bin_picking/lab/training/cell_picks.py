"""Attempts for a forest to learn from, made on simulated piles with the cell's own perception."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import mujoco
import numpy as np
from numpy.random import Generator

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose
from bin_picking.grasping.grasp import Grasp
from bin_picking.io.files.meshes import read_mesh
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.lab.spreading import Workers, spread
from bin_picking.lab.training.forests import Attempts
from bin_picking.pipeline import Pipeline
from bin_picking.prediction.features.vector import FEATURES
from bin_picking.settings.cad import CadConfig
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.cell import fill_world
from bin_picking.sim.parts.cad_files import write_cad
from bin_picking.sim.world import World

_TRIES_A_SCAN = 8
_PICKS_A_SCAN = 2  # A scan costs more than a pick, and the next pile differs more.
_VIEWS = 16  # A wrist camera looks from any of so many best views.


@dataclass(frozen=True)
class CellPicks:
    """With the cell's only recipe. Pile s holds its mesh, or else `parts[s % len(parts)]`."""

    config: CellConfig
    parts: Sequence[str]
    count: int
    cad: bool  # Whether the cell is given each pile's part as a mesh.


def pick_in_cell(
    cell_picks: CellPicks, seeds: Sequence[int], workers: Workers
) -> Iterator[Attempts]:
    """The attempts on each pile. The parts and piles are of the tuning set, never a benchmark's."""
    return spread(_on_pile, cell_picks, seeds, workers, Attempts)


def _on_pile(cell_picks: CellPicks, seed: int) -> Attempts:
    tried: list[tuple[Grasp, bool]] = []
    with tempfile.TemporaryDirectory() as folder:
        world, config = _set_up(cell_picks, seed, Path(folder, "part.stl"))
        try:
            tried.extend(_work_through(world, config, np.random.default_rng([1, seed, 2])))
        except (CellError, mujoco.FatalError) as error:
            # The physics gave out, which ends the pile. What was tried before still counts.
            if isinstance(error, CellError) and error.code != "simulation_unstable":
                raise
    features = np.array([grasp.features for grasp, _ in tried], np.float32)
    succeeded = np.array([success for _, success in tried], bool)
    return Attempts(features.reshape(-1, len(FEATURES)), succeeded, np.full(len(tried), seed))


def _set_up(cell_picks: CellPicks, seed: int, mesh: Path) -> tuple[World, CellConfig]:
    """`mesh` is a file that may be written."""
    config, recipe = cell_picks.config, cell_picks.config.recipe()
    if recipe.cad:
        read_mesh(Path(recipe.cad.mesh), recipe.cad.scale).export(mesh)  # Now in metres.
        return fill_world(config, str(mesh), cell_picks.count, seed, tuning=True), config
    part = cell_picks.parts[seed % len(cell_picks.parts)]
    world = fill_world(config, part, cell_picks.count, seed, tuning=True)
    if cell_picks.cad:
        cad = CadConfig(mesh=str(write_cad(world.parts[0], mesh)), scale=1)
        recipe = recipe.model_copy(update={"cad": cad})
    return world, config.model_copy(update={"recipes": {config.recipe_name(): recipe}})


def _work_through(world: World, config: CellConfig, rng: Generator) -> Iterator[tuple[Grasp, bool]]:
    picker, pipeline = QuickPicker(world, rng=rng), Pipeline(config)
    for scan in range(len(world.parts)):
        view = _any_view(pipeline, scan == 0, rng) if config.recipe().views else None
        candidates = pipeline.find(picker.scan(view)).candidates.grasps
        if grasps := [*filter(picker.can_tilt_to, candidates)]:
            yield from _try_some(picker, grasps, rng)
        if not (grasps and picker.remaining):
            return


def _try_some(
    picker: QuickPicker, grasps: Sequence[Grasp], rng: Generator
) -> list[tuple[Grasp, bool]]:
    """Try the cell's own choice, and others by lot, on the same pile. Then pick from it."""
    others = 1 + rng.permutation(len(grasps) - 1)[: _TRIES_A_SCAN - 1]
    tried = [(grasps[index], picker.trial(grasps[index])) for index in (0, *others)]
    # The planner refuses a grasp that would collide, so the cell never tries one.
    tried = [(grasp, verdict) for grasp, verdict in tried if not verdict.collisions]
    by_part = {min(verdict.delivered): grasp for grasp, verdict in tried if verdict.success}
    for grasp in [*by_part.values()][:_PICKS_A_SCAN] or [grasp for grasp, _ in tried[:1]]:
        picker.pick(grasp)
    # A hand that is stuck on a neighbour has crashed, whatever it then comes up with.
    return [(grasp, verdict.success and not verdict.stuck) for grasp, verdict in tried]


def _any_view(pipeline: Pipeline, first: bool, rng: Generator) -> Pose | None:
    views = pipeline.views(first)[:_VIEWS]
    return views[rng.integers(len(views))] if views else None
