"""How fast each selection rule learns, replayed on scans at which every choice has been tried."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.database import GraspDatabase
from bin_picking.priorities.estimators import updated
from bin_picking.priorities.selection import choose
from bin_picking.settings.cad import SelectionConfig

# How each chooses while it learns, and its estimator. What it has learned is used by `highest`.
RULES = {
    "highest": (SelectionConfig(rule="highest"), "robust"),
    "highest, explore 0.1": (SelectionConfig(rule="highest", explore=0.1), "robust"),
    "weighted": (SelectionConfig(rule="weighted"), "mean"),
    "thompson": (SelectionConfig(rule="thompson"), "shared"),
}
BATCH = 50
_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Situation:
    """A scan's shortlist as rows of the database, best score first, and what came of each."""

    bin_number: int
    rows: Array
    outcomes: Array


def success_rate(situations: Sequence[Situation], priorities: Array, ties: str) -> float:
    """What the rule `highest` can expect."""
    rates = []
    for one in situations:
        tied = one.outcomes[priorities[one.rows] == priorities[one.rows].max()]
        rates.append(tied.mean() if ties == "random" else tied[0])
    return float(np.mean(rates))


def learning_curve(
    first: GraspDatabase,
    situations: Sequence[Situation],
    rule: str,
    ties: str,
    batches: int,
    rng: Generator,
) -> tuple[Array, float]:
    """The success rate after each batch, and the rate of the learning attempts themselves.

    The bins are split into folds. A rule learns on scans drawn with replacement from all folds
    but one, with an update after each batch, and is scored on that one.
    """
    config, estimator = RULES[rule]
    config = config.model_copy(update={"ties": ties})
    bins = np.unique([one.bin_number for one in situations], return_inverse=True)[1]
    folds = rng.permutation(bins.max() + 1)[bins] % _FOLDS
    curve, meanwhile = np.zeros(batches), 0.0
    for fold in np.unique(folds):
        held_out = [situations[int(k)] for k in np.flatnonzero(folds == fold)]
        share = len(held_out) / len(situations)
        database, counts = first, np.zeros((len(first), 2), int)
        for batch in range(batches):
            for k in rng.choice(np.flatnonzero(folds != fold), BATCH):
                situation = situations[int(k)]
                choice = choose(situation.rows, database, config, rng)
                counts[situation.rows[choice]] += 1, situation.outcomes[choice]
            database = updated(database, counts, estimator)
            curve[batch] += share * success_rate(held_out, database.priorities, ties)
        meanwhile += share * counts[:, 1].sum() / counts[:, 0].sum()
    return curve, meanwhile
