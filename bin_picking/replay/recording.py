"""What becomes of the recorder's messages: a bag of the run, and one for each failed pick."""

import contextlib
import errno
import itertools
import re
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.io.bags.message_types import decode
from bin_picking.io.bags.records import Record
from bin_picking.io.bags.writer import BagWriter
from bin_picking.outcomes import AS_ASKED, ENDINGS, Code
from bin_picking.replay.carried_cell import CellFiles, Snapshot, mark_mid_run, write_snapshot
from bin_picking.replay.rolling_buffer import Entry, Failure, RollingBuffer
from bin_picking.settings.cell import CellConfig
from bin_picking.settings.recording import RecordingConfig

_NO_FAILURE = (Code.OK, Code.STOPPED)
_PARTS_LEFT = ENDINGS.keys() - {*AS_ASKED, Code.STOPPED, Code.TRAY_FULL}


class Recording:
    """A fault of the disk never raises once it has begun: the cell matters more than its bags.

    `problem` then says what was lost. `bag` names the run's bag, in place of `config.everything`.
    """

    def __init__(
        self,
        cell: CellConfig,
        config: RecordingConfig,
        bag: Path | None,
        say: Callable[[str], None],
    ) -> None:
        self.problem, self.saved = "", 0
        self._config, self._say, self.files = config, say, CellFiles(cell)
        self._buffer = (
            RollingBuffer(config.scans_before, config.scans_after) if config.failures else None
        )
        self._run: _CellBag | None = None
        self._first_scan: int | None = None
        self._unsaved_scan: int | None = None  # The latest, unless an ending has saved it.
        try:
            if config.failures or config.everything:
                Path(config.folder).mkdir(parents=True, exist_ok=True)
            if bag or config.everything:
                self._run = _CellBag(
                    bag or self._new_folder(time.time_ns(), "run"), self.files.snapshot()
                )
                say(f"Recording to {self._run.folder}.")
        except OSError as error:
            raise InputError(f"cannot record to {error.filename}: {error.strerror}") from None

    def add(self, record: Record, latched: bool = False) -> None:
        entry = self._examine(record, latched)
        if self._buffer:
            self._buffer.add(entry)
        if self._run:
            with self._guarding(self._run):
                self._run.write(entry)

    def tick(self, now: int) -> None:
        """Call it about once a second, which bounds what a killed recorder loses."""
        if self._run:
            with self._guarding(self._run):
                self._run.flush()
                self._check_room(self._run.folder)
        self._save_failures(now)

    def close(self) -> None:
        self._save_failures(None)
        if self._run:
            with self._guarding(self._run):
                self._run.close()
            self._run = None

    def _examine(self, record: Record, latched: bool) -> Entry:
        package, _, kind = record.channel.type.rpartition("/")
        if package != "bin_picking/msg":
            return Entry(record, latched)
        message = decode(record)
        if kind == "Scan":
            if self._first_scan is None:
                self._first_scan = message.id
            self._unsaved_scan = message.id
            return Entry(record, latched, message.id, self.files.snapshot())
        if self._buffer and kind == "Attempt" and message.outcome.code not in _NO_FAILURE:
            self._buffer.note(Failure(message.scan_id, message.outcome.code, record.time))
        if self._buffer and kind == "CellStatus" and message.ending.code:
            if self._unsaved_scan is not None and message.ending.code in _PARTS_LEFT:
                self._buffer.note(Failure(self._unsaved_scan, message.ending.code, record.time))
            self._unsaved_scan = None
        scan_id = message.scan.id if kind == "Scene" else getattr(message, "scan_id", None)
        return Entry(record, latched, scan_id)

    def _save_failures(self, now: int | None) -> None:
        for failure, entries in self._buffer.due(now) if self._buffer else ():
            files = next((entry.files for entry in entries if entry.files), None)
            try:
                self._check_room(Path(self._config.folder))
                folder = self._new_folder(failure.time, f"scan-{failure.scan_id}-{failure.code}")
                with contextlib.closing(_CellBag(folder, files or self.files.snapshot())) as bag:
                    if all(entry.scan_id != self._first_scan for entry in entries):
                        mark_mid_run(folder)
                    for entry in entries:
                        bag.write(entry)
            except OSError as error:
                self._lose(f"The bag of a failed pick was not saved: {error.strerror}.")
            else:
                self.saved += 1
                self._say(f"Saved the scans around a failed pick to {folder}.")

    @contextlib.contextmanager
    def _guarding(self, run: "_CellBag") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._run = None
            with contextlib.suppress(OSError, AssertionError):  # Unclosed, it can still be read.
                run.close()
            self._lose(f"Recording to {run.folder} has stopped: {error.strerror}.")

    def _lose(self, problem: str) -> None:
        self.problem = problem
        self._say(problem)

    def _check_room(self, folder: Path) -> None:
        """The pick log may share the disk, and the cell stops when that is full."""
        folder.mkdir(parents=True, exist_ok=True)  # Someone may have cleared the bags away.
        if shutil.disk_usage(folder).free < self._config.keep_free * 1e9:
            reason = f"under {self._config.keep_free:g} GB is free (recording.keep_free)"
            raise OSError(errno.ENOSPC, reason)

    def _new_folder(self, nanoseconds: int, about: str) -> Path:
        when = time.strftime("%Y-%m-%d_%H-%M-%S", time.localtime(nanoseconds // 10**9))
        name = when + "_" + re.sub(r"[^\w-]", "_", about)[:100]
        names = itertools.chain([name], (f"{name}_{n}" for n in itertools.count(2)))
        return next(path for n in names if not (path := Path(self._config.folder, n)).exists())


class _CellBag:
    """A bag that carries the cell's files."""

    def __init__(self, folder: Path, files: Snapshot) -> None:
        writer = self._writer = BagWriter(folder)
        self.folder, self.flush, self.close = folder, writer.flush, writer.close
        self._files = files
        write_snapshot(folder, files, None, 0)

    def write(self, entry: Entry) -> None:
        if entry.files and entry.scan_id is not None:
            write_snapshot(self.folder, entry.files, self._files, entry.scan_id)
            self._files = entry.files
        self._writer.write(entry.record, entry.latched)
