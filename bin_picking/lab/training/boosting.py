"""Forests in which each tree corrects the log-odds of those before it.

Such a forest is small, its output is a probability as it stands, and it is refined by adding trees.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bin_picking.geometry.poses import Array
from bin_picking.prediction.forest import LEAF, Trees

_RANKS = 256


@dataclass(frozen=True)
class Boosting:
    trees: int
    depth: int
    rate: float  # The share of its Newton step that each tree takes.
    caution: float  # A leaf is shrunk as if it also held this much evidence of no change.
    split_among: float  # The share of the features that is drawn for each split.
    splitter: str  # Thresholds that are "random" learn less of one pile by heart than the "best".
    samples: float = 0.5  # The share of the attempts that is drawn for each tree.


def boost(rows: Array, succeeded: Array, odds: Array, how: Boosting, seed: int) -> list[Trees]:
    """Single trees whose leaves are to be added to the log-odds `odds`. The first is one leaf."""
    from sklearn.tree import DecisionTreeRegressor  # A cell that only predicts lacks it.

    # The trees are grown on ranks, so that a threshold is as likely anywhere among the attempts.
    edges = np.quantile(rows, np.linspace(0, 1, _RANKS), axis=0, method="lower").T
    ranks = np.array([*map(np.searchsorted, edges, rows.T)], np.float32).T.copy()
    rng, shift = np.random.default_rng(seed), 0.0
    for _ in range(20):
        chance = expit(odds + shift)
        slope = (succeeded - chance).sum() - shift
        shift += float(np.clip(slope / ((chance * (1 - chance)).sum() + 1), -1, 1))
    trees, odds = [_lone_leaf(shift)], odds + shift
    for _ in range(how.trees):
        drawn = np.flatnonzero(rng.random(len(rows)) < how.samples)
        if not len(drawn):
            continue
        chance = expit(odds[drawn])
        error, weight = succeeded[drawn] - chance, chance * (1 - chance)
        # Splits are weighed as if no attempt were ever quite certain, or one fluke would earn one.
        tree = DecisionTreeRegressor(
            splitter=how.splitter,
            max_depth=how.depth,
            min_samples_leaf=8,
            max_features=how.split_among,
            random_state=int(rng.integers(2**31)),
        ).fit(ranks[drawn], error / (weight + 0.05), weight + 0.05)
        leaves, nodes = tree.apply(ranks), tree.tree_
        errors, weights = (np.bincount(leaves[drawn], w, nodes.node_count) for w in (error, weight))
        steps = how.rate * errors / (weights + how.caution)
        odds += steps[leaves]
        links = nodes.children_left, nodes.children_right
        thresholds = edges[nodes.feature, nodes.threshold.astype(int)].astype(np.float64)
        trees.append(Trees(np.zeros(1), nodes.feature, thresholds, *links, steps))
    return trees


def joined(sets: Sequence[Trees]) -> Trees:
    """All their trees in one run of arrays."""
    firsts = np.cumsum([0, *(len(each.left) for each in sets)])
    moved = [
        each._replace(
            roots=each.roots + first,
            left=np.where(each.left == LEAF, LEAF, each.left + first),
            right=np.where(each.right == LEAF, LEAF, each.right + first),
        )
        for each, first in zip(sets, firsts, strict=False)
    ]
    roots, feature, threshold, left, right, success = map(np.concatenate, zip(*moved, strict=True))
    roots, feature, left, right = (each.astype(np.int32) for each in (roots, feature, left, right))
    return Trees(roots, feature, threshold, left, right, success)


def _lone_leaf(value: float) -> Trees:
    none = np.array([LEAF])
    return Trees(np.zeros(1), np.zeros(1), np.zeros(1), none, none, np.array([value]))
