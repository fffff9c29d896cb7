"""The messages of a rosbag2 SQLite file, in the order of their arrival."""

import contextlib
import shutil
import sqlite3
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bin_picking.errors import InputError
from bin_picking.io.bags.records import Channel, Damaged, Record, check_record_size, read_at_most

MAGIC = b"SQLite format 3\0"
_BLOCK = 2**20


def write_ahead_log(path: Path) -> Path:
    """Where a recorder that was killed may have left its latest messages."""
    return path.with_name(f"{path.name}-wal")


def copy_database(stream: BinaryIO, path: Path, copy: Path) -> None:
    """SQLite cannot read a compressed file, nor take in a write-ahead log without writing."""
    block = read_at_most(stream, _BLOCK)
    page_size, pages = struct.unpack_from(">H10xI", block.ljust(32, b"\0"), 16)
    left = max(pages * (2**16 if page_size == 1 else page_size), path.stat().st_size)
    if left > shutil.disk_usage(copy.parent).free:
        raise InputError(
            f"{copy.parent} has no room for {left:,} bytes; set TMPDIR to a larger disk"
        )
    with copy.open("wb") as file:
        while block and left > 0:
            left -= file.write(block)
            block = read_at_most(stream, _BLOCK)
    if write_ahead_log(path).is_file():
        shutil.copyfile(write_ahead_log(path), write_ahead_log(copy))


def read_sqlite(path: Path, is_copy: bool) -> Iterator[Record]:
    address = path.resolve().as_uri() + ("" if is_copy else "?immutable=1")
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            # Without this, SQLite refuses the whole of a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            yield from _records(database)
    except (sqlite3.Error, UnicodeDecodeError):  # SQLite's own message can quote damaged text.
        raise Damaged from None


def _records(database: sqlite3.Connection) -> Iterator[Record]:
    tables = {
        name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    }
    if not {"topics", "messages"} <= tables:
        raise Damaged
    definitions = {}
    if "message_definitions" in tables:  # Since Iron.
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(query).fetchall())
    query = "SELECT id, name, type, serialization_format FROM topics"
    channels = {
        key: Channel(str(topic), str(kind), str(serialization), str(definitions.get(kind) or ""))
        for key, topic, kind, serialization in database.execute(query)
    }
    # A row at a time, because a cursor reads ahead, and would lose the last row before damage.
    query = (
        "SELECT rowid, topic_id, timestamp, length(data) FROM messages "
        "WHERE rowid > ? ORDER BY rowid LIMIT 1"
    )
    latest = -1
    while row := database.execute(query, (latest,)).fetchone():
        if row[0] <= latest or not all(isinstance(value, int) for value in row):
            raise Damaged
        latest, topic, time, size = row
        check_record_size(size)
        found = database.execute("SELECT data FROM messages WHERE rowid = ?", (latest,)).fetchone()
        if topic not in channels or not found or not isinstance(found[0], bytes):
            raise Damaged
        yield Record(channels[topic], time, found[0])
