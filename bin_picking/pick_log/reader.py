"""Reading a pick log, also while the cell writes to it."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bin_picking.errors import InputError
from bin_picking.pick_log.recovery import recovered
from bin_picking.pick_log.schema import (
    LABEL,
    SUCCEEDED,
    UNKNOWN,
    check_format,
    connect,
    refuse_other_files,
)
from bin_picking.pick_log.statistics import Counts


@dataclass(frozen=True)
class Scope:
    """Which attempts to read. What is None does not narrow it."""

    recipe: str | None = None
    policy: str | None = None
    part: str | None = None
    gripper: str | None = None
    since: float | None = None  # Seconds since 1970.
    until: float | None = None

    @property
    def sql(self) -> str:
        """A condition on `attempts`, whose named parameters are this scope's fields."""
        spans = {"since": "began >= :since", "until": "began < :until"}
        given = [name for name, value in vars(self).items() if value is not None]
        return " AND ".join(spans.get(name, f"{name} = :{name}") for name in given) or "1"


EVERYTHING = Scope()
_MOST_PENDING = 32  # An attempt that a crash cut short never ends, and would be kept for good.


class Batch(NamedTuple):
    counts: dict[str, Counts]  # By the grasp's id.
    last: int  # The next batch begins after this attempt,
    pending: tuple[int, ...]  # and takes in these earlier ones, which were under way.


@dataclass(frozen=True, eq=False)
class Run:
    """The attempts of one A/B run that succeeded or failed, in order."""

    recipe: str
    against: str
    by_against: NDArray[np.bool_]  # Whether `against` chose the grasp, and not `recipe`.
    succeeded: NDArray[np.bool_]

    @property
    def both_picked(self) -> bool:
        return bool(self.by_against.any() and not self.by_against.all())


class LogReader:
    """The log as it stood when `read_log` opened it."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection = connection
        self.path = path

    def query(self, sql: str, scope: Scope = EVERYTHING, **values: Any) -> sqlite3.Cursor:
        """Run `sql`, in which {scope} stands for the scope's condition."""
        return self._connection.execute(sql.replace("{scope}", scope.sql), vars(scope) | values)

    @property
    def identity(self) -> str:
        """Differs from log to log. Keep it with an attempt's id, which means nothing in another."""
        return str(self.query("SELECT identity FROM log").fetchone()[0])

    def feature_sets(self, scope: Scope = EVERYTHING) -> dict[str, int]:
        """How many attempts that succeeded or failed have each set; the latest used is first."""
        rows = self.query(
            f"""SELECT feature_set, count(*) FROM attempts JOIN features ON attempt = id
            WHERE {{scope}} AND {LABEL} NOT NULL GROUP BY 1 ORDER BY max(id) DESC""",
            scope,
        )
        return dict(rows.fetchall())

    def grasp_counts(self, policy: str, after: int = 0, pending: Sequence[int] = ()) -> Batch:
        """This recipe's outcomes by grasp, after the attempt `after` and in `pending`."""
        rows = self.query(
            f"""SELECT id, grasp_id, {LABEL}, code = '{UNKNOWN}' FROM attempts
            WHERE (id > :after OR id IN (SELECT value FROM json_each(:ids)))
            AND {{scope}} AND grasp_id != '' ORDER BY id""",
            Scope(policy=policy),
            after=after,
            ids=json.dumps(list(pending)),
        )
        counts: dict[str, Counts] = {}
        last, under_way = after, []
        for id, grasp, label, is_under_way in rows:
            last = max(last, id)
            if is_under_way:
                under_way.append(id)
            elif label is not None:
                successes, attempts = counts.get(grasp, (0, 0))
                counts[grasp] = Counts(successes + label, attempts + 1)
        return Batch(counts, last, tuple(under_way[-_MOST_PENDING:]))

    def runs(self, scope: Scope = EVERYTHING) -> list[Run]:
        """An A/B run for each recipe and rival, the latest first.

        What a recipe picked while it had no rival is left out: it was not drawn at random.
        """
        rows = self.query(
            f"""SELECT recipe, against, 2 * (policy != recipe) + {SUCCEEDED} FROM attempts
            WHERE {{scope}} AND against != '' AND {SUCCEEDED} NOT NULL ORDER BY id DESC""",
            scope,
        )
        packed: dict[tuple[str, str], bytearray] = {}
        for recipe, against, both in rows:
            packed.setdefault((recipe, against), bytearray()).append(both)
        in_order = {pair: np.frombuffer(flags, np.uint8)[::-1] for pair, flags in packed.items()}
        return [Run(*pair, flags >= 2, flags % 2 == 1) for pair, flags in in_order.items()]


@contextmanager
def read_log(path: str | Path) -> Iterator[LogReader]:
    """Open a log read-only. One that is missing, damaged or no log raises `InputError`."""
    path = Path(path).expanduser()
    try:
        path.stat()
        refuse_other_files(path)
    except OSError as error:
        raise InputError(
            f"no pick log at {path} ({error.strerror}); a cell writes one from its first pick"
        ) from None
    _settle(path)
    try:
        connection = _snapshot(path)
        try:
            check_format(connection, path)
            yield LogReader(connection, path)
        finally:
            connection.close()
    except sqlite3.DatabaseError as error:
        raise InputError(f"the pick log {path} cannot be read: {error}") from error
    finally:
        _settle(path)


def _settle(path: Path) -> None:
    """Before reading, for what a crash left; and after, for what had to wait for this reader."""
    with suppress(OSError, sqlite3.DatabaseError), recovered(file := path.resolve()):
        if Path(f"{file}-wal").exists():
            with closing(connect(file, "mode=rw")) as connection:
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)")


def _snapshot(path: Path) -> sqlite3.Connection:
    connection = connect(path, "mode=ro")
    try:
        connection.execute("BEGIN")
        connection.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        connection.close()
        # On a read-only or full disk SQLite cannot make its side files. Where the write-ahead log
        # is empty, the file alone is the whole log.
        ahead = Path(f"{path.resolve()}-wal")
        if ahead.exists() and ahead.stat().st_size:
            raise
        return connect(path, "immutable=1")
    return connection
