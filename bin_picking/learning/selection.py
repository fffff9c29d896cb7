"""Choosing among a database's grasps: by Harada's tiers, or by the rules of Ellekilde et al."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.grasping.database import GraspDatabase, database_for
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper
from bin_picking.io.cad_config import SelectionConfig
from bin_picking.io.cell_config import Recipe
from bin_picking.learning.evidence import beliefs

_PROMISING = 0.5  # A grasp with less than this share of the best one's merit waits its turn.
_LEAST_WEIGHT = 0.02  # So that the weighted rule never gives a grasp up.


class Selector:
    """A recipe's rule, on the latest sound version of its database.

    `note` says why a changed file has not been taken up, and is otherwise empty.
    """

    def __init__(self, recipe: Recipe, gripper: Gripper) -> None:
        self._cad, self._config, self._gripper = recipe.cad, recipe.selection, gripper
        self.database = database_for(recipe.cad, gripper) if recipe.cad else None
        self.note = ""

    def order(self, grasps: Sequence[Grasp], rng: Generator) -> list[Grasp]:
        """In the order in which to offer them to the arm. Those turned off are left out."""
        if self._cad is None or self.database is None:
            return list(grasps)
        try:
            self.database, self.note = database_for(self._cad, self._gripper), ""
        except InputError as error:  # An engineer's half-made edit must not stop production.
            self.note = f"The earlier priorities stay in use: {error}"
        return order_grasps(grasps, self.database, self._config, rng)


def order_grasps(
    grasps: Sequence[Grasp], database: GraspDatabase, config: SelectionConfig, rng: Generator
) -> list[Grasp]:
    """The rule decides among the promising grasps; the others follow, by merit.

    A grasp's merit is the forest's probability, or without one its score.
    """
    is_on = database.first_priorities > 0
    grasps = [one for one in grasps if one.id in database.rows and is_on[database.rows[one.id]]]
    if not grasps:
        return []
    rows = np.array([database.rows[grasp.id] for grasp in grasps])
    scores = np.array([grasp.score for grasp in grasps])
    merit = np.array([one.score if one.probability is None else one.probability for one in grasps])
    promising = merit >= _PROMISING * merit.max()
    if grasps[0].probability is not None and merit.max() >= 0.5:
        promising = merit >= 0.5

    keys = [_preference(database, config, rng)[rows]]
    if config.part == "score" and config.rule != "stability":
        parts = np.unique(
            [np.ravel(one.base_T_part) for one in grasps], axis=0, return_inverse=True
        )[1].ravel()
        best = np.zeros(len(grasps))
        np.maximum.at(best, parts, merit)
        keys += [parts, best[parts]]
    order = np.lexsort([-scores, -merit, *(-key * promising for key in keys), ~promising])
    return [grasps[k] for k in order]


def _preference(database: GraspDatabase, config: SelectionConfig, rng: Generator) -> Array:
    """A number for each grasp of the database. The highest is tried first."""
    if config.explore and rng.random() < config.explore:
        return rng.random(len(database))
    learned = config.priorities == "learned"
    priorities = database.priorities if learned else database.first_priorities
    if config.rule == "stability":
        return -database.tiers
    if config.rule == "weighted":
        # Of exponential clocks, each rings first with a probability in proportion to its rate.
        return -rng.exponential(1 / np.maximum(priorities, _LEAST_WEIGHT))
    if config.rule == "thompson":
        return np.asarray(rng.beta(*_beliefs(database, learned).T))
    return priorities


@lru_cache(maxsize=4)
def _beliefs(database: GraspDatabase, learned: bool) -> Array:
    return beliefs(database, database.counts * learned)
