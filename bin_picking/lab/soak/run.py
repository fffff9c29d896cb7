"""Many picks through the nodes, with faults at random, while all that must not happen is watched.

A restart would hide a leak. So nodes are killed in the first part of the run only, and memory is
measured over the last part, in which the same processes meet all the other faults.
"""

import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bin_picking.errors import CellError
from bin_picking.lab.soak.fault_rig import PARTS, FaultRig
from bin_picking.pick_log.schema import UNKNOWN
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.simulated.faults import FAULTS

KILLS_UNTIL, WARM_FROM = 0.3, 0.4  # Shares of the picks.
MOST_GROWTH = 5.0  # Per cent.
_FAULTY_TASKS = 0.5  # The share of the tasks that meet a fault, once the killing is over.
_IDLE_TASKS = 12  # So many in a row without a pick are a hang too.
_STAGES = ("scanning", "planning", "picking", "picking", "placing", "placing")
_SAMPLES = 5  # Of memory, at each end of the measured stretch.
_STATEFUL = ("arm_executor", "arm_executor", "arm_executor", "cell")  # These die more often.
_KILL = "kill_"


class Soak:
    """Each task empties a refilled bin, unless a fault ends it. The next must then carry on."""

    def __init__(self, rig: FaultRig, picks: int, seed: int) -> None:
        self._rig, self._picks, self._rng = rig, picks, np.random.default_rng(seed)
        self._crashes: list[str] = []
        rig.crashes = self._crashes  # One fails the run, which goes on to see what else does.
        self._began = time.monotonic()
        self._kills = self._shuffled([_KILL + name for name in (*CELL_NODES, *_STATEFUL)])
        self._faults = self._shuffled([*FAULTS, "stop"])
        self._endings: dict[str, Counter[str]] = defaultdict(Counter)
        self._memory: list[tuple[int, dict[str, float]]] = []
        self._score: dict[str, Any] = {}
        self._logged: list[str] = []
        self._lost_rows = 0
        self._failure: CellError | None = None

    def run(self, on_task: Callable[[dict[str, Any]], None]) -> None:
        """`on_task` hears a line of progress after each task."""
        idle = 0
        try:
            while (before := self._rig.picks) < self._picks:
                on_task(self._task())
                idle = idle + 1 if self._rig.picks == before else 0
                if idle == _IDLE_TASKS:
                    raise CellError("hang", f"{idle} tasks in a row ended without a pick.")
        except CellError as error:
            self._failure = error

    def report(self) -> dict[str, Any]:
        failure, memory = self._failure, memory_growth([sizes for _, sizes in self._memory])
        growth = max((node["percent"] for node in memory.values()), default=None)
        collisions, unfinished = self._score.get("collisions", 0), self._logged.count(UNKNOWN)
        # Only a `cell` that is killed may leave a row without its outcome.
        lost_rows = self._lost_rows + max(0, unfinished - self._endings[f"{_KILL}cell"].total())
        is_sound = (
            not (failure or self._crashes or collisions or lost_rows)
            and (growth or 0.0) < MOST_GROWTH
        )
        return {
            "passed": is_sound and self._rig.picks >= self._picks,
            "failure": failure and f"{failure.code}: {failure}",
            "picks": self._rig.picks,
            "delivered": self._score.get("successes", 0),
            "hangs": int(bool(failure and failure.code == "hang")),
            "crashes": self._crashes,
            "collisions": collisions,
            "log_rows": len(self._logged),
            "lost_log_rows": lost_rows,
            "log_codes": dict(Counter(self._logged)),
            "memory_growth_percent": growth,
            "memory_picks": self._memory[-1][0] - self._memory[0][0] if memory else 0,
            "memory": memory,
            "faults": sum(ends.total() for name, ends in self._endings.items() if name != "none"),
            "endings": {name: dict(ends) for name, ends in sorted(self._endings.items()) if ends},
            "seconds": round(time.monotonic() - self._began),
        }

    def _task(self) -> dict[str, Any]:
        rig, fault = self._rig, self._draw_fault()
        picks, rows = rig.picks, len(self._logged)
        ending = rig.begin_task(min(PARTS, self._picks - picks))
        if fault != "none":
            after, stage = picks + int(self._rng.integers(PARTS - 1)), self._rng.choice(_STAGES)
            rig.await_(lambda: ending.done() or self._is_due(after, stage))
            wait_until(ending.done, self._rng.uniform(0.0, 0.3))
            fault = "none" if ending.done() else fault
            self._strike(fault)
        rig.await_(ending.done)
        rig.inject("")
        rig.unlock()
        rig.await_nodes()
        rig.refill()

        self._score, self._logged = rig.score(), rig.logged()
        self._lost_rows += max(0, (rig.picks - picks) - (len(self._logged) - rows))
        self._endings[fault][ending.result()] += 1
        # Anonymous memory: on a busy machine, the libraries' pages come and go.
        megabytes = rig.nodes.megabytes("RssAnon")
        if picks >= WARM_FROM * self._picks:
            self._memory.append((rig.picks, megabytes))
        return {
            "seconds": round(time.monotonic() - self._began),
            "picks": rig.picks,
            "fault": fault,
            "ending": ending.result(),
            "collisions": self._score["collisions"],
            "log_rows": len(self._logged),
            "megabytes": {name: round(size, 1) for name, size in megabytes.items()},
        }

    def _draw_fault(self) -> str:
        if self._rng.random() < _FAULTY_TASKS:
            return next(self._faults)
        return next(self._kills) if self._rig.picks < KILLS_UNTIL * self._picks else "none"

    def _shuffled(self, names: list[str]) -> Iterator[str]:
        """Each once before any comes again, so that even a short run meets many."""
        while True:
            yield from map(str, self._rng.permutation(names))

    def _is_due(self, picks: int, activity: str) -> bool:
        """Or is overdue: a cell that picks continuously announces few of its stages."""
        status = self._rig.cell.status
        is_at = status is not None and status.activity == activity
        return self._rig.picks >= picks + (0 if is_at else 2)

    def _strike(self, fault: str) -> None:
        if fault in FAULTS:
            self._rig.inject(fault)
        elif fault.startswith(_KILL):
            self._rig.restart(fault.removeprefix(_KILL))
        elif fault == "stop":
            with contextlib.suppress(CellError):  # The task may just have ended.
                self._rig.cell.stop()


def memory_growth(samples: Sequence[Mapping[str, float]]) -> dict[str, dict[str, float]]:
    """For each node, from its megabytes over time. Empty if there are too few samples to tell."""
    if len(samples) < 2 * _SAMPLES:
        return {}
    growth = {}
    for name in samples[0]:
        sizes = [megabytes[name] for megabytes in samples]
        first, last = float(np.median(sizes[:_SAMPLES])), float(np.median(sizes[-_SAMPLES:]))
        growth[name] = {
            "warm_megabytes": round(first, 1),
            "last_megabytes": round(last, 1),
            "percent": round(100 * (last / first - 1), 2),
        }
    return growth
