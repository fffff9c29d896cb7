"""Emptying bins of a known part onto its target, and measuring where each part truly ends up."""

import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bin_picking.lab.benchmark import bins as benchmark
from bin_picking.lab.benchmark import figures as report
from bin_picking.lab.benchmark.figures import BinRecord
from bin_picking.pick_log.statistics import wilson_interval
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.parts.cad_files import write_cad
from bin_picking.sim.parts.library import FAMILIES, LARGE, draw_parts, seeded
from bin_picking.sim.placing_cell import placing_cell


@dataclass(frozen=True)
class Setup:
    part: str  # A family or a mesh.
    gripper: str
    count: int
    tuning: bool
    views: bool
    calibration_error: float = 0.0


def run_bin(setup: Setup, seed: int) -> BinRecord:
    """The benchmark, in the shipped cell `placing` with a target to suit the bin's part."""
    with tempfile.TemporaryDirectory() as folder:
        mesh = Path(setup.part).expanduser()
        if setup.part in FAMILIES | LARGE:  # As the benchmark will draw it.
            (drawn,) = draw_parts(setup.part, 1, seeded(seed, setup.tuning), setup.tuning)
            mesh = write_cad(drawn, Path(folder) / "part.stl")
        cell = placing_cell(mesh, setup.gripper)
        if setup.views:
            cell["recipes"]["default"]["views"] = {}
        config = CellConfig.model_validate(cell)
        trial = benchmark.Trial(config, [setup.part], setup.count, setup.tuning)
        return benchmark.run_bin(replace(trial, calibration_error=setup.calibration_error), seed)


def summarise(bins: Sequence[BinRecord]) -> dict[str, Any]:
    figures = report.summarise(bins)
    placements = [one for bin in bins for one in bin.placements]
    within = sum(one.is_within_tolerance for one in placements)
    kept = ("parts", "at_target", "set_aside", "set_aside_reasons", "collisions", "endings")
    return {key: figures[key] for key in kept} | {
        "within_tolerance": within,
        "within_1_mm_and_1_degree": sum(
            max(one.millimetres, one.degrees) <= 1 for one in placements
        ),
        "parts_per_hour": round(
            3600
            * len(placements)
            / sum(bin.simulated_seconds + bin.waiting_seconds for bin in bins)
        ),
        "within_interval": wilson_interval(within, len(placements)) if placements else None,
        "millimetres": _spread([one.millimetres for one in placements]),
        "degrees": _spread([one.degrees for one in placements]),
        "outcomes": dict(Counter(code for bin in bins for code in bin.outcomes)),
        "refusals": dict(
            sum((Counter(bin.refusals) for bin in bins), Counter[str]()).most_common()
        ),
        "planning_seconds": _spread([one for bin in bins for one in bin.seconds.get("plan", ())]),
    }


def _spread(values: Sequence[float]) -> dict[str, float] | None:
    if len(values) == 0:
        return None
    figures = np.percentile(values, (50, 95, 100)).round(2).tolist()
    return dict(zip(("median", "p95", "max"), figures, strict=True))
