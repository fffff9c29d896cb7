"""The pick log's SQLite file: its tables, its version, and what an outcome's code counts as."""

import sqlite3
from contextlib import closing
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.outcomes import Code

APPLICATION_ID = int.from_bytes(b"PICK", "big")
VERSION = 1

UNKNOWN = Code.UNKNOWN  # The code of an attempt that has begun and not ended.
SUCCESS = Code.OK
GRASP_FAILURES = (Code.GRIP_EMPTY, Code.DROPPED, Code.WRONG_GRIP, Code.CONTACT)
SET_ASIDE = Code.SET_ASIDE  # The grasp held, but the part is not where it was wanted.
# Any other code is a stop, a refusal or a fault, and counts in no rate. In SQL, an attempt's
# success is 1, 0 or NULL:
_JUDGED = f"(CASE WHEN code = '{SUCCESS}' THEN 1 WHEN code IN {{}} THEN 0 END)"
SUCCEEDED = _JUDGED.format((*GRASP_FAILURES, SET_ASIDE))
# What is learned of a grasp. A part is set aside for its pose or its target, not for the grasp.
LABEL = _JUDGED.format(GRASP_FAILURES)

# Features and pictures stand apart, so that counting a million attempts does not read them.
SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
    "CREATE TABLE log (identity TEXT NOT NULL)",
    "INSERT INTO log VALUES (lower(hex(randomblob(16))))",
    f"""CREATE TABLE attempts (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        began REAL NOT NULL,  -- Seconds since 1970, UTC.
        ended REAL,
        recipe TEXT NOT NULL,
        policy TEXT NOT NULL,  -- The recipe that chose the grasp.
        against TEXT NOT NULL,  -- The other recipe of an A/B run, or ''.
        code TEXT NOT NULL DEFAULT '{UNKNOWN}',
        grasp_id TEXT NOT NULL,  -- In the part's database, or ''.
        probability REAL,  -- The forest's prediction.
        part TEXT NOT NULL,
        gripper TEXT NOT NULL,
        method TEXT NOT NULL,
        scan_id INTEGER NOT NULL,
        score REAL,
        opening REAL,
        x REAL, y REAL, z REAL, qx REAL, qy REAL, qz REAL, qw REAL,  -- In the base frame.
        message TEXT NOT NULL DEFAULT '',
        seconds TEXT NOT NULL DEFAULT '{{}}'  -- JSON, by stage.
    )""",
    """CREATE TABLE features (
        attempt INTEGER PRIMARY KEY REFERENCES attempts,
        feature_set TEXT NOT NULL,
        vector BLOB NOT NULL  -- Little-endian float32.
    )""",
    """CREATE TABLE pictures (
        attempt INTEGER PRIMARY KEY REFERENCES attempts,
        image BLOB NOT NULL  -- PNG or JPEG.
    )""",
)


# A writer adds it with the first push, so a log of any release can take one.
PUSHES = """CREATE TABLE IF NOT EXISTS pushes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    ended REAL NOT NULL,
    recipe TEXT NOT NULL,
    scan_id INTEGER NOT NULL,
    code TEXT NOT NULL,
    probability REAL,  -- Of the grasp that it was preferred to, if there was one.
    x REAL, y REAL, z REAL, dx REAL, dy REAL, dz REAL  -- Its start and its shift.
)"""
# Likewise, with the first task that ends.
ENDINGS = """CREATE TABLE IF NOT EXISTS endings (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    began REAL NOT NULL,  -- Of the task.
    ended REAL NOT NULL,
    recipe TEXT NOT NULL,
    code TEXT NOT NULL,
    message TEXT NOT NULL,
    attempts INTEGER NOT NULL
)"""
# Tells the file from an older copy of itself. A writer adds it to any log that lacks it.
COUNT_A_WRITE = (
    "CREATE TABLE IF NOT EXISTS writes (only INTEGER PRIMARY KEY, count INTEGER NOT NULL)",
    "INSERT INTO writes VALUES (1, 1) ON CONFLICT (only) DO UPDATE SET count = count + 1",
)


def succeeded(code: str) -> bool | None:
    """None for an attempt that was cut short."""
    return True if code == SUCCESS else False if code in (*GRASP_FAILURES, SET_ASIDE) else None


def connect(path: Path, options: str) -> sqlite3.Connection:
    """`options` are those of an SQLite URI. The caller begins its own transactions."""
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}",
        uri=True,
        timeout=10,
        isolation_level=None,
        check_same_thread=False,
    )


def check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _not_a_log(path)
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version != VERSION:
        raise InputError(
            f"{path} is a pick log of version {version}, and this release knows version "
            f"{VERSION}; upgrade bin_picking, or name another file"
        )


def refuse_other_files(path: Path) -> None:
    """Look at an existing file without a lock, a recovery or a side file, to leave it untouched.

    SQLite does the reading: to close the file ourselves would drop every lock that this process
    holds on it.
    """
    if not path.is_file():
        raise _not_a_log(path)
    if path.stat().st_size == 0:
        return
    try:
        with closing(connect(path, "immutable=1")) as connection:
            check_format(connection, path)
    except sqlite3.DatabaseError as error:
        # Other errors may come from a write that is under way, which a proper opening sorts out.
        if "not a database" in str(error):
            raise _not_a_log(path) from None


def _not_a_log(path: Path) -> InputError:
    return InputError(f"{path} is not a pick log; name the file that the cell file's `log` gives")
