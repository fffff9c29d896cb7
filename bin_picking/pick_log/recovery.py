"""Keeping a pick log whole when its one file is moved, or a backup is put over it, after a crash.

SQLite pairs a file with its write-ahead log by name alone. So while it writes, a writer keeps two
hidden files beside the log: a hard link, which follows the file wherever it is moved, and a
receipt of what it has written. Whoever opens the log next settles what a dead writer left.
"""

import fcntl
import json
import logging
import os
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from glob import escape
from pathlib import Path
from typing import Any

from bin_picking.pick_log.schema import SCHEMA, connect

_log = logging.getLogger(__name__)

VERSION = 1
Rows = dict[int, dict[str, Any]]


class Receipt:
    """A writer's, for the log at `path`. It is locked for as long as the writer lives."""

    def __init__(self, path: Path, identity: str) -> None:
        self._path, self._identity, self._settled = path, identity, 0
        self._name = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.receipt")
        self._file = self._name.open("xb", buffering=0)
        fcntl.flock(self._file, fcntl.LOCK_EX)
        with suppress(OSError):  # Some file systems have no links. The receipt then serves alone.
            os.link(path, _link_of(self._name))

    def note(self, connection: sqlite3.Connection, attempt: int | None = None) -> None:
        """Copy the write-ahead log into the file, as far as no reader objects, and note how far."""
        line: dict[str, Any] = {"version": VERSION, "log": self._identity}
        if attempt is not None:
            line["attempt"] = _attempt(connection, attempt)
        # The attempt is safe in the log by now. A full disk is met at the next write.
        with suppress(OSError, sqlite3.OperationalError):
            writes = _writes(connection)
            _, frames, copied = connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            self._settled = writes if frames == copied >= 0 else self._settled
        with suppress(OSError):
            self._file.write(b"\n" + json.dumps(line | {"settled": self._settled}).encode())
            os.fsync(self._file.fileno())

    @property
    def is_of_the_file(self) -> bool:
        return _is_same_log(self._path, self._name, self._identity, self._settled)

    def release(self) -> None:
        """Leave it for `recovered`, which keeps whatever the log turns out to lack."""
        self._file.close()


