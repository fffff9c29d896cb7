"""Harada's trials: nine parts packed on a bin's floor, and grasps blind to the neighbours."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any

import numpy as np
import trimesh

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping.cad.database import make_database
from bin_picking.grasping.cad.part_grasps import grasps_on_parts
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.lab.experiments.packing import pack
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.lab.training import forests
from bin_picking.lab.training.forests import CONFIGURATIONS, Attempts, Confusion
from bin_picking.perception.poses.estimation import PoseEstimator
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.scene.segmentation import segment
from bin_picking.perception.views.occupancy import survey_of
from bin_picking.pick_log.statistics import wilson_interval
from bin_picking.prediction.features.vector import describe
from bin_picking.prediction.forest import Forest
from bin_picking.prediction.thresholds import PROMISING
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.parts.library import draw_part, seeded
from bin_picking.sim.world import World

OBJECTS = ("block", "cylinder")
PARTS = 9
# What counts as a success. A finger that is stuck on a neighbour may still reach the target's side.
RULES = {
    "lifted": "the target is delivered, alone",
    "clean": "the same, and the hand was not stuck on a neighbour",
}
ALPHAS = (0.0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05)
_LONGEST = 0.045  # Nine longer parts do not fit on the floor of the shipped bin.
_TRAINING_PICKS_A_PILE = 3
_BARREN_PILES = 10  # So many in a row without a grasp end the experiment.
_TIMED, _RESAMPLINGS = 200, 2000


@dataclass(frozen=True)
class Plan:
    config: CellConfig
    picks: int = 150  # To train on.
    trials: int = 500  # Fresh ones, on other piles.
    seed: int = 0
    tuning: bool = False


def run_object(plan: Plan, family: str, report: Callable[[str], None]) -> dict[str, Any]:
    bench = Bench(plan, family)
    picks = bench.gather(plan.picks, _TRAINING_PICKS_A_PILE)
    report(f"{family}: {picks['lifted'].succeeded.sum()} of {plan.picks} training picks succeeded")
    trials = bench.gather(plan.trials, PARTS)
    report(f"{family}: {trials['lifted'].succeeded.sum()} of {plan.trials} fresh trials succeeded")
    forest = forests.fit(picks["lifted"], bench.gripper, "default", plan.seed)
    return {
        "part": family,
        "extents": bench.part.extents.round(4).tolist(),
        "training_picks": plan.picks,
        "trials": plan.trials,
        "piles": len(np.unique(trials["lifted"].piles)),
        "milliseconds_for_200": bench.time_scoring(forest),
        **{rule: _learned(picks[rule], trials[rule], bench.gripper, plan.seed) for rule in RULES},
    }


class Bench:
    """One part, in ever new piles. The truth serves only to lay them and to judge the picks."""

    def __init__(self, plan: Plan, family: str) -> None:
        self._config, self._rng = plan.config, seeded(plan.seed, plan.tuning)
        recipe = plan.config.recipe()
        self._bin, self.gripper = plan.config.bins[recipe.bin], load_gripper(recipe.gripper)
        drawn = (draw_part(family, self._rng, plan.tuning) for _ in count())
        self.part = next(part for part in drawn if part.extents.max() <= _LONGEST)
        self._model = PartModel(trimesh.Trimesh(**trimesh.triangles.to_kwargs(self.part.surface)))
        self._database = make_database(self._model, self.gripper)

    def gather(self, wanted: int, per_pile: int) -> dict[str, Attempts]:
        """The same attempts, judged by each rule. Each is made on a pile as it was laid."""
        rows: list[tuple[Array, bool, bool, int]] = []
        for pile in count():
            rows += [(*trial, pile) for trial in islice(self._trials(), per_pile)]
            if len(rows) >= wanted:
                break
            if pile - (rows[-1][-1] if rows else 0) >= _BARREN_PILES:
                raise InputError(f"this cell finds no grasp on the {self.part.family}; try another")
        features, lifted, stuck, piles = map(np.array, zip(*rows[:wanted], strict=True))
        return {
            "lifted": Attempts(features, lifted, piles),
            "clean": Attempts(features, lifted & ~stuck, piles),
        }

    def time_scoring(self, forest: Forest) -> float:
        """The median processor time, for features and forest, on the last pile's candidates."""
        scene, survey, grasps = self._last
        grasps, times = (grasps * _TIMED)[:_TIMED], []
        for _ in range(9):
            began = time.process_time()
            forest.probabilities(describe(scene, survey, grasps, self.gripper, self._model))
            times.append(time.process_time() - began)
        return 1000 * float(np.median(times))

    def _trials(self) -> Iterator[tuple[Array, bool, bool]]:
        """On a new pile: a grasp of the most stable tier on each part that is located."""
        config, nominal = self._config, self._bin.nominal()
        bins = {name: bin.nominal() for name, bin in config.bins.items()}
        laid = pack(self.part, PARTS, nominal, self._rng)
        world = World(config, self.gripper, bins, [self.part] * PARTS, laid)
        picker = QuickPicker(world, rng=self._rng)
        scene = segment(picker.scan(), nominal, locate=self._bin.locate)
        if scene.bin is None:
            return
        survey = survey_of(scene)
        poses = PoseEstimator(self._model).locate(scene.scan, scene.bin, survey)
        grasps = grasps_on_parts(_bare(scene), poses, self._model, self._database, self.gripper)
        self._last = scene, survey, grasps.grasps
        reachable = [grasp for grasp in grasps.grasps if picker.can_tilt_to(grasp)]
        centres = np.array([world.part_pose(index)[:3, 3] for index in range(PARTS)])
        for index in self._rng.permutation(len(poses)):
            pose = poses[index].base_T_part
            own = [grasp for grasp in reachable if np.all(grasp.base_T_part == pose)]
            best = min(own, key=lambda grasp: (grasp.tier, self._rng.random()), default=None)
            if best and not (verdict := picker.trial(best)).collisions:
                target = int(np.linalg.norm(centres - pose[:3, 3], axis=1).argmin())
                features = describe(scene, survey, [best], self.gripper, self._model)[0]
                yield features, verdict.delivered == {target}, verdict.stuck


