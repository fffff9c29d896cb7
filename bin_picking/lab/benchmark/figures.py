"""The benchmark's records, and the figures that sum them up."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bin_picking.outcomes import Code
from bin_picking.pick_log.statistics import wilson_interval
from bin_picking.sim.placements import Placement

TANGLING = ("coil-spring",)  # The families whose parts hook into each other.
HARD_PUSH = 50.0  # Newtons.


@dataclass(frozen=True)
class PartRecord:
    family: str
    holdable: bool
    delivered: bool


@dataclass(frozen=True)
class AttemptRecord:
    """`family` and `holdable` describe the part that was delivered, or else aimed at."""

    family: str
    holdable: bool
    result: str  # success, set_aside, misplaced, multiple_pick, put_back, drop or miss.
    cause: str  # The result, or hard_landing, no_part_there, double_put_back or single_put_back.
    hard_landing: bool
    probability: float | None = None  # As the cell predicted it.


@dataclass(frozen=True)
class BinRecord:
    seed: int
    ending: str
    parts: list[PartRecord]
    attempts: list[AttemptRecord]
    collisions: list[str]
    lost: int  # Parts that left the bin without being delivered.
    seconds: dict[str, list[float]]  # Processor time in each stage, each time that it ran.
    simulated_seconds: float
    planner: str
    pushes: int = 0
    waiting_seconds: float = 0.0  # For the camera and the software, besides `simulated_seconds`.
    late_seconds: float = 0.0  # The part of that by which choosing ahead outlasted the arm's move.
    push_forces: list[float] = field(default_factory=list)  # The peak of each push, in newtons.
    placements: list[Placement] = field(default_factory=list)  # Of each part put at a target.
    outcomes: list[str] = field(default_factory=list)  # The cell's own code for each attempt.
    set_aside_reasons: list[str] = field(default_factory=list)
    refusals: dict[str, int] = field(default_factory=dict)  # The planner's, by code.


def summarise(bins: Sequence[BinRecord]) -> dict[str, Any]:
    """The figures of all parts, and then those of several subsets in the same form."""
    attempts = [attempt for bin in bins for attempt in bin.attempts]
    parts = [part for bin in bins for part in bin.parts]

    def subset(keep: Callable[[Any], bool]) -> dict[str, Any]:
        return _figures(list(filter(keep, attempts)), list(filter(keep, parts)))

    def family(name: str) -> dict[str, Any]:
        return subset(lambda record: record.family == name)

    seconds: dict[str, list[float]] = defaultdict(list)
    for bin in bins:
        for stage, times in bin.seconds.items():
            seconds[stage] += times
    collisions = Counter(collision for bin in bins for collision in bin.collisions)
    forces = [force for bin in bins for force in bin.push_forces]
    return {
        "bins": len(bins),
        "planner": bins[0].planner,
        **_figures(attempts, parts),
        "collisions": collisions.total(),
        "collision_kinds": dict(collisions),
        "hard_landings": sum(attempt.hard_landing for attempt in attempts),
        "pushes": sum(bin.pushes for bin in bins),
        "hard_pushes": sum(force > HARD_PUSH for force in forces),
        "hardest_push_newtons": max(forces, default=0.0),
        "at_target": sum(len(bin.placements) for bin in bins),
        "set_aside_reasons": dict(
            Counter(reason for bin in bins for reason in bin.set_aside_reasons).most_common()
        ),
        "lost": sum(bin.lost for bin in bins),
        "causes": dict(Counter(a.cause for a in attempts if a.result != "success").most_common()),
        "endings": dict(Counter(bin.ending for bin in bins).most_common()),
        "wrongly_empty": sum(
            bin.ending == Code.EMPTY and sum(not part.delivered for part in bin.parts) > bin.lost
            for bin in bins
        ),
        "holdable": subset(lambda record: record.holdable),
        "unholdable": subset(lambda record: not record.holdable),
        "tangling": subset(lambda record: record.family in TANGLING),
        "not_tangling": subset(lambda record: record.family not in TANGLING),
        "families": {name: family(name) for name in dict.fromkeys(part.family for part in parts)},
        "simulated_seconds": round(sum(bin.simulated_seconds for bin in bins), 3),
        "stage_milliseconds": {
            stage: {
                "median": round(1000 * float(np.median(times)), 1),
                "p95": round(1000 * float(np.percentile(times, 95)), 1),
            }
            for stage, times in seconds.items()
        },
    }


def cycle_figures(bins: Sequence[BinRecord]) -> dict[str, Any]:
    """From each bin's first scan to its last. These depend on the machine's speed."""
    results = [attempt.result for bin in bins for attempt in bin.attempts]
    waiting = sum(bin.waiting_seconds for bin in bins)
    hours = (sum(bin.simulated_seconds for bin in bins) + waiting) / 3600
    return {
        "picks_per_hour": round(results.count("success") / hours),
        "attempts_per_hour": round(len(results) / hours),
        "waiting_seconds": round(waiting, 3),
        "late_seconds": round(sum(bin.late_seconds for bin in bins), 3),
    }


def _figures(attempts: Sequence[AttemptRecord], parts: Sequence[PartRecord]) -> dict[str, Any]:
    results = Counter(attempt.result for attempt in attempts)
    delivered = sum(part.delivered for part in parts)
    chances = [attempt.probability for attempt in attempts if attempt.probability is not None]
    rate = interval = None
    if attempts:
        rate = results["success"] / len(attempts)
        interval = list(wilson_interval(results["success"], len(attempts)))
    return {
        "attempts": len(attempts),
        "successes": results["success"],
        "success_rate": rate,
        "interval": interval,
        "predicted": float(np.mean(chances)) if chances else None,
        "set_aside": results["set_aside"],
        "misplaced": results["misplaced"],
        "multiple_picks": results["multiple_pick"],
        "put_back": results["put_back"],
        "drops": results["drop"],
        "misses": results["miss"],
        "parts": len(parts),
        "delivered": delivered,
        "cleared": delivered / len(parts) if parts else None,
    }
