"""The one rule that decides between picking now, looking again and pushing.

It takes whichever is expected to give the next good part soonest. Times are in picks.
"""

from dataclasses import dataclass

_MISHAP = 4.0  # What a failure costs besides its own time: now and then it loses a part.
_PRIOR = 2  # Uses of a remedy that its first estimate is worth.


def time_to_a_good_part(probability: float) -> float:
    """If every pick were this likely."""
    return (1 + _MISHAP * (1 - probability)) / max(probability, 1e-3)


@dataclass
class Remedy:
    """Something that takes `time`, and may bring a likelier grasp. A run learns how well it does.

    `gain` is the share of the chance of failure that it takes away.
    """

    time: float
    gain: float
    _uses: int = 0
    _before: float | None = None

    def saving(self, probability: float) -> float:
        """Against picking now. It is negative if the remedy does not pay."""
        after = probability + self.gain * (1 - probability)
        return time_to_a_good_part(probability) - time_to_a_good_part(after) - self.time

    def use(self, probability: float) -> None:
        self._before = probability

    def note(self, probability: float) -> None:
        """Hears the best chance in each scan."""
        if (before := self._before) is not None:
            self._uses, self._before = self._uses + 1, None
            gained = max((probability - before) / max(1 - before, 1e-3), -1.0)
            self.gain += (gained - self.gain) / (self._uses + _PRIOR)


def pushing() -> Remedy:
    return Remedy(time=0.8, gain=0.7)


def looking(moves: bool) -> Remedy:
    """From another place if the arm `moves` the camera; else longer, and with a wider search."""
    return Remedy(time=0.5 if moves else 0.2, gain=0.4)
