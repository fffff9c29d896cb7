"""Estimating grasps' priorities from their attempts (Ellekilde et al. 2012, section IV)."""

from collections.abc import Mapping

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.database import GraspDatabase
from bin_picking.grasping.cad.grasp_file import Estimate, Learned
from bin_picking.pick_log.statistics import Counts
from bin_picking.priorities.beliefs import beliefs

N_CRIT = 10
ESTIMATORS = {
    "robust": "equation 3: a grasp with few attempts leans on the average of all attempts",
    "robust-first": "equation 3, leaning on the grasp's first priority",
    "mean": "equation 1: each grasp's own rate, or its first priority until it is tried",
    "shared": "the mean of the belief that Thompson sampling draws from",
}


def estimate(database: GraspDatabase, counts: Array, estimator: str, n_crit: int = N_CRIT) -> Array:
    """Each grasp's priority. `counts` (N, 2) are attempts and successes."""
    attempts, successes = counts.T
    if estimator == "shared":
        wins, losses = beliefs(database, counts).T
        return np.asarray(wins / (wins + losses))
    trust = np.minimum(attempts / (1 if estimator == "mean" else n_crit), 1)
    fallback = database.first_priorities
    if estimator == "robust" and attempts.any():
        fallback = successes.sum() / attempts.sum()
    return np.asarray(trust * successes / np.maximum(attempts, 1) + (1 - trust) * fallback)


def tally(database: GraspDatabase, batch: Mapping[str, Counts]) -> Array:
    """A log's counts as attempts and successes (N, 2). Grasps that have since gone are left out."""
    found = [batch.get(name, Counts(0, 0)) for name in database.ids]
    return np.array([(one.attempts, one.successes) for one in found])


def updated(
    database: GraspDatabase, counts: Array, estimator: str, n_crit: int = N_CRIT
) -> GraspDatabase:
    """The database with the priorities that all these counts give, as its next revision."""
    priorities = estimate(database, counts, estimator, n_crit).round(4)
    grasps = {
        name: Estimate(
            priority=priority, attempts=attempts, successes=won, first=first, estimate=priority
        )
        for name, priority, (attempts, won), first in zip(
            database.ids,
            priorities.tolist(),
            counts.tolist(),
            database.learned_from.tolist(),
            strict=True,
        )
    }
    previous = database.contents.learned.revision
    name = estimator + f", N_crit = {n_crit}" * estimator.startswith("robust")
    learned = Learned(revision=previous + 1, previous=previous, estimator=name, grasps=grasps)
    return GraspDatabase(database.contents.model_copy(update={"learned": learned}))
