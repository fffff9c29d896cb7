"""Attempts for a forest to learn from, made on simulated piles with the cell's own perception."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose
from bin_picking.grasping.grasp import Grasp
from bin_picking.io.cad_config import CadConfig
from bin_picking.io.cell_config import CellConfig
from bin_picking.learning.features import FEATURES
from bin_picking.learning.training import Attempts
from bin_picking.sim.cad_files import write_cad
from bin_picking.sim.cell import fill_world
from bin_picking.sim.quick_pick import QuickPicker
from bin_picking.tasks.pipeline import Pipeline

_TRIES_A_SCAN = 8
_PICKS_A_SCAN = 2  # A scan costs more than a pick, and the next pile differs more.
_VIEWS = 16  # A wrist camera looks from any of so many best views.


@dataclass(frozen=True)
class Practice:
    """With the cell's only recipe. The pile of seed s holds `parts[s % len(parts)]`."""

    config: CellConfig
    parts: Sequence[str]
    count: int
    cad: bool  # Whether the cell is given each pile's part as a mesh.


def practise(practice: Practice, seeds: Sequence[int], jobs: int = 1) -> Iterator[Attempts]:
    """The attempts on each pile. The parts and piles are of the tuning set, never a benchmark's."""
    yield from Parallel(jobs, return_as="generator")(delayed(_on_pile)(practice, s) for s in seeds)


def _on_pile(practice: Practice, seed: int) -> Attempts:
    config, part = practice.config, practice.parts[seed % len(practice.parts)]
    world = fill_world(config, part, practice.count, seed, tuning=True)
    rng = np.random.default_rng([1, seed, 2])
    picker, rows, labels = QuickPicker(world, rng=rng), [], []
    with tempfile.TemporaryDirectory() as folder:
        if practice.cad:
            cad = CadConfig(mesh=str(write_cad(world.parts[0], Path(folder, "part.stl"))), scale=1)
            recipe = config.recipe().model_copy(update={"cad": cad})
            config = config.model_copy(update={"recipes": {config.recipe_name(): recipe}})
        pipeline = Pipeline(config)
        for scan in range(practice.count):
            view = _any_view(pipeline, scan == 0, rng) if config.recipe().views else None
            if not (grasps := pipeline.find(picker.scan(view)).candidates.grasps):
                break
            try:
                tried = [(grasp, picker.trial(grasp)) for grasp in _sample(grasps, rng)]
                # The planner refuses a grasp that would collide, so the cell never tries one.
                tried = [(grasp, verdict) for grasp, verdict in tried if not verdict.collisions]
                rows += [grasp.features for grasp, _ in tried]
                labels += [verdict.success for _, verdict in tried]
                held = {
                    min(verdict.delivered): grasp for grasp, verdict in tried if verdict.success
                }
                for grasp in [*held.values()][:_PICKS_A_SCAN] or [g for g, _ in tried[:1]]:
                    picker.pick(grasp)
            except CellError:  # The simulation became unstable.
                break
            if not picker.remaining:
                break
    features = np.array(rows, np.float32).reshape(-1, len(FEATURES))
    return Attempts(features, np.array(labels, bool), np.full(len(labels), seed))


def _sample(grasps: Sequence[Grasp], rng: Generator) -> list[Grasp]:
    """The cell's own choice, and others by lot: the forest must also know the bad ones."""
    others = 1 + rng.permutation(len(grasps) - 1)[: _TRIES_A_SCAN - 1]
    return [grasps[0], *(grasps[index] for index in others)]


def _any_view(pipeline: Pipeline, first: bool, rng: Generator) -> Pose | None:
    views = pipeline.views(first)[:_VIEWS]
    return views[rng.integers(len(views))] if views else None