def _bare(scene: Scene) -> Scene:
    """With nothing in the bin, so that grasps keep clear only of its floor and walls."""
    assert scene.height_map and scene.bin
    heights, bin = scene.height_map, scene.bin
    rows, columns = np.indices(heights.ceiling.shape)
    in_bin = transform_points(invert(bin.base_T_bin), heights.to_base(rows, columns, 0))[..., :2]
    inside = (abs(in_bin) < np.divide(bin.size[:2], 2)).all(axis=-1)
    empty = np.where(inside, 0, bin.size[2]).astype(np.float32)
    return replace(scene, height_map=replace(heights, surface=empty, ceiling=empty))


def _learned(picks: Attempts, trials: Attempts, gripper: Gripper, seed: int) -> dict[str, Any]:
    return {
        "training_successes": int(picks.succeeded.sum()),
        "failures_without_forest": _failures(trials.succeeded),
        "always_yes": _figures(np.ones(len(trials), bool), trials),
        "configurations": {
            name: {
                **_judged(forests.fit(picks, gripper, name, seed), trials),
                "curve": forests.learning_curve(picks, trials, gripper, name, seed),
            }
            for name in CONFIGURATIONS
        },
    }


def _judged(forest: Forest, trials: Attempts) -> dict[str, Any]:
    chances = forest.probabilities(trials.features)
    piles = (np.flatnonzero(trials.piles == pile) for pile in np.unique(trials.piles))
    chosen = [rows[chances[rows].argmax()] for rows in piles]
    return {
        **_figures(chances >= PROMISING, trials),
        "failures_of_first_choice": _failures(trials.succeeded[chosen]),
        "alpha": forest.alpha,
        "f_by_alpha": {
            str(alpha): forests.judge(replace(forest, alpha=alpha), trials).rates()["f"]
            for alpha in ALPHAS
        },
    }


def _figures(predicted: Array, trials: Attempts) -> dict[str, Any]:
    """F's interval comes from resampling whole piles, since the trials on one are related."""
    piles = (trials.piles == pile for pile in np.unique(trials.piles))
    tables = np.array(
        [[*vars(Confusion.of(predicted[p], trials.succeeded[p])).values()] for p in piles]
    )
    draws = np.random.default_rng(0).integers(len(tables), size=(_RESAMPLINGS, len(tables)))
    scores = [Confusion(*table).rates()["f"] for table in tables[draws].sum(axis=1).tolist()]
    interval = np.quantile(scores, (0.025, 0.975)).tolist()
    return {**Confusion.of(predicted, trials.succeeded).figures(), "f_interval": interval}


def _failures(succeeded: Array) -> dict[str, Any]:
    failures, attempts = int((~succeeded).sum()), len(succeeded)
    interval = wilson_interval(failures, attempts)
    return {"rate": failures / attempts, "attempts": attempts, "interval": list(interval)}
