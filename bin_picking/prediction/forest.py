"""A trained random forest as plain arrays: predicting with it, and its file."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import Gripper
from bin_picking.io.arrays import open_archive
from bin_picking.io.whole_files import replacing
from bin_picking.prediction.features.vector import (
    FEATURE_SET,
    FEATURES,
    OCCLUDED_CELLS,
)

VERSION = 2  # It adds boosted forests. Others are still written as version 1.
LEAF = -1
_FORMAT = "bin_picking forest"
_MOST_BYTES = 500_000_000  # Unpacked. 200 full trees of depth 12 are a tenth of that.


class Trees(NamedTuple):
    """All trees' nodes in one run of arrays. A node's children come after it."""

    roots: Array  # int32, one for each tree.
    feature: Array  # int32, among the forest's own features.
    threshold: Array  # float64. A value up to this goes left.
    left: Array  # int32, or LEAF.
    right: Array
    success: Array  # float64: the node's rate of success; if boosted, its share of the log-odds.


_TYPES = Trees(*map(np.dtype, ("i4", "i4", "f8", "i4", "i4", "f8")))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Forest:
    trees: Trees
    features: tuple[str, ...]  # Of FEATURES, those that it uses.
    alpha: float  # What each occluded cell that the fingers may enter takes off the probability.
    gripper: dict[str, Any]  # From `hand_of`; or only a type, if it serves every hand of that.
    configuration: str
    attempts: int  # That it was trained on.
    boosted: bool = False
    last_attempt: str = ""  # The digest of the last of them; empty if that is not known.

    def votes(self, features: Array) -> Array:
        """For rows of FEATURES: the trees' mean rate of success, or if boosted their log-odds."""
        columns = [FEATURES.index(name) for name in self.features]
        means = _mean_of_leaves(np.ascontiguousarray(features[:, columns], np.float32), *self.trees)
        return means * len(self.trees.roots) if self.boosted else means

    def probabilities(self, features: Array) -> Array:
        votes = self.votes(features)
        rates = (1 + np.tanh(votes / 2)) / 2 if self.boosted else votes
        return np.clip(rates - self.alpha * features[:, OCCLUDED_CELLS], 0, 1)

    def save(self, path: Path) -> None:
        """Whole or not at all, since a running cell may read it at any time."""
        about = {
            "format": _FORMAT,
            "version": VERSION if self.boosted else 1,
            "feature_set": FEATURE_SET,
            "features": self.features,
            "alpha": self.alpha,
            "gripper": self.gripper,
            "configuration": self.configuration,
            "attempts": self.attempts,
            "boosted": self.boosted,
            "last_attempt": self.last_attempt,
        }
        with replacing(path) as file:
            np.savez_compressed(file, about=json.dumps(about), **self.trees._asdict())


def hand_of(gripper: Gripper) -> dict[str, Any]:
    """All of a gripper that bears on a pick's success. Its palm stays clear of the parts."""
    unfelt = {"version", "palm_height", "palm_width", "palm_span", "arc_radius", "arc_opening"}
    return gripper.model_dump(exclude=unfelt)


def load_forest(path: Path, gripper: Gripper) -> Forest:
    """Raises InputError unless the file is sound, and was made for these features and this hand."""
    try:
        about, arrays = _read(path)
        if about["version"] not in (1, VERSION):
            raise InputError(
                f"{path}: the forest's format is version {about['version']}, and this release "
                f"reads up to {VERSION}; train it again with `bin-picking train`"
            )
        forest = _checked(about, arrays)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: the forest cannot be read: {error.strerror or error}") from None
    except _DAMAGE as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: not a sound forest file ({fault}); restore it, or make another with "
            "`bin-picking train`"
        ) from None
    is_alike = forest.gripper.get("type") == gripper.type and len(forest.gripper) > 1
    ours = hand_of(gripper) if is_alike else {"type": gripper.type}
    if told := [
        f"{name} is {forest.gripper.get(name)}, not {value}"
        for name, value in ours.items()
        if forest.gripper.get(name) != value
    ]:
        raise InputError(
            f"{path}: the forest is for another gripper, whose {', '.join(told)}; train one for "
            "this gripper with `bin-picking train`"
        )
    return forest


# RuntimeError is for an archive that is encrypted, packed by an unknown method or deeply nested.
_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    MemoryError,
    OverflowError,
    zipfile.BadZipFile,
    zlib.error,
)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file")
    with path.open("rb") as file, open_archive(file) as archive:
        if sum(member.file_size for member in archive.members.values()) > _MOST_BYTES:
            raise ValueError("it is too large")
        arrays = {name: archive.read(name) for name in archive.members}
    about = json.loads(str(arrays["about"]))
    if not isinstance(about, dict) or about.get("format") != _FORMAT:
        raise ValueError("it is some other kind of file")
    return about, arrays


def _checked(about: dict[str, Any], arrays: dict[str, Array]) -> Forest:
    """The kernel checks no index, so nothing may get past here that could lead it astray."""
    trees = Trees(*(arrays[name] for name in Trees._fields))
    for name, array, kind in zip(Trees._fields, trees, _TYPES, strict=True):
        if array.ndim != 1 or not len(array) or array.dtype != kind:
            raise ValueError(f"{name} is not a list of {kind}")
    count, features = len(trees.left), tuple(about["features"])
    if any(len(array) != count for array in trees[1:]):
        raise ValueError("its arrays differ in length")
    if not features or not set(features) <= set(FEATURES):
        raise ValueError("it names unknown features")
    splits = np.flatnonzero(trees.left != LEAF)
    children = np.array([trees.left[splits], trees.right[splits]])
    if (children <= splits).any():
        raise ValueError("a node leads back to an earlier one")
    if not np.array_equal(np.sort(np.append(trees.roots, children)), np.arange(count)):
        raise ValueError("its nodes do not form trees")
    if not np.isin(trees.feature[splits], range(len(features))).all():
        raise ValueError("a node tests a feature that is not there")
    boosted = about.get("boosted") is True
    in_range = abs(trees.success) < 100 if boosted else abs(trees.success - 0.5) <= 0.5
    if not (np.isfinite(trees.threshold).all() and in_range.all()):
        raise ValueError("a threshold or a rate is out of range")
    if not 0 <= (alpha := float(about["alpha"])) <= 1:
        raise ValueError("alpha is not from 0 to 1")
    facts = dict(about["gripper"]), str(about["configuration"]), int(about["attempts"])
    return Forest(trees, features, alpha, *facts, boosted, str(about.get("last_attempt", "")))


@kernel
def _mean_of_leaves(
    rows: Array,
    roots: Array,
    feature: Array,
    threshold: Array,
    left: Array,
    right: Array,
    success: Array,
) -> Array:
    means = np.zeros(len(rows))
    for root in roots:  # Outermost, so that a tree stays in the cache for all the rows.
        for row in range(len(rows)):
            node = root
            while left[node] != LEAF:
                node = left[node] if rows[row, feature[node]] <= threshold[node] else right[node]
            means[row] += success[node]
    for row in range(len(rows)):
        means[row] /= len(roots)
    return means
