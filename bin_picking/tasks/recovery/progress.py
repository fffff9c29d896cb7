"""Counting a run's attempts, to end it when they lead nowhere."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from bin_picking.grasping.grasp import Grasp
from bin_picking.outcomes import Code, Outcome
from bin_picking.prediction.thresholds import is_promising
from bin_picking.tasks.recovery.failed_spots import SPOT_RADIUS, distance

FAILURES_IN_A_ROW = 20
FAILURES_IN_DOUBT = 4  # After so many in a row, a grasp that is predicted to fail is not tried.
REPEATS_AT_A_SPOT = 12
MOST_CONTACTS, AMONG_THE_LAST = 3, 10


@dataclass
class Progress:
    max_attempts: int | None
    other_ending: Callable[[], str] = lambda: ""
    outcomes: Counter[str] = field(default_factory=Counter)  # By code.
    _recent: deque[str] = field(default_factory=lambda: deque(maxlen=AMONG_THE_LAST))
    _failures: int = 0
    _repeats: int = 0
    _last: Grasp | None = None

    @property
    def attempts(self) -> int:
        return self.outcomes.total()

    @property
    def ending(self) -> str:
        """The code with which the run must end now, if there is one."""
        if self._recent.count(Code.CONTACT) == MOST_CONTACTS:
            return Code.REPEATED_CONTACT
        if self.attempts == self.max_attempts:
            return Code.LIMIT_REACHED
        if ending := self.other_ending():
            return ending
        if self._failures == FAILURES_IN_A_ROW:
            return Code.REPEATED_FAILURES
        return Code.NO_PROGRESS if self._repeats == REPEATS_AT_A_SPOT else ""

    def gives_up_on(self, grasp: Grasp) -> bool:
        return self._failures >= FAILURES_IN_DOUBT and not is_promising(grasp)

    def note(self, grasp: Grasp, outcome: Outcome) -> None:
        self.outcomes[outcome.code] += 1
        self._recent.append(outcome.code)
        self._failures = 0 if outcome.left_the_bin else self._failures + 1
        is_repeat = self._last and distance(self._last, grasp) < SPOT_RADIUS
        self._repeats, self._last = self._repeats + 1 if is_repeat else 0, grasp
