"""Writing every attempt to disk, so that neither a crash nor a full disk loses one."""

import errno
import json
import math
import os
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array, quaternion_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.outcomes import Code, Outcome
from bin_picking.pick_log.recovery import Receipt, recovered
from bin_picking.pick_log.schema import (
    COUNT_A_WRITE,
    ENDINGS,
    PUSHES,
    SCHEMA,
    SUCCESS,
    check_format,
    connect,
    refuse_other_files,
)

PICTURES_KEPT = 12  # Of each code, so that a common failure does not push out a rare one.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def default_log_path() -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    if not state.is_absolute():
        state = Path.home() / ".local" / "state"
    return state / "bin_picking" / "picks.sqlite"


class PickLog:
    """Creates the log or adds to it. Any thread may call it, and several processes may share it.

    A call that returns is on the disk. One that raises `CellError`, with `disk_full` or
    `log_unwritable`, has written nothing and can be made again. Between attempts the file is let
    go, and holds them all. After `close` nothing lies beside it, and it can still be written to.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._receipt: Receipt | None = None
        self._under_way: set[int] = set()
        with self._naming_faults():
            self._open()
        self._let_go()

    def begin(
        self,
        *,
        recipe: str,
        policy: str,
        part: str | None,
        gripper: str,
        scan_id: int,
        grasp: Grasp,
        feature_set: str,
        against: str | None = None,
    ) -> int:
        """Record an attempt as unknown, before the arm moves, and give its id.

        In an A/B run, `against` is the recipe's rival, whichever of the two is this `policy`.
        """
        pose = [*grasp.base_T_grasp[:3, 3].tolist(), *quaternion_of(grasp.base_T_grasp).tolist()]
        row = {
            "began": time.time(),
            "recipe": _text(recipe),
            "policy": _text(policy),
            "against": _text(against or ""),
            "grasp_id": _text(grasp.id),
            "probability": None if grasp.probability is None else float(grasp.probability),
            "part": _text(part or ""),
            "gripper": _text(gripper),
            "method": grasp.method,
            "scan_id": int(scan_id),
            "score": float(grasp.score),
            "opening": float(grasp.opening),
            **dict(zip(("x", "y", "z", "qx", "qy", "qz", "qw"), pose, strict=True)),
        }
        with self._writing() as connection:
            with _transaction(connection):
                attempt = _insert(connection, row, grasp, feature_set)
            self._under_way.add(attempt)
            self._note(attempt)
        return attempt

    def finish(
        self,
        id: int,
        code: str,
        message: str,
        seconds: Mapping[str, float],
        picture: bytes | None = None,
    ) -> None:
        """Record how it ended. The PNG or JPEG is kept if it did not succeed, and there is room."""
        stages = {name: round(float(s), 4) for name, s in seconds.items() if math.isfinite(s)}
        with self._writing() as connection:
            with _transaction(connection):
                connection.execute(
                    "UPDATE attempts SET (ended, code, message, seconds) = (?, ?, ?, ?) "
                    "WHERE id = ?",
                    (
                        time.time(),
                        code,
                        _text(message),
                        json.dumps(stages, separators=(",", ":")),
                        id,
                    ),
                )
            if picture and code != SUCCESS:
                with suppress(sqlite3.DatabaseError), _transaction(connection):
                    _keep_picture(connection, id, code, picture)
            self._under_way.discard(id)
            self._note(id)

    def add_push(
        self, recipe: str, scan_id: int, start: Array, shift: Array, code: str, chance: float | None
    ) -> None:
        way = *start.tolist(), *shift.tolist()
        self._add(PUSHES, "pushes", time.time(), _text(recipe), int(scan_id), code, chance, *way)

    def add_ending(self, began: float, recipe: str, reason: Outcome, attempts: int) -> None:
        words = _text(recipe), reason.code, _text(reason.message)
        self._add(ENDINGS, "endings", began, time.time(), *words, attempts)

    def _add(self, definition: str, table: str, *row: object) -> None:
        with self._writing() as connection:
            with _transaction(connection):
                connection.execute(definition)
                connection.execute(f"INSERT INTO {table} VALUES (NULL{', ?' * len(row)})", row)
            self._note(None)

    def close(self) -> None:
        with self._lock:
            self._under_way.clear()
            self._let_go()
            self._release()
            with suppress(OSError, sqlite3.DatabaseError), recovered(self.path.resolve()):
                pass

    def __enter__(self) -> "PickLog":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> sqlite3.Connection:
        if self.path.exists():
            refuse_other_files(self.path)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if self._receipt and not self._receipt.is_of_the_file:
            self._release()
        file = self.path.resolve()
        with recovered(file):
            connection = connect(file, "mode=rwc")
            try:
                _prepare(connection, self.path)
                if self._receipt is None:
                    (identity,) = connection.execute("SELECT identity FROM log").fetchone()
                    self._receipt = Receipt(file, identity)
                    self._receipt.note(connection)
            except BaseException:
                connection.close()
                raise
        self._connection = connection
        return connection

    def _note(self, attempt: int | None) -> None:
        assert self._receipt and self._connection
        self._receipt.note(self._connection, attempt)

    def _let_go(self) -> None:
        """An attempt under way must end in the file that it began in, wherever that goes."""
        if self._connection and not self._under_way:
            self._connection.close()
            self._connection = None

    def _release(self) -> None:
        if self._receipt:
            self._receipt.release()
            self._receipt = None

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._naming_faults():
            try:
                yield self._connection or self._open()
            finally:
                self._let_go()

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, OSError) as error:
            if "disk is full" in str(error) or self._lacks_room():
                raise CellError(
                    Code.DISK_FULL,
                    f"The disk that holds the pick log {self.path} is full; make room.",
                ) from error
            cause = getattr(error, "strerror", None) or error
            raise CellError(
                Code.LOG_UNWRITABLE, f"The pick log {self.path} cannot be written: {cause}."
            ) from error

    def _lacks_room(self) -> bool:
        """SQLite calls a quota, a size limit and some full disks an I/O error, so try a write."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            files = (self.path, Path(f"{self.path}-wal"))
            end = max((file.stat().st_size for file in files if file.exists()), default=0)
            with tempfile.TemporaryFile(dir=self.path.parent) as probe:
                probe.seek(end)
                probe.write(bytes(65536))
        except OSError as error:
            return error.errno in _NO_ROOM
        return False


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    connection.execute("PRAGMA synchronous = FULL")
    # The tables come before the write-ahead log, so that the file itself says what it is.
    connection.execute("BEGIN IMMEDIATE")
    if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        for statement in SCHEMA:
            connection.execute(statement)
    check_format(connection, path)
    connection.execute("COMMIT")
    connection.execute("PRAGMA journal_mode = WAL")  # No reader then holds up the cell.
    connection.execute("PRAGMA journal_size_limit = 8000000")


