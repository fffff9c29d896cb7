"""The numbers of the report, from a few passes over the log."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timezone

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.pick_log.reader import LogReader, Run, Scope
from bin_picking.pick_log.report.stoppages import Stoppages, stoppages_of
from bin_picking.pick_log.report.timeline import Timeline, timeline_of
from bin_picking.pick_log.schema import SET_ASIDE, SUCCESS, succeeded
from bin_picking.pick_log.statistics import Comparison, Counts, compare_run

CYCLES_TIMED = 5000
CALIBRATION_BINS = 10


@dataclass
class Tally:
    codes: Counter[str] = field(default_factory=Counter)

    @property
    def counts(self) -> Counts:
        judged = sum(count for code, count in self.codes.items() if succeeded(code) is not None)
        return Counts(self.codes[SUCCESS], judged)

    @property
    def failures(self) -> int:
        """Of the grasp itself."""
        return self.counts.attempts - self.counts.successes - self.codes[SET_ASIDE]


@dataclass(frozen=True)
class Failure:
    id: int
    began: float
    scan_id: int
    policy: str
    method: str
    grasp_id: str
    probability: float | None
    message: str
    picture: bytes | None


@dataclass(frozen=True)
class Cause:
    code: str
    count: int
    recent: list[Failure]  # The latest first: the last one, and those that have a picture.


@dataclass(frozen=True)
class Stage:
    name: str
    mean: float
    median: float
    p95: float


@dataclass(frozen=True)
class Calibration:
    bins: list[tuple[float, Counts]]  # The mean prediction in each tenth, and what happened.
    attempts: int
    brier: float
    brier_of_the_mean: float  # Of always predicting the overall rate.


@dataclass(frozen=True)
class Figures:
    total: Tally
    choosers: dict[tuple[str, str, str], Tally]  # By recipe, policy and method.
    grasps: dict[str, dict[str, Tally]]  # By policy, and then by the grasp's id.
    span: tuple[float, float]
    zone: timezone
    timeline: Timeline
    stages: list[Stage]
    cycles_timed: int
    causes: list[Cause]
    calibration: Calibration | None
    runs: list[tuple[Run, Comparison | None]]
    stoppages: Stoppages

    @property
    def picks_an_hour(self) -> float | None:
        running = self.timeline.running
        return 3600 * self.total.codes[SUCCESS] / running if running else None


def figures_of(log: LogReader, scope: Scope) -> Figures | None:
    """None if the scope has no attempts."""
    kinds, (ids, began, ended, probability, kind) = _read(log, scope)
    if not kinds:
        return None
    kind = kind.astype(int)
    success = np.array([succeeded(code) for code, *_ in kinds], float)[kind]
    is_aside = np.array([code == SET_ASIDE for code, *_ in kinds])[kind]
    last_of_kind = np.zeros(len(kinds))
    np.maximum.at(last_of_kind, kind, ids)
    total, last_ids = Tally(), Counter[str]()
    choosers: dict[tuple[str, str, str], Tally] = defaultdict(Tally)
    grasps: dict[str, dict[str, Tally]] = defaultdict(lambda: defaultdict(Tally))
    for (code, recipe, policy, method, grasp_id), count, last_id in zip(
        kinds, np.bincount(kind).tolist(), last_of_kind, strict=True
    ):
        total.codes[code] += count
        choosers[recipe, policy, method].codes[code] += count
        if grasp_id:
            grasps[policy][grasp_id].codes[code] += count
        last_ids[code] = max(last_ids[code], int(last_id))
    offset = datetime.fromtimestamp(began.max()).astimezone().utcoffset()
    assert offset is not None
    stages, cycles_timed = _stages(log, scope)
    return Figures(
        total=total,
        choosers=dict(sorted(choosers.items())),
        grasps=dict(sorted(grasps.items())),
        span=(began.min(), np.fmax(began, ended).max()),
        zone=timezone(offset),
        timeline=timeline_of(began, ended, success, offset.total_seconds()),
        stages=stages,
        cycles_timed=cycles_timed,
        causes=[
            Cause(code, count, _recent(log, scope, code, last_ids[code]))
            for code, count in total.codes.most_common()
            if code != SUCCESS
        ],
        calibration=_calibration(probability[~is_aside], success[~is_aside]),
        runs=[
            (run, compare_run(run.by_against, run.succeeded) if run.both_picked else None)
            for run in log.runs(scope)
        ],
        stoppages=stoppages_of(log, scope),
    )


def _read(log: LogReader, scope: Scope) -> tuple[list[list[str]], Array]:
    """Each kind of attempt, and five rows of numbers, of which the last indexes the kinds.

    GROUP BY would sort every attempt, which takes longer than this whole pass. NULL becomes NaN.
    """
    rows = log.query(
        """SELECT id, began, ended, probability, json_array(code, recipe, policy, method, grasp_id)
        FROM attempts WHERE {scope}""",
        scope,
    )
    indices: dict[str, int] = defaultdict(lambda: len(indices))
    chunks = [np.empty((5, 0))]
    while chunk := rows.fetchmany(500):
        *numbers, kinds = zip(*chunk, strict=True)
        chunks.append(np.array([*numbers, [indices[kind] for kind in kinds]], float))
    return [json.loads(kind) for kind in indices], np.hstack(chunks)


def _stages(log: LogReader, scope: Scope) -> tuple[list[Stage], int]:
    """Of successes only, as the others lack the place."""
    rows = log.query(
        "SELECT seconds FROM attempts WHERE {scope} AND code = :code ORDER BY id DESC LIMIT :most",
        scope,
        code=SUCCESS,
        most=CYCLES_TIMED,
    )
    cycles = [json.loads(seconds) for (seconds,) in rows]
    stages = []
    for name in dict.fromkeys(name for cycle in cycles for name in cycle):
        seconds = np.array([cycle.get(name, 0.0) for cycle in cycles])
        stages.append(Stage(name, seconds.mean(), *np.percentile(seconds, [50, 95])))
    return stages, len(cycles)


def _recent(log: LogReader, scope: Scope, code: str, last_id: int) -> list[Failure]:
    rows = log.query(
        """SELECT id, began, scan_id, policy, method, grasp_id, probability, message, image
        FROM attempts LEFT JOIN pictures ON attempt = id
        WHERE id IN (SELECT attempt FROM pictures UNION SELECT :last_id)
        AND code = :code AND {scope} ORDER BY id DESC""",
        scope,
        code=code,
        last_id=last_id,
    )
    return [Failure(*row) for row in rows]


def _calibration(probability: Array, success: Array) -> Calibration | None:
    known = ~np.isnan(probability + success)
    if not known.any():
        return None
    predicted, happened = probability[known].clip(0, 1), success[known]
    tenth = np.minimum((predicted * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    sums = (np.bincount(tenth, weights).tolist() for weights in (predicted, happened, None))
    return Calibration(
        bins=[(p / n, Counts(int(won), n)) for p, won, n in zip(*sums, strict=True) if n],
        attempts=len(happened),
        brier=float(np.mean((predicted - happened) ** 2)),
        brier_of_the_mean=float(happened.var()),
    )
