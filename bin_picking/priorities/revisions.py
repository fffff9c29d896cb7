"""Updating a database file from the pick log, and going back to an earlier update.

Every revision is kept in a folder beside the file, so going back loses nothing either.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.cad.database import GraspDatabase, load_database
from bin_picking.grasping.cad.grasp_file import (
    Estimate,
    GraspFile,
    Learned,
    learned_values,
    read_revision,
    write_revision,
)
from bin_picking.io.schema import read_mapping, validate
from bin_picking.io.yaml_editing import editing
from bin_picking.pick_log.reader import LogReader
from bin_picking.priorities.estimators import N_CRIT, tally, updated


@dataclass(frozen=True)
class Update:
    estimator: str = "robust"
    n_crit: int = N_CRIT
    forget: bool = False  # Whether to drop the counts of earlier batches.
    after: int = 0  # Attempts up to this one in the log are passed over.
    dry_run: bool = False


def update_file(
    path: Path, log: LogReader, policies: Sequence[str], update: Update
) -> tuple[GraspDatabase, int]:
    """Add what these recipes tried since the last update. Gives the result and the batch's size.

    Nothing is written if nothing would change.
    """
    with nullcontext(read_mapping(path)) if update.dry_run else editing(path) as values:
        database = _database_in(values, path)
        before = database.contents.learned
        counted, pending = dict(before.counted), dict(before.pending)
        batch = np.zeros_like(database.counts)
        for policy in policies:
            key = f"{log.identity}/{policy}"
            after = max(update.after, counted.get(key, counted.get(log.identity, 0)))
            waiting = [id for id in pending.pop(key, ()) if id > update.after]
            found, counted[key], under_way = log.grasp_counts(policy, after, waiting)
            pending |= {key: under_way} if under_way else {}
            batch += tally(database, found)
        counts = batch if update.forget else batch + database.counts
        learned = updated(database, counts, update.estimator, update.n_crit).contents.learned
        if not counts.any() or not batch.any() and _estimates(learned) == _estimates(before):
            return database, 0
        learned = learned.model_copy(
            update={
                "revision": max([before.revision, *_kept(path)]) + 1,
                "time": datetime.now(timezone.utc).isoformat(timespec="seconds"),
                "counted": counted,
                "pending": pending,
            }
        )
        if not update.dry_run:
            _keep(path, before)
            _keep(path, learned)
        values["learned"] = learned_values(_with_edits(learned, before))
        return _database_in(values, path), int(batch[:, 0].sum())


def roll_back(path: Path, revision: int | None = None) -> GraspDatabase:
    """Put back a revision, by default the one before. Revision 0 is the first priorities."""
    with editing(path) as values:
        present, kept = _database_in(values, path).contents.learned, _kept(path)
        if revision is None and not present.revision:
            raise InputError(f"{path} has its first priorities; there is no update to roll back")
        revision = present.previous if revision is None else revision
        if revision not in (0, present.revision, *kept):
            known = ", ".join(map(str, sorted({0, *kept})))
            raise InputError(f"{_folder(path)} has no revision {revision}; there are {known}")
        if revision != present.revision:
            _keep(path, present)
            wanted = read_revision(kept[revision]) if revision else Learned()
            values["learned"] = learned_values(_with_edits(wanted, present))
    return load_database(path)


def history(path: Path) -> list[Learned]:
    """The revisions that have been kept, oldest first."""
    return [read_revision(file) for _, file in sorted(_kept(path).items())]


def _folder(path: Path) -> Path:
    return path.with_name(f"{path.name}.history")


def _kept(path: Path) -> dict[int, Path]:
    files = _folder(path).glob("*.yaml")
    return {int(file.stem): file for file in files if file.stem.isdecimal()}


def _database_in(values: dict[str, Any], path: Path) -> GraspDatabase:
    """Where the file does not record what was estimated, its revision in the history does."""
    contents = validate(GraspFile, values, path)
    learned, kept = contents.learned, _kept(path)
    if learned.revision in kept:
        written = _estimates(read_revision(kept[learned.revision]))
        grasps = {
            name: one.model_copy(update={"estimate": written[name][0]})
            for name, one in learned.grasps.items()
            if one.estimate is None and name in written
        }
        learned = learned.model_copy(update={"grasps": learned.grasps | grasps})
    return GraspDatabase(contents.model_copy(update={"learned": learned}))


def _estimates(learned: Learned) -> dict[str, tuple[float, int, int]]:
    """Each grasp's priority and counts, without the engineer's edits."""
    return {
        name: (one.priority if one.estimate is None else one.estimate, one.attempts, one.successes)
        for name, one in learned.grasps.items()
    }


def _with_edits(learned: Learned, edited: Learned) -> Learned:
    grasps, estimates = dict(learned.grasps), _estimates(learned)
    for name, one in edited.grasps.items():
        if one.is_edited:
            estimate = estimates[name][0] if name in grasps else one.estimate
            grasps[name] = grasps.get(name, Estimate(priority=0, first=one.first)).model_copy(
                update={"priority": one.priority, "estimate": estimate}
            )
    return learned.model_copy(update={"grasps": grasps})


def _keep(path: Path, learned: Learned) -> None:
    """A file may have come without its history. Edits belong to the file, not to a revision."""
    if learned.revision:
        grasps = {
            name: learned.grasps[name].model_copy(update={"priority": priority})
            for name, (priority, _, _) in _estimates(learned).items()
        }
        revision = learned.model_copy(update={"grasps": grasps})
        write_revision(_folder(path) / f"{learned.revision:04}.yaml", revision)
