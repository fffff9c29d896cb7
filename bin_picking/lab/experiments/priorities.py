"""The four steps of Ellekilde et al. 2012: first priorities, a batch, an update, an A/B run.

Poses come from the pose estimator, on scans from a camera whose calibration is off. Choices,
the log and the update are the cell's own. The hand is driven without the arm's travel.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
from numpy.random import Generator

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Array, Pose, invert, pose_from_rpy
from bin_picking.grasping.cad.database import GraspDatabase, make_database
from bin_picking.grasping.cad.grasp_file import write_grasp_file
from bin_picking.grasping.cad.part_finder import PartFinder
from bin_picking.grasping.grasp import Grasp
from bin_picking.lab.experiments.platforms import CONDITIONS
from bin_picking.lab.experiments.rule_replay import BATCH, RULES, Situation
from bin_picking.lab.quick_pick import QuickPicker, Verdict
from bin_picking.outcomes import Code
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.perception.scene.segmentation import segment
from bin_picking.pick_log.reader import read_log
from bin_picking.pick_log.writer import PickLog
from bin_picking.priorities.revisions import Update, update_file
from bin_picking.priorities.selection import Selector, shortlists
from bin_picking.settings.cad import CadConfig
from bin_picking.settings.cell import load_cell
from bin_picking.sim.parts.cad_files import write_cad
from bin_picking.sim.parts.library import seeded
from bin_picking.sim.pile import pour
from bin_picking.sim.sensors.depth import VGA, DepthSensor
from bin_picking.sim.world import World
from bin_picking.tasks.recovery.failed_spots import FailedSpots

# The usual sensor's pixels and noise, with its window cut down to the bin.
_SENSOR = DepthSensor(replace(VGA, width=384, height=288, cx=191.5, cy=143.5))
_TURN_ERROR = np.radians(0.3)
_BARREN_BINS = 10
_POLICIES, _LEARNER = ("first", "learned"), "learning"


@dataclass(frozen=True)
class Design:
    condition: str  # One of `platforms.CONDITIONS`.
    seed: int
    tuning: bool
    count: int  # Parts in a bin.
    learn: int  # Attempts in step 2.
    test: int  # Attempts in step 4, of both policies together.
    tabled: int  # Scans of step 2 at which every grasp that a rule could choose is tried.
    calibration: float  # Standard deviation along x and y; a third of it along z.
    rule: str = "highest"  # Of step 2. With "thompson", step 3 follows every `BATCH` attempts.


@dataclass(frozen=True, eq=False)
class Record:
    """In step 4 the policy that was not drawn is tried too, on a copy of the pile."""

    extents: list[float]
    first: GraspDatabase
    ties: str
    learning: list[bool]
    situations: list[Situation]
    by_learned: Array
    outcomes: Array  # (test, 2): of the first priorities' choice, and of the learned ones'.
    unstable: set[int]  # The bins that were given up, because their simulation failed.


def four_steps(part: str, design: Design, folder: Path) -> Record:
    """`folder` gets the mesh, the database with its history, and the pick log."""
    cell = _Cell(part, design, folder)
    looks = cell.looks()
    situations: list[Situation] = []
    learning: list[bool] = []
    tests: list[tuple[bool, bool, bool]] = []
    with PickLog(folder / "picks.sqlite") as log:
        batch = design.learn if design.rule == "highest" else BATCH
        while len(learning) < design.learn:
            end = min(len(learning) + batch, design.learn)
            while len(learning) < end:
                with cell.unless_unstable(look := next(looks)):
                    if len(situations) < design.tabled:
                        situations.append(cell.table(look))
                    learning.append(cell.attempt(look, _LEARNER, None, log))
            with read_log(folder / "picks.sqlite") as reader:
                update_file(cell.grasps, reader, [_LEARNER], Update(RULES[design.rule][1]))

        while len(tests) < design.test:
            drawn, other = cell.rng.permutation(_POLICIES).tolist()
            with cell.unless_unstable(look := next(looks)):
                won = {other: look.picker.trial(cell.choose(look, other)).success}
                won[drawn] = cell.attempt(look, drawn, "learned", log)
                tests.append((drawn == "learned", won["first"], won["learned"]))
    table, extents = np.array(tests), cell.part.extents.tolist()
    return Record(
        extents,
        cell.first,
        cell.selection.ties,
        learning,
        situations,
        table[:, 0],
        table[:, 1:],
        cell.unstable,
    )


@dataclass(frozen=True, eq=False)
class _Look:
    """One scan's grasps, with the pile that they are on."""

    bin_number: int
    scan_id: int
    grasps: list[Grasp]
    picker: QuickPicker
    spots: FailedSpots


