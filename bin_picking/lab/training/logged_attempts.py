"""The attempts in a pick log that a forest for one gripper can learn from."""

from pathlib import Path

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.lab.training.forests import Attempts
from bin_picking.pick_log.reader import LogReader, Scope
from bin_picking.pick_log.schema import LABEL
from bin_picking.prediction.features.vector import (
    FEATURE_SET,
    FREE_OF_SCALE,
    LENGTHS,
    ON_MAP,
    widened,
)
from bin_picking.prediction.forest import hand_of

_SHORTEST_REFILL = 20.0  # Seconds.


def logged_grippers(log: LogReader, scope: Scope) -> list[str]:
    """As the recipes named them."""
    rows = log.query("SELECT DISTINCT gripper FROM attempts WHERE {scope} ORDER BY 1", scope)
    return [str(name) for (name,) in rows]


def logged_attempts(log: LogReader, scope: Scope, gripper: str, latest: int) -> Attempts:
    """The `latest` attempts with this gripper that succeeded or failed, oldest first."""
    logged, hand = logged_grippers(log, scope), load_gripper(gripper)
    names = {f"g{i}": name for i, name in enumerate(logged) if _is_same(name, gripper, hand)}
    if logged and not names:
        raise InputError(
            f"{log.path} has no attempts with the gripper {gripper}, only with {', '.join(logged)}"
        )
    rows = log.query(
        f"""SELECT began, {LABEL}, feature_set, vector
        FROM attempts CROSS JOIN features ON attempt = id
        WHERE {{scope}} AND gripper IN ({", ".join(f":{key}" for key in names)})
        AND feature_set IN {tuple(LENGTHS)}
        AND {LABEL} NOT NULL ORDER BY id DESC LIMIT :latest""",
        scope,
        latest=latest,
        **names,
    ).fetchall()
    if not rows:
        others = ", ".join(repr(name) for name in log.feature_sets(scope) if name not in LENGTHS)
        cause = f"its features are {others}" if others else "is success_predictor running?"
        raise InputError(
            f"{log.path} has no finished attempts with the features {FEATURE_SET!r} ({cause})"
        )
    began, succeeded, sets, vectors = zip(*reversed(rows), strict=True)
    if all(
        isinstance(vector, bytes) and len(vector) == 4 * LENGTHS[name]
        for name, vector in zip(sets, vectors, strict=True)
    ):
        features = np.array([widened(np.frombuffer(vector, "<f4"), hand) for vector in vectors])
        # A database's grasp may lack the height map's, and an older one the newest.
        swept = np.delete(features[:, : FREE_OF_SCALE.start], ON_MAP, axis=1)
        if not (np.isnan(swept).any() or np.isinf(features).any()):
            return Attempts(features, np.array(succeeded, bool), _piles(np.array(began, float)))
    raise InputError(f"{log.path} holds damaged features; leave them out by --since or --until")


def _is_same(logged: str, name: str, gripper: Gripper) -> bool:
    """A file that is not on this machine can be known only by its name."""
    try:
        return hand_of(load_gripper(logged)) == hand_of(gripper)
    except InputError:
        return Path(logged).name == Path(name).name


def _piles(began: Array) -> Array:
    """A log does not say when the bin was filled, but the cell has to pause for it."""
    gaps = abs(np.diff(began, prepend=began[0]))
    return np.cumsum(gaps > max(_SHORTEST_REFILL, 3 * np.median(gaps)))