@contextmanager
def recovered(path: Path) -> Iterator[None]:
    """Settle what is left beside the log. Within the block, nobody else does."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        _recover(path)
        yield
    finally:
        os.close(folder)


def _recover(path: Path) -> None:
    names = sorted(path.parent.glob(f".{escape(path.name)}.*.receipt"))
    receipts = {name: _read(name) for name in names if not _is_held(name)}
    strays = [name for name, said in receipts.items() if not _is_same_log(path, name, *said[:2])]
    is_in_use = any(_is_linked(path, name) for name in names if name not in receipts)
    if not is_in_use and (strays or not _size(path)):
        moved = [name for name in strays if _link_of(name).exists() and not _is_linked(path, name)]
        _move_side_files(path, _link_of(moved[0]) if moved else None)
    for name, (identity, _, attempts) in receipts.items():
        link = _link_of(name)
        home = link if link.exists() and not _is_linked(path, name) else path
        held = _finish_and_read(home, identity, attempts)
        if held is None:
            continue  # A reader is in the way. It stays for the next time.
        if home == link and link.stat().st_nlink == 1:
            link.rename(_new_name(path, "recovered"))
        lost = {id: row for id, row in attempts.items() if not _has(held.get(id), row)}
        if lost:
            _write_log(_new_name(path, "recovered"), lost)
        link.unlink(missing_ok=True)
        name.unlink()


def _move_side_files(path: Path, owner: Path | None) -> None:
    """To the file that they belong to; or with none, out of the way of any other."""
    ahead, index = Path(f"{path}-wal"), Path(f"{path}-shm")
    if owner is None and _size(ahead):
        ahead.rename(f"{_new_name(path, 'orphaned')}-wal")
    for file, suffix in ((ahead, "-wal"), (index, "-shm")):
        with suppress(FileNotFoundError):
            file.rename(f"{owner}{suffix}") if owner else file.unlink()


def _finish_and_read(path: Path, identity: str, attempts: Rows) -> Rows | None:
    """Which of these attempts the log holds, once its write-ahead log is in it. None if not yet."""
    if not _size(path):
        return {}
    try:
        with closing(connect(path, "mode=rw")) as connection:
            _, frames, copied = connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            if frames != copied:
                return None
            if connection.execute("SELECT identity FROM log").fetchone()[0] != identity:
                return {}
            rows = connection.execute(
                "SELECT id, began, ended FROM attempts WHERE id >= ?",
                (min(attempts, default=2**62),),
            )
            return {id: {"began": began, "ended": ended} for id, began, ended in rows}
    except sqlite3.OperationalError as error:
        return {} if "no such table" in str(error) else None
    except sqlite3.DatabaseError:
        return {}


def _has(held: dict[str, Any] | None, row: dict[str, Any]) -> bool:
    return bool(held and held["began"] == row["began"] and (held["ended"] or not row["ended"]))


def _is_same_log(path: Path, receipt: Path, identity: str, settled: int) -> bool:
    """Whether the file at `path` is that log, with all that is known to be in it."""
    if not _size(path) or (_link_of(receipt).exists() and not _is_linked(path, receipt)):
        return False
    try:
        with closing(connect(path, "immutable=1")) as connection:
            found = connection.execute("SELECT identity FROM log").fetchone()[0]
            return not identity or (found == identity and _writes(connection) >= settled)
    except sqlite3.DatabaseError:
        return True  # It was cut off while being copied into, and needs its write-ahead log.


def _writes(connection: sqlite3.Connection) -> int:
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'writes'").fetchone():
        return 0
    return int(connection.execute("SELECT coalesce(max(count), 0) FROM writes").fetchone()[0])


def _attempt(connection: sqlite3.Connection, id: int) -> dict[str, Any] | None:
    rows = connection.execute(
        "SELECT attempts.*, feature_set, hex(vector) AS vector FROM attempts "
        "LEFT JOIN features ON attempt = id WHERE id = ?",
        (id,),
    )
    names = [column[0] for column in rows.description]
    return next((dict(zip(names, row, strict=True)) for row in rows.fetchall()), None)


def _read(receipt: Path) -> tuple[str, int, Rows]:
    """The log's identity, the writes that its file alone held, and the attempts."""
    identity, settled, attempts = "", 0, {}
    with receipt.open("rb") as lines:
        for text in lines:
            with suppress(ValueError):  # A line that a crash cut short was never confirmed.
                line = json.loads(text)
                identity, settled = line["log"], line["settled"]
                if line.get("attempt"):
                    attempts[line["attempt"]["id"]] = line["attempt"]
    return identity, settled, attempts


def _write_log(path: Path, attempts: Rows) -> None:
    with closing(connect(path, "mode=rwc")) as connection, connection:
        connection.execute("BEGIN")
        for statement in SCHEMA:
            connection.execute(statement)
        columns = [row[1] for row in connection.execute("PRAGMA table_info(attempts)")]
        for id, row in attempts.items():
            connection.execute(f"INSERT INTO attempts VALUES (:{', :'.join(columns)})", row)
            if row["feature_set"] is not None:
                features = id, row["feature_set"], bytes.fromhex(row["vector"])
                connection.execute("INSERT INTO features VALUES (?, ?, ?)", features)


def _new_name(path: Path, kind: str) -> Path:
    stamp = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    name = path.with_name(f"{path.stem}.{kind}-{stamp}{path.suffix}")
    _log.warning("%s was moved or replaced. What it no longer holds is kept as %s", path, name)
    return name


def _link_of(receipt: Path) -> Path:
    return receipt.with_suffix(".link")


def _is_linked(path: Path, receipt: Path) -> bool:
    return path.exists() and _link_of(receipt).exists() and path.samefile(_link_of(receipt))


def _is_held(receipt: Path) -> bool:
    with receipt.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
