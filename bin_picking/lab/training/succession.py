"""A new forest takes an old one's file only if it predicts better, and the old one is kept."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import Gripper
from bin_picking.io.whole_files import write_whole
from bin_picking.lab.training.forests import FEWEST_ATTEMPTS, Attempts, filled_in, fit, hold_out
from bin_picking.prediction.forest import Forest

FEWEST_JUDGED = FEWEST_ATTEMPTS // 4  # As many as the smallest training set holds out.


@dataclass(frozen=True)
class Contest:
    """Brier scores on the same attempts, which neither forest has learned from. Lower is better."""

    attempts: int
    old: float
    new: float

    @property
    def is_won(self) -> bool:
        return self.new < self.old


def contest(
    old: Forest, attempts: Attempts, gripper: Gripper, configuration: str, seed: int
) -> Contest | None:
    """None if too few attempts are new to the old forest.

    It would win on attempts that it has learned by heart. So at most the later half of those that
    came since is held out, and the new forest has the other half to gain by.
    """
    earlier, later = hold_out(attempts)
    known = [row for row, one in enumerate(attempts.features) if _digest(one) == old.last_attempt]
    if known and (half := (len(attempts) - 1 - known[-1]) // 2) < len(later):
        if half < FEWEST_JUDGED:
            return None
        earlier, later = attempts[:-half], attempts[-half:]
    features = filled_in(later.features, gripper)
    scores = (
        float(np.mean((forest.probabilities(features) - later.succeeded) ** 2))
        for forest in (old, fit(earlier, gripper, configuration, seed))
    )
    return Contest(len(later), *scores)


def install(forest: Forest, attempts: Attempts, path: Path) -> Path | None:
    """Save the forest that was fitted to `attempts`. Gives where the one before it is kept."""
    kept = None
    if path.exists():
        folder = path.with_name(f"{path.name}.history")
        numbers = [int(file.stem) for file in folder.glob("*.npz") if file.stem.isdecimal()]
        kept = folder / f"{max(numbers, default=0) + 1:04}.npz"
        write_whole(kept, path.read_bytes())
    replace(forest, last_attempt=_digest(attempts.features[-1])).save(path)
    return kept


def _digest(features: Array) -> str:
    return hashlib.sha256(features.tobytes()).hexdigest()[:16]