class _Cell:
    def __init__(self, part: str, design: Design, folder: Path) -> None:
        self._design, self._config = design, load_cell("six-axis")
        self.unstable: set[int] = set()
        self.rng = seeded(design.seed, design.tuning)
        platform = CONDITIONS[design.condition](part, self.rng, design.tuning)
        self.part, self._gripper, self.selection = (
            platform.part,
            platform.gripper,
            platform.selection,
        )
        mesh, self.grasps = write_cad(self.part, folder / "part.stl"), folder / "grasps.yaml"
        self.first = platform.rank(make_database(load_part_model(mesh), self._gripper, mesh.name))
        write_grasp_file(self.grasps, self.first.contents)
        cad = CadConfig(mesh=str(mesh), grasps=str(self.grasps))
        self._finder, self._selectors = PartFinder(cad, self._gripper), {}
        changes = {name: {"priorities": name} for name in _POLICIES}
        for name, change in (changes | {_LEARNER: {"rule": design.rule}}).items():
            selection = self.selection.model_copy(update=change)
            recipe = self._config.recipe().model_copy(update={"cad": cad, "selection": selection})
            self._selectors[name] = Selector(recipe, self._gripper)

    def looks(self) -> Iterator[_Look]:
        """Bin after bin. Each is picked until it is empty, or has no grasp that is worth a try."""
        design, name, barren = self._design, self._config.recipe().bin, 0
        parts, bin = [self.part] * design.count, self._config.bins[name].nominal()
        for number in count():
            if (barren := barren + 1) > _BARREN_BINS:
                raise InputError("bin after bin has no grasp; is the calibration error in metres?")
            world = World(
                self._config, self._gripper, {name: bin}, parts, pour(parts, bin, self.rng)
            )
            picker, spots = QuickPicker(world, _SENSOR, self.rng), FailedSpots()
            error = _calibration_error(bin.base_T_bin, design.calibration, self.rng)
            for _ in range(2 * design.count):
                if not picker.remaining or number in self.unstable:
                    break
                scan = picker.scan()
                scene = segment(replace(scan, base_T_camera=error @ scan.base_T_camera), bin)
                grasps = spots.rank(self._finder.find(scene, None)[1].grasps)
                if not any(shortlists(grasps, self.first, self.selection)):
                    break
                barren = 0
                yield _Look(number, scan.id, grasps, picker, spots)

    @contextmanager
    def unless_unstable(self, look: _Look) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            if error.code != "simulation_unstable":
                raise
            self.unstable.add(look.bin_number)

    def choose(self, look: _Look, policy: str) -> Grasp:
        return look.spots.rank(self._selectors[policy].order(look.grasps, self.rng))[0]

    def attempt(self, look: _Look, policy: str, against: str | None, log: PickLog) -> bool:
        grasp = self.choose(look, policy)
        entry = log.begin(
            recipe="first" if against else policy,
            policy=policy,
            against=against,
            part=self.part.family,
            gripper=self._gripper.type,
            scan_id=look.scan_id,
            grasp=grasp,
            feature_set="",
        )
        verdict = look.picker.pick(grasp)
        log.finish(entry, _code(verdict), verdict.result, {})
        look.spots.record(grasp, verdict.success)
        return verdict.success

    def table(self, look: _Look) -> Situation:
        shortlist = next(shortlists(look.grasps, self.first, self.selection))
        best_of_each = {grasp.id: grasp for grasp in reversed(shortlist)}
        grasps = [grasp for grasp in shortlist if best_of_each[grasp.id] is grasp]
        rows = np.array([self.first.rows[grasp.id] for grasp in grasps])
        outcomes = np.array([look.picker.trial(grasp).success for grasp in grasps])
        return Situation(look.bin_number, rows, outcomes)


def _calibration_error(base_T_bin: Pose, deviation: float, rng: Generator) -> Pose:
    """What it does to the scene at the bin. It is drawn anew for each bin, as a slow drift."""
    shift = rng.normal(size=3) * deviation * np.array([1, 1, 1 / 3])
    return base_T_bin @ pose_from_rpy(shift, rng.normal(0, _TURN_ERROR, 3)) @ invert(base_T_bin)


def _code(verdict: Verdict) -> str:
    return "ok" if verdict.success else Code.GRIP_EMPTY if verdict.result == "miss" else "dropped"
