"""Choosing among a database's grasps: by Harada's tiers, or by the rules of Ellekilde et al."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.database import GraspDatabase, database_for
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper
from bin_picking.priorities.beliefs import beliefs
from bin_picking.settings.cad import SelectionConfig
from bin_picking.settings.cell import Recipe

_HOPELESS = 0.05  # Below this score, a finger would come down hard on a neighbour.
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
        """In the order in which to offer them to the arm. Hopeless and turned-off ones are cut."""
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
    """The rule decides within each shortlist."""
    preference, ordered = _preference(database, config, rng), []
    for shortlist in shortlists(grasps, database, config):
        rows = np.array([database.rows[grasp.id] for grasp in shortlist])
        ordered += [shortlist[k] for k in _rank(rows, preference, config, rng)]
    return ordered


def choose(rows: Array, database: GraspDatabase, config: SelectionConfig, rng: Generator) -> int:
    """The rule's first choice from a shortlist that is given as rows of the database."""
    return int(_rank(rows, _preference(database, config, rng), config, rng)[0])


def shortlists(
    grasps: Sequence[Grasp], database: GraspDatabase, config: SelectionConfig
) -> Iterator[list[Grasp]]:
    """Grasps that the scan shows to be about equally feasible, best score first.

    Each list is the paper's set Ω(p), for the part that has the best grasp that is left. Where
    priorities or tiers choose the part too, it runs over all parts.
    """
    is_on = dict(zip(database.ids, database.first_priorities > 0, strict=True))
    left = [grasp for grasp in grasps if is_on.get(grasp.id) and grasp.score >= _HOPELESS]
    left.sort(key=lambda grasp: -grasp.score)
    any_part = config.part == "priority" or config.rule == "stability"
    while left:
        best = left[0]
        shortlist = [
            grasp
            for grasp in left
            if grasp.score >= config.shortlist * best.score
            and (any_part or _on_one_part(grasp, best))
        ]
        yield shortlist
        left = [grasp for grasp in left if grasp not in shortlist]


def _on_one_part(first: Grasp, second: Grasp) -> bool:
    return np.array_equal(np.asarray(first.base_T_part), np.asarray(second.base_T_part))


def _rank(rows: Array, preference: Array, config: SelectionConfig, rng: Generator) -> Array:
    """By preference, but now and then with one of the other grasps put first."""
    lots = rng.random(len(preference)) if config.ties == "random" else 0 * preference
    order = np.lexsort([lots[rows], -preference[rows]])
    others = np.setdiff1d(rows, rows[order[0]]) if config.explore else ()
    if len(others) and rng.random() < config.explore:
        return order[np.argsort(rows[order] != rng.choice(others), kind="stable")]
    return order


def _preference(database: GraspDatabase, config: SelectionConfig, rng: Generator) -> Array:
    """A number for each grasp of the database. The highest is tried first."""
    learned = config.priorities == "learned"
    priorities = database.priorities if learned else database.first_priorities
    if config.rule == "stability":
        return -database.tiers
    if config.rule == "weighted":
        # Of exponential clocks, each rings first with a probability in proportion to its rate.
        return -rng.exponential(1 / np.maximum(priorities, _LEAST_WEIGHT))
    if config.rule == "thompson":
        draws = rng.beta(*_beliefs(database, learned).T)
        return np.where(learned & database.is_set_by_hand, priorities, draws)
    return priorities


@lru_cache(maxsize=4)
def _beliefs(database: GraspDatabase, learned: bool) -> Array:
    return beliefs(database, database.counts * learned)
