"""A cup that would sooner push, or stop, than miss.

Its doubted grasps fail in clusters: what jams one part, or is too thin to seal on, is the same all
over the bin. So a few such misses say more than the probability of the next grasp does.
"""

from dataclasses import dataclass

from bin_picking.grasping.grasp import Grasp
from bin_picking.tasks.recovery.failed_spots import PAD_RADIUS, distance

SURE, FAIR = 0.92, 0.85  # Under the first a grasp is worth a few pushes, and under the second all.
_FEW_PUSHES = 2
_EASING = 0.02  # Of both limits, for each doubted grasp that has held since the last miss.
_RETRY = 0.8  # Of the probability, just where the last grasp failed for some unseen cause.
_HOLDS_FOR_A_MISS = 8


@dataclass
class Wariness:
    """For one run. It has no view on fingers, nor on anything if `misses` is None."""

    misses: int | None  # So many doubted grasps may fail.
    _missed: int = 0
    _held: int = 0
    _held_in_a_row: int = 0
    _last_miss: Grasp | None = None

    def would_push(self, grasp: Grasp, pushes: int) -> bool:
        """After so many pushes since the last success."""
        limit = SURE if pushes < _FEW_PUSHES else FAIR
        return self._chance(grasp) < limit - _EASING * self._held_in_a_row

    def refuses(self, grasp: Grasp) -> bool:
        allowed = (self.misses or 0) + self._held // _HOLDS_FOR_A_MISS
        return self._chance(grasp) < FAIR and self._missed >= allowed

    def note(self, grasp: Grasp, succeeded: bool) -> None:
        is_doubted = self._chance(grasp) < FAIR
        self._missed += is_doubted and not succeeded
        self._held += is_doubted and succeeded
        self._held_in_a_row = (self._held_in_a_row + is_doubted) * succeeded
        self._last_miss = None if succeeded else grasp

    def _chance(self, grasp: Grasp) -> float:
        if self.misses is None or not grasp.is_of_a_pad or grasp.probability is None:
            return 1.0
        is_retry = self._last_miss and distance(self._last_miss, grasp) < PAD_RADIUS
        return grasp.probability * (_RETRY if is_retry else 1.0)
