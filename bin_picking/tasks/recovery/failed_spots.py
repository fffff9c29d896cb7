"""A memory of where picks have failed, so that the cell tries something else first."""

from collections.abc import Sequence

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grasp import Grasp

SPOT_RADIUS = 0.012
SAME_TURN = np.cos(np.radians(20))
TRIES_AT_A_SPOT = 4
# A pad that failed was most often pinned by the pile, and would be anywhere on that part.
PAD_RADIUS, PAD_TRIES = 0.025, 2
DISTURBED_RADIUS = 0.03  # Taking a part away changes the pile this far around it.


class FailedSpots:
    def __init__(self) -> None:
        self._failures: list[Grasp] = []

    def record(self, grasp: Grasp, succeeded: bool) -> None:
        if succeeded:
            self.forget_near(grasp.base_T_grasp[:3, 3])
        else:
            self._failures.append(grasp)

    def forget_near(self, point: Array) -> None:
        """The pile has changed there."""
        self._failures = [
            failure
            for failure in self._failures
            if np.linalg.norm(failure.base_T_grasp[:3, 3] - point) > DISTURBED_RADIUS
        ]

    def rank(self, grasps: Sequence[Grasp]) -> list[Grasp]:
        """Fresh spots first, then failed ones with the hand turned anew. Worn-out ones are cut."""
        return sorted(filter(self._is_open, grasps), key=self._history)

    def _is_open(self, grasp: Grasp) -> bool:
        return self._history(grasp)[0] < (PAD_TRIES if grasp.is_of_a_pad else TRIES_AT_A_SPOT)

    def _history(self, grasp: Grasp) -> tuple[int, int]:
        """The failures at this spot, and how many of them closed in the same direction."""
        radius = PAD_RADIUS if grasp.is_of_a_pad else min(SPOT_RADIUS, 1.5 * grasp.opening)
        near = [failure for failure in self._failures if distance(failure, grasp) < radius]
        closing = grasp.base_T_grasp[:3, 1]
        alike = [one for one in near if abs(one.base_T_grasp[:3, 1] @ closing) > SAME_TURN]
        return len(near), len(alike)


def distance(first: Grasp, second: Grasp) -> float:
    return float(np.linalg.norm(first.base_T_grasp[:3, 3] - second.base_T_grasp[:3, 3]))
