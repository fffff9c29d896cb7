"""Emptying seeded bins with the real perception, planning and task, by direct calls."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from bin_picking.geometry.poses import Array, Pose
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.pushing import pushes
from bin_picking.lab.benchmark.ablation import pipeline_without
from bin_picking.lab.benchmark.conditions import (
    any_offset,
    miscalibrated,
    scale_friction,
    with_camera_moved,
)
from bin_picking.lab.benchmark.failure_files import save_evidence
from bin_picking.lab.benchmark.figures import AttemptRecord, BinRecord, PartRecord
from bin_picking.lab.benchmark.push_gauge import PushGauge
from bin_picking.lab.benchmark.timekeeping import Timekeeper
from bin_picking.lab.spreading import Workers, spread
from bin_picking.motion.execution.continuous import ContinuousExecutor
from bin_picking.outcomes import Code, Outcome
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene
from bin_picking.pipeline import Findings
from bin_picking.settings.cad import CadConfig
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.hands.holdable import can_hold
from bin_picking.sim.parts.cad_files import write_cad
from bin_picking.sim.parts.library import Finish
from bin_picking.sim.physics import mass_and_centre
from bin_picking.sim.referee import Attempt as Verdict
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.tasks.empty_bin import Attempt, Observer, empty_bin
from bin_picking.tasks.task import task_for

_ATTEMPTS_PER_PART = 3


@dataclass(frozen=True)
class Trial:
    """The cell picks with its first recipe. The bin of seed s holds `parts[s % len(parts)]`."""

    config: CellConfig
    parts: Sequence[str]
    count: int = 20
    tuning: bool = False
    sensor: DepthSensor = field(default_factory=DepthSensor)
    failures: Path | None = None  # Where to keep the evidence of each failure.
    cad: bool = False  # Whether the cell is given a mesh of each bin's part.
    friction: float = 1.0  # As a share of the usual.
    calibration_error: float = 0.0  # Of the camera's position, in another direction for each bin.
    without: tuple[str, ...] = ()  # Ingredients of `auto` that are left out.
    weighed: bool = False  # Whether the cell is told the mass of each bin's heaviest part.
    finish: Finish | None = None
    moves_camera: bool = False  # Whether each bin is seen from another place, which is calibrated.


def run_bins(trial: Trial, seeds: Sequence[int], workers: Workers) -> Iterator[BinRecord]:
    """In the order of the seeds. A bin's result depends on its seed, and not on the workers."""
    return spread(run_bin, trial, seeds, workers, BinRecord)


def run_bin(trial: Trial, seed: int) -> BinRecord:
    with tempfile.TemporaryDirectory() as folder:
        return _BinRun(trial, seed, Path(folder)).run()


@dataclass(frozen=True, eq=False)
class _Sighting:
    """A scan, and the truth behind it."""

    scan: Scan
    part_ids: Array
    base_T_parts: Array


@dataclass
class _Perception:
    """The nodes' work by direct calls, for one recipe."""

    run: "_BinRun"
    recipe: Callable[[], str]
    poses: list[PartPose] | None = None

    def capture(self, further_look: bool = False) -> Scan:
        return self.run.keeper.capture(further_look)

    def views(self, first: bool) -> list[Pose]:
        return self.run.pipeline.views(first, self.recipe())

    def find(self, scan: Scan) -> tuple[Scene, GraspSet]:
        findings = self.run.find(scan, self.recipe())
        self.poses = findings.poses
        return findings.scene, findings.candidates


