"""Updating a database file from the pick log, and going back to an earlier update.

Every revision is kept in a folder beside the file, so going back loses nothing either.
"""

import fcntl
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.grasping.database import GraspDatabase, load_database
from bin_picking.io.grasp_file import Learned, read_revision, rewrite_learned, write_revision
from bin_picking.learning.log_reader import LogReader
from bin_picking.learning.priorities import N_CRIT, tally, updated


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
    with _locked(path):
        database = load_database(path)
        before = database.contents.learned
        after = max(update.after, before.counted.get(log.identity, 0))
        found, last = log.grasp_counts(policies, after)
        batch = tally(database, found)
        counts = batch if update.forget else batch + database.counts
        learned = updated(database, counts, update.estimator, update.n_crit).contents.learned
        if not counts.any() or learned.grasps == before.grasps and not batch.any():
            return database, 0
        learned = learned.model_copy(
            update={
                "revision": max([before.revision, *_kept(path)]) + 1,
                "time": datetime.now(timezone.utc).isoformat(timespec="seconds"),
                "counted": before.counted | {log.identity: last},
            }
        )
        if not update.dry_run:
            _keep(path, before)
            _keep(path, learned)
            rewrite_learned(path, learned)
    contents = database.contents.model_copy(update={"learned": learned})
    return GraspDatabase(contents), int(batch[:, 0].sum())


def roll_back(path: Path, revision: int | None = None) -> GraspDatabase:
    """Put back a revision, by default the one before. Revision 0 is the first priorities."""
    with _locked(path):
        present, kept = load_database(path).contents.learned, _kept(path)
        if revision is None and not present.revision:
            raise InputError(f"{path} has its first priorities; there is no update to roll back")
        revision = present.previous if revision is None else revision
        if revision not in (0, present.revision, *kept):
            known = ", ".join(map(str, sorted({0, *kept})))
            raise InputError(f"{_folder(path)} has no revision {revision}; there are {known}")
        if revision != present.revision:
            _keep(path, present)
            rewrite_learned(path, read_revision(kept[revision]) if revision else Learned())
        return load_database(path)


def history(path: Path) -> list[Learned]:
    """The revisions that have been kept, oldest first."""
    return [read_revision(file) for _, file in sorted(_kept(path).items())]


def _folder(path: Path) -> Path:
    return path.with_name(f"{path.name}.history")


def _kept(path: Path) -> dict[int, Path]:
    files = _folder(path).glob("*.yaml")
    return {int(file.stem): file for file in files if file.stem.isdecimal()}


def _keep(path: Path, learned: Learned) -> None:
    """A file may have come without its history, or have been edited since."""
    if learned.revision:
        write_revision(_folder(path) / f"{learned.revision:04}.yaml", learned)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Against a second update. The lock is on the folder, because the file is replaced."""
    try:
        folder = os.open(path.parent, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)