@contextmanager
def _transaction(connection: sqlite3.Connection) -> Iterator[None]:
    with connection:  # Commits, or rolls back.
        for statement in ("BEGIN IMMEDIATE", *COUNT_A_WRITE):
            connection.execute(statement)
        yield


def _insert(
    connection: sqlite3.Connection, row: Mapping[str, object], grasp: Grasp, feature_set: str
) -> int:
    attempt = connection.execute(
        f"INSERT INTO attempts ({', '.join(row)}) VALUES (:{', :'.join(row)})", dict(row)
    ).lastrowid
    assert attempt is not None
    if grasp.features is not None:
        vector = np.asarray(grasp.features, "<f4").tobytes()
        connection.execute("INSERT INTO features VALUES (?, ?, ?)", (attempt, feature_set, vector))
    return attempt


def _keep_picture(connection: sqlite3.Connection, id: int, code: str, picture: bytes) -> None:
    connection.execute("REPLACE INTO pictures VALUES (?, ?)", (id, picture))
    connection.execute(
        """DELETE FROM pictures WHERE attempt IN (
            SELECT attempt FROM pictures CROSS JOIN attempts ON id = attempt
            WHERE code = ? ORDER BY attempt DESC LIMIT -1 OFFSET ?)""",
        (code, PICTURES_KEPT),
    )


def _text(text: str) -> str:
    """A file's name can hold bytes that are not UTF-8, which SQLite would refuse."""
    return text.encode(errors="backslashreplace").decode()
