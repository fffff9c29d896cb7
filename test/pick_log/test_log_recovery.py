"""People treat the log as one file: they copy it, move it, and put a backup over it."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest
from logged_picks import begin, pick

from bin_picking.pick_log.reader import read_log
from bin_picking.pick_log.writer import PickLog


def count(path):
    with read_log(path) as reader:
        assert reader.query("PRAGMA integrity_check").fetchone() == ("ok",)
        return reader.query("SELECT count(*) FROM attempts WHERE code = 'ok'").fetchone()[0]


def crash_after(path, attempts):
    """A reader keeps the attempts in the write-ahead log, as a long export would."""
    if (child := os.fork()) == 0:
        log, reader = PickLog(path), sqlite3.connect(path)
        reader.execute("BEGIN").execute("SELECT * FROM attempts")
        for _ in range(attempts):
            pick(log)
        begin(log)
        os.kill(os.getpid(), signal.SIGKILL)
    os.waitpid(child, 0)


def test_between_attempts_a_copy_of_the_one_file_holds_them_all(tmp_path):
    with PickLog(tmp_path / "cell" / "log") as log:
        for done in (1, 2, 3):
            pick(log)
            assert count(shutil.copy(log.path, tmp_path / "copy")) == done
    assert [*log.path.parent.iterdir()] == [log.path]


def test_a_log_that_is_moved_after_a_crash_gets_its_attempts(tmp_path):
    crash_after(tmp_path / "log", 60)
    archive = (tmp_path / "log").rename(tmp_path / "archive")
    with PickLog(tmp_path / "log") as log:
        pick(log)
    assert (count(archive), count(log.path)) == (60, 1)


@pytest.mark.parametrize("restore", [shutil.copyfile, os.replace])
def test_a_backup_that_is_put_over_a_crashed_log_destroys_nothing(tmp_path, restore):
    with PickLog(tmp_path / "log") as log:
        pick(log)
    shutil.copy(log.path, tmp_path / "backup")
    with PickLog(log.path) as again:
        pick(again)
    crash_after(log.path, 5)
    restore(tmp_path / "backup", log.path)
    PickLog(log.path).close()
    assert count(log.path) == 1
    (kept,) = (path for path in tmp_path.glob("*.recovered-*"))
    assert count(kept) >= 5


def test_a_write_ahead_log_without_its_file_is_neither_deleted_nor_applied(tmp_path):
    PickLog(tmp_path / "old").close()
    with closing(sqlite3.connect(tmp_path / "old", isolation_level=None)) as connection:
        connection.execute("UPDATE log SET identity = 'another'")
        ahead = (tmp_path / "old-wal").read_bytes()
    (tmp_path / "log-wal").write_bytes(ahead)
    with PickLog(tmp_path / "log") as log:
        pick(log)
    assert count(log.path) == 1
    assert [path.read_bytes() for path in tmp_path.glob("*.orphaned-*")] == [ahead]
