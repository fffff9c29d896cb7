"""A bag in any form: MCAP, SQLite or ROS 1; split, compressed or cut short. It is only read."""

import contextlib
import re
import tempfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from backports import zstd

from bin_picking.errors import InputError
from bin_picking.io.bags import mcap_files, ros1_files, sqlite_files
from bin_picking.io.bags.message_types import decode
from bin_picking.io.bags.records import (
    ZSTD_MAGIC,
    Damaged,
    Record,
    decompress_message,
    read_at_most,
)
from bin_picking.io.messages import Message
from bin_picking.io.schema import read_mapping

_STORAGE = re.compile(r".*\.(mcap|db3|bag|bag\.active)(\.zstd)?")
_MAGICS = (mcap_files.MAGIC, ros1_files.MAGIC, sqlite_files.MAGIC)


@dataclass
class Topic:
    first: Record
    count: int = 0

    @property
    def type(self) -> str:
        return self.first.channel.type


class Bag:
    """A rosbag2 folder, one of its files, a ROS 1 bag, or a folder of the parts of one.

    Use it in a `with` block. `warnings` says what is missing or damaged.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        if self.path.name == "metadata.yaml":
            self.path = self.path.parent
        self.warnings: list[str] = []
        self.topics: dict[str, Topic] = {}
        self._cleanup = contextlib.ExitStack()
        self._copies: dict[Path, Path] = {}

    def __enter__(self) -> "Bag":
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self._cleanup)
            try:
                self._files = self._find_files()
            except OSError as error:
                raise InputError(f"{self.path}: {error.strerror}") from None
            for record in self.records():
                self.topics.setdefault(record.channel.topic, Topic(record)).count += 1
            if not self.topics:
                why = "".join(f": {warning.partition('; ')[0]}" for warning in self.warnings[:1])
                raise InputError(f"{self.path}: the bag holds no message that can be read{why}")
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def topics_of_type(self, *types: str) -> list[str]:
        return sorted(name for name, topic in self.topics.items() if topic.type in types)

    def first_message(self, topic: str) -> Message:
        return decode(self.topics[topic].first)

    def records(self, topics: Collection[str] | None = None) -> Iterator[Record]:
        """In the order in which they were written, and only those of each topic's first type."""
        for file in self._files:
            try:
                for record in self._read(file):
                    name = record.channel.topic
                    if name in self.topics and record.channel.type != self.topics[name].type:
                        self.warn(f"{name} changes its type; only {self.topics[name].type} is read")
                    elif topics is None or name in topics:
                        yield record._replace(data=decompress_message(record.data))
            except Damaged as damage:
                self.warn(f"{file.name} {damage}; what comes before that is used")
            except InputError as error:
                raise InputError(f"{file}: {error}") from None
            except OSError as error:
                raise InputError(f"{file}: {error.strerror}") from None

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def _find_files(self) -> list[Path]:
        if self.path.is_file():
            return [self.path]
        if not self.path.is_dir():
            raise InputError(f"{self.path}: no such file or folder")
        names = {p.name for p in self.path.iterdir() if _STORAGE.fullmatch(p.name) and p.is_file()}
        names = {name for name in names if not name.startswith(".")}
        # If both are there, the recorder died while it was compressing.
        names -= {f"{name}.zstd" for name in names}
        if not names:
            inside = sorted(str(path.parent) for path in self.path.glob("*/metadata.yaml"))
            hint = f"; choose one of the bags in it, such as {inside[-1]}" if inside else ""
            raise InputError(f"{self.path}: the folder holds no .mcap, .db3 or .bag file{hint}")
        for name in self._listed_files():
            if not {name, name.removesuffix(".zstd")} & names:
                self.warn(f"{name} is listed in metadata.yaml, but is missing")
        return [self.path / name for name in sorted(names, key=_counting_order)]

    def _listed_files(self) -> list[str]:
        """The files speak for themselves, so the metadata may be absent or damaged."""
        try:
            metadata = read_mapping(self.path / "metadata.yaml")["rosbag2_bagfile_information"]
            return [Path(name).name for name in metadata["relative_file_paths"]]
        except (InputError, KeyError, TypeError):
            return []

    def _read(self, file: Path) -> Iterator[Record]:
        with _opened(file) as stream:
            start = read_at_most(stream, max(map(len, _MAGICS)))
        with _opened(file) as stream:
            if start.startswith(mcap_files.MAGIC):
                yield from mcap_files.read_mcap(stream, lambda why: self.warn(f"{file.name} {why}"))
            elif start.startswith(ros1_files.MAGIC):
                yield from ros1_files.read_ros1(stream)
            elif start.startswith(sqlite_files.MAGIC):
                database = self._database(file, stream)
                yield from sqlite_files.read_sqlite(database, is_copy=database != file)
            elif not start.strip(b"\0") or any(magic.startswith(start) for magic in _MAGICS):
                raise Damaged
            else:
                raise InputError(
                    "this is not a bag: neither MCAP, nor SQLite, nor ROS 1's format 2"
                )

    def _database(self, file: Path, stream: BinaryIO) -> Path:
        needs_copy = _is_compressed(file) or sqlite_files.write_ahead_log(file).is_file()
        if needs_copy and file not in self._copies:
            folder = self._cleanup.enter_context(tempfile.TemporaryDirectory())
            self._copies[file] = Path(folder, "copy.db3")
            sqlite_files.copy_database(stream, file, self._copies[file])
        return self._copies.get(file, file)


def _is_compressed(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(len(ZSTD_MAGIC)) == ZSTD_MAGIC


def _opened(file: Path) -> BinaryIO:
    return cast(BinaryIO, zstd.open(file)) if _is_compressed(file) else file.open("rb")


def _counting_order(name: str) -> str:
    """So that part 10 comes after part 9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
