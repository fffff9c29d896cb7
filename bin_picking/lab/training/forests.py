"""Fitting a forest to attempts, and measuring it on attempts that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import Gripper
from bin_picking.lab.training.boosting import Boosting, boost, joined
from bin_picking.prediction.features.confidence import CONFIDENCE
from bin_picking.prediction.features.finger_landing import LANDINGS
from bin_picking.prediction.features.height_map import OF_A_HAND
from bin_picking.prediction.features.suction_network import SEEN_WEIGHED
from bin_picking.prediction.features.suction_torque import WEIGHED
from bin_picking.prediction.features.vector import (
    BIN_FEATURES,
    FEATURES,
    HAND_FEATURES,
)
from bin_picking.prediction.forest import LEAF, Forest, Trees, hand_of
from bin_picking.prediction.scorer import shipped_forest
from bin_picking.prediction.thresholds import PROMISING

# For each occluded cell. On tuning piles, the most that takes under 0.005 off the mean F.
ALPHA = 0.005
FEWEST_ATTEMPTS = 20
_FEWEST_TREES, _ATTEMPTS_A_TREE = 150, 45  # More boosted trees would learn the attempts by heart.
_CURVE_SIZES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
_CURVE_DRAWS, _DRAWN_ATTEMPTS = 5, 500  # Small training sets differ much, so several are drawn.


@dataclass(frozen=True)
class Configuration:
    features: tuple[str, ...]
    trees: int
    depth: int
    samples: float  # The share of the attempts that is drawn for each tree.
    split_among: float | str  # The share of the features that is drawn for each split.
    random_thresholds: bool = False  # They draw a smoother boundary through few attempts.


CONFIGURATIONS = {
    "default": Configuration(
        (*HAND_FEATURES, *LANDINGS), 200, 12, 1.0, 0.5, random_thresholds=True
    ),
    "harada": Configuration(BIN_FEATURES, 200, 5, 0.7, "sqrt"),
}
REFINED, GENERAL = "refined", "general"  # The shipped forest carried on, and one to take its place.
BOOSTINGS = {
    REFINED: Boosting(100, 3, 0.15, 4.0, 0.5, "best"),
    GENERAL: Boosting(900, 7, 0.035, 12.0, 0.3, "random"),
}
_RENEWING = replace(BOOSTINGS[GENERAL], trees=300, rate=0.05)


@dataclass(frozen=True, eq=False)
class Attempts:
    features: Array  # float32 (N, FEATURES); NaN for those that were not measured.
    succeeded: Array  # bool (N,)
    piles: Array  # int (N,): equal for the attempts that were made on one pile.

    def __len__(self) -> int:
        return len(self.succeeded)

    def __getitem__(self, rows: Array | slice) -> "Attempts":
        return Attempts(self.features[rows], self.succeeded[rows], self.piles[rows])

    @classmethod
    def on_pile(cls, rows: Sequence[tuple[Array, bool]], pile: int) -> "Attempts":
        """From the features and the success of each."""
        features = np.array([row for row, _ in rows], np.float32).reshape(-1, len(FEATURES))
        return cls(features, np.array([ok for _, ok in rows], bool), np.full(len(rows), pile))

    @classmethod
    def joined(cls, sets: Sequence["Attempts"]) -> "Attempts":
        """In order, with the piles numbered anew so that no two sets share one."""
        sets = [cls(np.empty((0, len(FEATURES)), np.float32), *np.empty((2, 0), bool)), *sets]
        piles, first = [], 0
        for each in sets:
            names, numbers = np.unique(each.piles, return_inverse=True)
            piles.append(numbers + first)
            first += len(names)
        return cls(
            np.concatenate([each.features for each in sets]),
            np.concatenate([each.succeeded for each in sets]),
            np.concatenate(piles),
        )


@dataclass(frozen=True)
class Confusion:
    """Positive is a success."""

    true_positives: int
    false_positives: int
    false_negatives: int
    true_negatives: int

    @classmethod
    def of(cls, predicted: Array, succeeded: Array) -> "Confusion":
        return cls(*np.bincount(2 * ~predicted + ~succeeded, minlength=4).tolist())

    def rates(self) -> dict[str, float]:
        """A rate of nothing is 0."""
        hits, false_alarms, missed, rejected = vars(self).values()
        return {
            "precision": hits / max(hits + false_alarms, 1),
            "recall": hits / max(hits + missed, 1),
            "f": 2 * hits / max(2 * hits + false_alarms + missed, 1),
            "accuracy": (hits + rejected) / max(hits + false_alarms + missed + rejected, 1),
        }

    def figures(self) -> dict[str, float]:
        return {**self.rates(), **vars(self)}


def fit(attempts: Attempts, gripper: Gripper, configuration: str, seed: int = 0) -> Forest:
    if configuration in BOOSTINGS:
        return _fit_boosted(attempts, gripper, configuration, seed)
    from sklearn import ensemble  # A cell that only predicts lacks it.

    settings = CONFIGURATIONS[configuration]
    rows = attempts.features[:, [FEATURES.index(name) for name in settings.features]]
    drawn = max(round(settings.samples * len(attempts)), 1) if settings.samples < 1 else None
    kind = (
        ensemble.ExtraTreesRegressor
        if settings.random_thresholds
        else ensemble.RandomForestRegressor
    )
    # On labels of 0 and 1 the squared error is half the Gini impurity, so the splits are a
    # classifier's, and each node's value is its rate of success even if all attempts agree.
    fitted = kind(
        settings.trees,
        max_depth=settings.depth,
        bootstrap=drawn is not None,
        max_samples=drawn,
        max_features=settings.split_among,
        random_state=seed % 2**32,
    ).fit(rows, attempts.succeeded)
    trees = _as_arrays([estimator.tree_ for estimator in fitted.estimators_])
    return Forest(trees, settings.features, ALPHA, hand_of(gripper), configuration, len(attempts))


def can_refine(attempts: Attempts, gripper: Gripper) -> bool:
    """Whether the hand has a shipped forest, and every attempt was measured on the height map."""
    needed = [name for name in OF_A_HAND.get(gripper.type, ()) if name not in CONFIDENCE]
    columns = [FEATURES.index(name) for name in needed]
    return bool(needed and np.isfinite(attempts.features[:, columns]).all())


def _fit_boosted(attempts: Attempts, gripper: Gripper, configuration: str, seed: int) -> Forest:
    if gripper.type not in OF_A_HAND:
        raise InputError(
            f"the configuration {configuration} is for parallel hands and vacuum cups; "
            "choose default"
        )
    features = filled_in(attempts.features, gripper)
    start = shipped_forest(gripper) if configuration == REFINED else None
    names = (*start.features, *HAND_FEATURES) if start else OF_A_HAND[gripper.type]
    rows = features[:, [FEATURES.index(name) for name in names]]
    odds = start.votes(features) if start else np.zeros(len(rows))
    how = BOOSTINGS[configuration]
    how = replace(how, trees=min(how.trees, _FEWEST_TREES + len(rows) // _ATTEMPTS_A_TREE))
    trees = boost(rows, attempts.succeeded, odds, how, seed)
    hand = hand_of(gripper) if start else {"type": gripper.type}
    trees = [start.trees, *trees] if start else trees
    return Forest(joined(trees), names, 0.0, hand, configuration, len(attempts), boosted=True)


def renew(old: Forest, attempts: Attempts, gripper: Gripper, seed: int = 0) -> Forest:
    """A general forest that starts from an older one, and may read more features.

    A forest that read the fingers' features in metres now reads them in units of the hand.
    """
    own = OF_A_HAND[gripper.type]
    scaled = (f"scaled_{name}" if f"scaled_{name}" in own else name for name in old.features)
    old = replace(old, features=tuple(scaled))
    names = (*old.features, *(name for name in own if name not in old.features))
    features = filled_in(attempts.features, gripper)
    rows = features[:, [FEATURES.index(name) for name in names]]
    trees = joined(
        [old.trees, *boost(rows, attempts.succeeded, old.votes(features), _RENEWING, seed)]
    )
    count = old.attempts + len(attempts)
    return Forest(trees, names, 0.0, {"type": gripper.type}, GENERAL, count, boosted=True)


def filled_in(features: Array, gripper: Gripper) -> Array:
    """A database's grasp lacks some features. Each gets the shipped forest's median threshold."""
    if not (missing := np.isnan(features)).any() or not (forest := shipped_forest(gripper)):
        return features
    usual, trees = np.zeros(len(FEATURES), np.float32), forest.trees
    for column in np.unique(trees.feature[trees.left != LEAF]):
        thresholds = trees.threshold[(trees.feature == column) & (trees.left != LEAF)]
        usual[FEATURES.index(forest.features[column])] = np.median(thresholds)
    usual[[FEATURES.index(name) for name in (*WEIGHED, *SEEN_WEIGHED)]] = 0  # No mass was known.
    return np.where(missing, usual, features)


def judge(forest: Forest, attempts: Attempts) -> Confusion:
    return Confusion.of(forest.probabilities(attempts.features) >= PROMISING, attempts.succeeded)


def always_yes(attempts: Attempts) -> Confusion:
    return Confusion.of(np.ones(len(attempts), bool), attempts.succeeded)


def hold_out(attempts: Attempts) -> tuple[Attempts, Attempts]:
    """The earlier piles to train on, and about a quarter of the attempts from the later ones.

    If no pile ends near there, the tenth of the attempts before the cut is on neither side.
    """
    if len(attempts) < FEWEST_ATTEMPTS:
        raise InputError(
            f"{len(attempts)} attempts are too few to train on; gather {FEWEST_ATTEMPTS} at the "
            "very least, and better 150"
        )
    if attempts.succeeded.all() or not attempts.succeeded.any():
        result = "succeeded" if attempts.succeeded[0] else "failed"
        raise InputError(
            f"all {len(attempts)} attempts {result}, so there is nothing to tell apart; gather more"
        )
    count, starts = len(attempts), np.flatnonzero(np.diff(attempts.piles)) + 1
    starts, wanted = starts[(starts >= count / 2) & (starts <= 0.9 * count)], 0.75 * count
    if not len(starts):
        return attempts[: round(wanted - count / 10)], attempts[round(wanted) :]
    cut = starts[abs(starts - wanted).argmin()]
    return attempts[:cut], attempts[cut:]


def learning_curve(
    training: Attempts, held_out: Attempts, gripper: Gripper, configuration: str, seed: int = 0
) -> list[dict[str, float]]:
    """The mean rates on `held_out` of forests fitted to ever more of `training`, and then all."""
    rng, curve = np.random.default_rng(seed), []
    for size in (*(size for size in _CURVE_SIZES if size < len(training)), len(training)):
        draws = int(
            np.clip(_DRAWN_ATTEMPTS // size, 1, _CURVE_DRAWS if size < len(training) else 1)
        )
        subsets = (np.sort(rng.permutation(len(training))[:size]) for _ in range(draws))
        forests = (fit(training[rows], gripper, configuration, seed) for rows in subsets)
        rates = [judge(forest, held_out).rates() for forest in forests]
        means = {name: float(np.mean([each[name] for each in rates])) for name in rates[0]}
        curve.append({"attempts": size, **means})
    return curve


def _as_arrays(trees: Sequence) -> Trees:
    """From scikit-learn's, which also mark a leaf by -1 and put children after their parent."""
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    feature, threshold, left, right, success = (
        np.concatenate([getattr(tree, name).ravel() for tree in trees])
        for name in ("feature", "threshold", "children_left", "children_right", "value")
    )
    left, right = (
        np.where(child == LEAF, LEAF, child + np.repeat(roots, sizes)).astype(np.int32)
        for child in (left, right)
    )
    return Trees(
        roots.astype(np.int32), feature.astype(np.int32), threshold, left, right, success.clip(0, 1)
    )