class _BinRun:
    """It sees the truth only to keep the records."""

    def __init__(self, trial: Trial, seed: int, folder: Path) -> None:
        self._trial, self._seed = trial, seed
        self._part = trial.parts[seed % len(trial.parts)]
        config = trial.config
        if config.hand.pad_mount is None:
            config = config.model_copy(update={"recipes": {config.recipe_name(): config.recipe()}})
        if trial.moves_camera:
            config = with_camera_moved(config, np.random.default_rng([int(trial.tuning), seed, 5]))
        self._world = world = fill_world(
            config, self._part, trial.count, seed, tuning=trial.tuning, finish=trial.finish
        )
        scale_friction(world, trial.friction)
        astray = np.random.default_rng([int(trial.tuning), seed, 3])
        self._camera_error = any_offset(trial.calibration_error, astray)
        masses = (mass_and_centre(part)[0] for part in set(world.parts))
        told: dict[str, object] = {"part_mass": max(masses)} if trial.weighed else {}
        if trial.cad:
            mesh = write_cad(world.parts[0], folder / "part.stl")
            told["cad"] = CadConfig(mesh=str(mesh), scale=1.0)
        recipes = {key: recipe.model_copy(update=told) for key, recipe in config.recipes.items()}
        config = config.model_copy(update={"recipes": recipes})
        self._config, self.pipeline = config, pipeline_without(config, trial.without)
        self._sightings: dict[int, _Sighting] = {}  # From the last judged attempt on.
        noise = np.random.default_rng([int(trial.tuning), seed, 1])
        self._cell = SimulatedCell(world, trial.sensor, noise)
        self._holdable = {
            part: any(can_hold(gripper, part) for gripper in world.hands)
            for part in set(world.parts)
        }
        self._records: list[AttemptRecord] = []
        self._seconds: dict[str, list[float]] = {}
        self._unjudged: tuple[Attempt, Verdict] | None = None
        self._grips = 0
        self._outcomes: list[Outcome] = []
        self._refusals: Counter[str] = Counter()
        self.keeper = Timekeeper(self._cell)

    def run(self) -> BinRecord:
        cell, world, config = self._cell, self._world, self._config
        with closing(ContinuousExecutor(config, cell.arm, cell.hand)) as arm:
            for name, recipe in config.all_recipes().items():
                arm.hands[name] = cell.hands[load_gripper(recipe.gripper)]
            if cell.referee.targets:
                cell.watchers.append(partial(cell.tend_targets, arm.report_target))
            if config.recipe().pushes:
                pushes.warm_up(world.gripper)
            self.keeper = keeper = Timekeeper(cell)
            perception_for = partial(_Perception, self)
            task = task_for(config, config.recipe_name(), perception_for, arm, keeper, cell.wait)
            assert task.push_rule.arm
            task.push_rule.arm = gauge = PushGauge(cell, task.push_rule.arm)
            observer = Observer(
                on_plan=lambda scene, grasps, codes: self._refusals.update(codes),
                on_attempt=self._note,
                clock=time.process_time,
            )
            most = _ATTEMPTS_PER_PART * self._trial.count + 1
            summary = empty_bin(task, observer, max_attempts=most)
            waited, moving = keeper.waited, world.time
        if summary.reason.code != "simulation_unstable":
            cell.wait(0.3)  # For the last part to land.
        self._judge()
        delivered = set().union(*(attempt.delivered for attempt in cell.referee.attempts))
        if len(delivered) + cell.referee.lost < len(world.parts) and self._sightings:
            last, facts = [*self._sightings.values()][-1], {"message": summary.reason.message}
            self._save("end", summary.reason.code, last, None, facts)
        return BinRecord(
            self._seed,
            summary.reason.code,
            [
                PartRecord(part.family, self._holdable[part], index in delivered)
                for index, part in enumerate(world.parts)
            ],
            self._records,
            cell.referee.collisions,
            cell.referee.lost,
            self._seconds,
            moving,
            arm.planner.name,
            task.push_rule.total,
            waited,
            keeper.waited_ahead,
            gauge.peaks,
            cell.referee.placements,
            [outcome.code for outcome in self._outcomes],
            [outcome.message for outcome in self._outcomes if outcome.code == Code.SET_ASIDE],
            {code: count for code, count in self._refusals.items() if code != Code.OK},
        )

    def find(self, scan: Scan, recipe: str) -> Findings:
        laps: dict[str, float] = {}
        # The rest is our own record, and the loading that the nodes do before they start.
        with self.keeper.aside(but=lambda: sum(laps.values())):
            scan = miscalibrated(scan, self._camera_error)
            findings, world = self.pipeline.find(scan, recipe), self._world
            laps |= findings.seconds
            poses = np.array([world.part_pose(i) for i in range(len(world.parts))])
            self._sightings[scan.id] = _Sighting(scan, self._cell.camera.part_ids, poses)
        for stage, seconds in laps.items():
            self._seconds.setdefault(stage, []).append(seconds)
        return findings

    def _note(self, attempt: Attempt) -> None:
        self._outcomes.append(attempt.outcome)
        with self.keeper.aside():
            self._judge()
        grips = self._cell.referee.attempts
        if len(grips) > self._grips:
            self._unjudged, self._grips = (attempt, grips[-1]), len(grips)
        elif attempt.outcome.code == Code.CONTACT:  # On its way in, so the hand never gripped.
            self._unjudged = attempt, Verdict(overloaded=True)
        for stage, seconds in attempt.seconds.items():
            if stage != "find":
                self._seconds.setdefault(stage, []).append(seconds)

    def _judge(self) -> None:
        """Called after the next attempt, by when the part has long landed."""
        if self._unjudged is None:
            return
        (attempt, verdict), self._unjudged = self._unjudged, None
        sighting = self._sightings[attempt.scan_id]
        self._sightings = {
            number: seen for number, seen in self._sightings.items() if number >= attempt.scan_id
        }
        u, v = attempt.grasp.pixel
        around = sighting.part_ids[max(v - 2, 0) : v + 3, max(u - 2, 0) : u + 3]
        seen = around[around >= 0]
        aimed_at = int(np.bincount(seen).argmax()) if seen.size else -1
        target = aimed_at
        if verdict.delivered and aimed_at not in verdict.delivered:
            target = min(verdict.delivered)
        part = self._world.parts[target] if target >= 0 else None
        result = cause = verdict.result
        if attempt.outcome.code == Code.WRONG_GRIP and result in ("miss", "drop"):
            result = "put_back"
            cause = "double_put_back" if len(verdict.lifted) > 1 else "single_put_back"
        elif cause in ("miss", "drop") and verdict.overloaded:
            cause = "hard_landing"
        elif cause == "miss" and part is None:
            cause = "no_part_there"
        family = part.family if part else Path(self._part).stem
        holdable = self._holdable[part] if part else True
        facts_of_it = family, holdable, result, cause, verdict.overloaded
        self._records.append(AttemptRecord(*facts_of_it, attempt.grasp.probability))
        if verdict.result != "success":
            facts = {
                "outcome": attempt.outcome.code,
                "target": aimed_at,
                "lifted": sorted(verdict.lifted),
                "delivered": sorted(verdict.delivered),
            }
            self._save(f"{attempt.number:02d}", cause, sighting, attempt.grasp, facts)

    def _save(
        self, label: str, cause: str, seen: _Sighting, grasp: Grasp | None, facts: dict
    ) -> None:
        if self._trial.failures:
            name = f"{self._seed:04d}-{label}-{Path(self._part).stem}-{cause}"
            save_evidence(
                self._trial.failures / name,
                seen.scan,
                grasp,
                self._world.gripper,
                {"part_ids": seen.part_ids, "base_T_parts": seen.base_T_parts},
                {"cause": cause, **facts},
            )
