"""Emptying bins of a known part onto its target, and measuring where each part truly ends up."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import GraspSet
from bin_picking.io.cell_config import CellConfig
from bin_picking.learning.statistics import wilson_interval
from bin_picking.motion.executor import PickExecutor
from bin_picking.perception.scene import Scene
from bin_picking.sim.cad_files import write_cad
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.parts import FAMILIES, draw_parts, seeded
from bin_picking.sim.placing import placing_cell
from bin_picking.sim.targets import Placement
from bin_picking.tasks.empty_bin import Attempt, empty_bin
from bin_picking.tasks.pipeline import Pipeline

WITHIN = Placement(millimetres=2.0, degrees=3.0)


@dataclass
class Tally:
    parts: int = 0
    delivered: int = 0
    collisions: int = 0
    placements: list[Placement] = field(default_factory=list)
    endings: Counter[str] = field(default_factory=Counter)
    outcomes: Counter[str] = field(default_factory=Counter)
    refusals: Counter[str] = field(default_factory=Counter)
    planning: list[float] = field(default_factory=list)

    def note(self, attempt: Attempt) -> None:
        self.outcomes[attempt.outcome.code] += 1
        self.planning.append(attempt.seconds["plan"])


@dataclass(frozen=True)
class _Candidates:
    pipeline: Pipeline

    def find(self, scan: Scan) -> tuple[Scene, GraspSet]:
        findings = self.pipeline.find(scan)
        return findings.scene, findings.candidates


def run_bin(
    part: str, gripper: str, count: int, seed: int, tuning: bool, folder: Path, tally: Tally
) -> None:
    """`part` is a family or a mesh. A family's part is written to `folder`, as its CAD file."""
    mesh = Path(part).expanduser()
    if part in FAMILIES:
        (drawn,) = draw_parts(part, 1, seeded(seed, tuning), tuning)  # As `fill_world` will.
        mesh = folder / f"{part}-{seed}.stl"
        write_cad(drawn, mesh)
    config = CellConfig.model_validate(placing_cell(mesh, gripper))
    world = fill_world(config, part, count, seed, tuning=tuning)
    cell = SimulatedCell(world, rng=np.random.default_rng([int(tuning), seed, 1]))
    with closing(PickExecutor(config, cell.arm, cell.hand)) as arm:
        summary = empty_bin(
            cell.camera,
            _Candidates(Pipeline(config)),
            arm,
            max_attempts=2 * count,
            on_plan=lambda scene, grasps, codes: tally.refusals.update(codes),
            on_attempt=tally.note,
            clock=time.process_time,
        )
    if summary.reason.code == "bad_input":
        raise InputError(summary.reason.message)
    tally.endings[summary.reason.code] += 1
    tally.parts += count
    tally.delivered += count - cell.referee.score()["remaining"]
    tally.collisions += len(cell.referee.collisions)
    tally.placements += cell.referee.placements


def summarise(tallies: Sequence[Tally]) -> dict[str, Any]:
    placements = [one for tally in tallies for one in tally.placements]
    errors = np.reshape([(one.millimetres, one.degrees) for one in placements], (-1, 2))
    within = int((errors <= (WITHIN.millimetres, WITHIN.degrees)).all(axis=1).sum())
    refusals = sum((tally.refusals for tally in tallies), Counter[str]())
    del refusals["ok"]
    return {
        "parts": sum(tally.parts for tally in tallies),
        "at_target": len(placements),
        "set_aside": sum(tally.delivered for tally in tallies) - len(placements),
        "within_tolerance": within,
        "within_interval": wilson_interval(within, len(placements)) if placements else None,
        "millimetres": _spread(errors[:, 0]),
        "degrees": _spread(errors[:, 1]),
        "collisions": sum(tally.collisions for tally in tallies),
        "endings": dict(sum((tally.endings for tally in tallies), Counter[str]())),
        "outcomes": dict(sum((tally.outcomes for tally in tallies), Counter[str]())),
        "refusals": dict(refusals.most_common()),
        "planning_seconds": _spread([one for tally in tallies for one in tally.planning]),
    }


def _spread(values: Any) -> dict[str, float] | None:
    if len(values) == 0:
        return None
    figures = np.percentile(values, (50, 95, 100)).round(2).tolist()
    return dict(zip(("median", "p95", "max"), figures, strict=True))
