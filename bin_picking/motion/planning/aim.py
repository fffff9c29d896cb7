"""Where a recipe's next part goes, and whether it may go there now."""

from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.poses import Pose


@dataclass(frozen=True, eq=False)
class Aim:
    slot: int = 0  # Of the recipe's tray. The slots before it hold parts.
    base_T_target: Pose | None = None  # Instead of the recipe's.
    is_free: bool | None = None  # None leaves that to the target's signal.

    def is_at(self, other: "Aim") -> bool:
        mine, theirs = self.base_T_target, other.base_T_target
        if mine is None or theirs is None:
            return self.slot == other.slot and mine is theirs
        return self.slot == other.slot and np.array_equal(mine, theirs)
