"""What planned views show, beside random and fixed ones, and what looking again is worth."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bin_picking.geometry.poses import Pose
from bin_picking.lab.benchmark.bins import Trial, run_bins
from bin_picking.lab.benchmark.figures import summarise
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.lab.spreading import Workers
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.scene.segmentation import segment
from bin_picking.perception.views.planning import ViewPlanner, candidate_views
from bin_picking.perception.views.survey import OCCLUDED
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.parts.library import seeded
from bin_picking.tasks.viewpoints import move_camera

STRATEGIES = ("planned", "random", "fixed")


def occluded_cells(trial: Trial, seeds: Sequence[int]) -> Iterator[dict[str, list[int]]]:
    """For each pile and strategy, the count after the first view and after each further one."""
    reachable = reachable_views(trial.config)
    for seed in seeds:
        yield _survey_pile(trial, seed, reachable)


def reachable_views(config: CellConfig) -> list[Pose]:
    """The candidates to which the simulated arm does take the camera."""
    recipe = config.recipe()
    assert recipe.views and config.camera.pose
    cell = SimulatedCell(fill_world(config, "block", 0, 0))
    with closing(PickExecutor(config, cell.arm, cell.hand)) as arm:
        views = candidate_views(config.bins[recipe.bin].nominal(), recipe.views)
        mount = config.camera.pose.matrix()
        return [view for view in views if move_camera(arm, mount, [view])]


def success_by_looks(trial: Trial, seeds: Sequence[int], jobs: int) -> dict[int, dict[str, Any]]:
    """The benchmark's figures on the same bins, with no further looks and with the recipe's."""
    name, recipe = trial.config.recipe_name(), trial.config.recipe()
    assert recipe.views
    figures = {}
    for looks in (0, recipe.views.looks):
        views = recipe.views.model_copy(update={"looks": looks})
        recipes = {name: recipe.model_copy(update={"views": views})}
        variant = replace(trial, config=trial.config.model_copy(update={"recipes": recipes}))
        bins = list(run_bins(variant, seeds, Workers(jobs)))
        looked = sum(len(bin.seconds.get("look", ())) for bin in bins)
        figures[looks] = summarise(bins) | {"attempts_after_looking_again": looked}
    return figures


def _survey_pile(trial: Trial, seed: int, reachable: list[Pose]) -> dict[str, list[int]]:
    config, recipe = trial.config, trial.config.recipe()
    assert recipe.views
    part, rng = trial.parts[seed % len(trial.parts)], seeded(seed, trial.tuning)
    world = fill_world(config, part, trial.count, seed, tuning=trial.tuning)
    picker, bin = QuickPicker(world, trial.sensor, rng), config.bins[recipe.bin].nominal()

    @cache
    def scene_from(view: int, time: int) -> Scene:
        scan = replace(picker.scan(reachable[view]), further_look=True)
        return segment(scan, bin, locate=False)

    def within_reach(views: list[Pose]) -> list[int]:
        return [i for view in views for i, one in enumerate(reachable) if np.allclose(view, one)]

    counts = {}
    for strategy in STRATEGIES:
        planner = ViewPlanner(bin, recipe.views)
        used = within_reach(planner.first_views())[:1]
        surveys = [planner.add(scene_from(used[0], 1))]
        for _ in range(recipe.views.looks):
            if strategy == "planned":
                view = (within_reach(planner.next_views()) or used)[0]
            elif strategy == "random":
                view = int(rng.choice(within_reach(planner.candidates())))
            else:
                view = used[0]
            used.append(view)
            surveys.append(planner.add(scene_from(view, used.count(view))))
        counts[strategy] = [int((survey.states == OCCLUDED).sum()) for survey in surveys]
    return counts
