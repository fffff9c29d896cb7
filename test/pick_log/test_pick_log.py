"""The log keeps what it is told, through kills, full disks and other people's files."""

import json
import resource
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from logged_picks import NOON, begin, pick

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.pick_log.reader import Scope, read_log
from bin_picking.pick_log.writer import PICTURES_KEPT, PickLog, default_log_path


@pytest.fixture
def log(tmp_path):
    with PickLog(tmp_path / "new folder" / "picks ?#%20.sqlite") as log:
        yield log


def rows(path, sql="SELECT id, code FROM attempts"):
    with read_log(path) as reader:
        return reader.query(sql).fetchall()


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def written(log):
    return Path(f"{log.path}-wal").stat().st_size


def test_an_attempt_is_unknown_until_it_is_finished(log):
    pose = pose_from_rpy((0.1, 0.2, 0.3), (0, 0, np.pi / 2))
    id = begin(log, base_T_grasp=pose, id="g3", probability=np.float32(0.25))
    assert rows(log.path) == [(id, "unknown")]
    log.finish(id, "dropped", "Lost \udcff.", {"pick": np.float32(1.5), "place": np.nan})
    columns = "code, message, seconds, recipe, method, grasp_id, probability, scan_id"
    assert rows(log.path, f"SELECT {columns} FROM attempts") == [
        ("dropped", "Lost \\udcff.", '{"pick":1.5}', "bolts", "cad", "g3", 0.25, 7)
    ]
    stored = rows(log.path, "SELECT x, y, z, qx, qy, qz, qw FROM attempts")[0]
    assert stored == pytest.approx((0.1, 0.2, 0.3, 0, 0, 0.5**0.5, 0.5**0.5))


def test_a_hundred_kills_lose_and_corrupt_nothing():
    command = [sys.executable, "-m", "bin_picking", "experiment", "log", "--json"]
    command += ["--kills", "100", "--comparisons", "0", "--attempts", "0"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (found["kills"], found["lost"], found["corrupt"]) == (100, 0, 0)
    assert found["finished"] and found["unknown"]


def test_a_call_that_met_a_full_disk_works_once_there_is_room(log):
    id = begin(log)
    with files_limited_to(1000):
        for write in (lambda: log.finish(id, "dropped", "", {}), lambda: begin(log)):
            with pytest.raises(CellError, match="make room") as caught:
                write()
            assert caught.value.code == "disk_full"
    assert rows(log.path) == [(1, "unknown")]
    log.finish(id, "dropped", "", {})
    pick(log)
    assert rows(log.path) == [(1, "dropped"), (2, "ok")]


def test_a_picture_that_does_not_fit_does_not_cost_the_outcome(log):
    id = begin(log)
    with files_limited_to(written(log) + 20_000):
        log.finish(id, "dropped", "", {}, picture=bytes(200_000))
    assert rows(log.path) == [(1, "dropped")]
    assert not rows(log.path, "SELECT * FROM pictures")


@pytest.mark.parametrize("room", [0, 5000, 20_000])
def test_a_log_whose_creation_met_a_full_disk_can_be_created_later(tmp_path, room):
    with files_limited_to(room), pytest.raises(CellError) as caught:
        PickLog(tmp_path / "log")
    assert caught.value.code == "disk_full"
    with PickLog(tmp_path / "log") as log:
        pick(log)
    assert rows(log.path) == [(1, "ok")]


def test_another_failure_to_write_has_another_code(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CellError) as caught:
        PickLog(tmp_path / "file" / "log")
    assert caught.value.code == "log_unwritable"


def _foreign_database(path):
    with closing(sqlite3.connect(path)) as other:
        other.executescript("PRAGMA journal_mode = WAL; CREATE TABLE attempts (id)")


def _later_log(path):
    PickLog(path).close()
    with closing(sqlite3.connect(path)) as other:
        other.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda path: path.write_text("id,code\n1,ok\n" * 100), "not a pick log"),
        (lambda path: path.write_text("x"), "not a pick log"),
        (_foreign_database, "not a pick log"),
        (_later_log, "version 2"),
    ],
)
def test_another_file_is_refused_untouched(tmp_path, make, complaint):
    make(path := tmp_path / "other")
    before = path.read_bytes()
    for use in (PickLog, rows):
        with pytest.raises(InputError, match=complaint):
            use(path)
    assert [*tmp_path.iterdir()] == [path] and path.read_bytes() == before


def test_a_missing_or_cut_log_is_bad_input(log, tmp_path):
    log.close()
    (tmp_path / "cut").write_bytes(log.path.read_bytes()[:5000])
    for name in ("absent", "cut", "new folder"):
        with pytest.raises(InputError, match=name):
            rows(tmp_path / name)
    assert not (tmp_path / "absent").exists()


def test_a_log_that_is_moved_away_keeps_its_attempts_and_a_new_one_begins(log):
    with PickLog(log.path) as other:
        pick(log, "dropped")
        under_way = begin(other)
        archive = log.path.rename(log.path.with_name("archive"))
        pick(log)
        other.finish(under_way, "grip_empty", "", {})
    assert (rows(archive), rows(log.path)) == ([(1, "dropped"), (2, "grip_empty")], [(1, "ok")])
    with read_log(archive) as old, read_log(log.path) as new:
        assert old.identity != new.identity


def test_threads_and_cells_share_a_log_while_a_reader_sees_one_moment(log):
    pick(log)
    with read_log(log.path) as reader, PickLog(log.path) as other, ThreadPoolExecutor(4) as pool:
        [*pool.map(lambda one: one.finish(begin(one), "ok", "", {}), [log, other] * 20)]
        assert reader.query("SELECT count(*) FROM attempts").fetchone() == (1,)
    assert rows(log.path) == [(id, "ok") for id in range(1, 42)]


def test_only_the_latest_pictures_of_each_failure_are_kept(log):
    rare = pick(log, "dropped", picture=b"rare")
    common = [pick(log, "grip_empty", picture=b"common") for _ in range(PICTURES_KEPT + 3)]
    pick(log, "ok", picture=b"fine")
    kept = [id for (id,) in rows(log.path, "SELECT attempt FROM pictures")]
    assert kept == [rare, *common[3:]]


def test_training_gets_only_what_says_something_of_a_grasp(log):
    for number, code in enumerate(("ok", "stopped", "grip_empty", "set_aside", "dropped")):
        pick(log, code, features=np.array([number, 0.5]), at=NOON + number)
    begin(log, features=np.zeros(2))
    pick(log, features=np.zeros(3), feature_set="f-2", recipe="nuts")
    pick(log)
    with read_log(log.path) as reader:
        assert [*reader.feature_sets().items()] == [("f-2", 1), ("f-1", 3)]
        assert reader.feature_sets(Scope(since=NOON + 2, until=NOON + 4)) == {"f-1": 1}
        assert not reader.feature_sets(Scope(recipe="nuts' OR '1"))


def test_batches_count_each_attempt_once_also_one_that_was_under_way(log):
    for grasp, code in zip(
        ["a", "a", "a", "b", ""], ["ok", "wrong_grip", "stopped", "ok", "ok"], strict=True
    ):
        pick(log, code, id=grasp)
    pick(log, id="a", recipe="nuts")
    under_way = begin(log, id="b")
    with read_log(log.path) as reader:
        first = reader.grasp_counts("bolts")
        assert first.counts == {"a": (1, 2), "b": (1, 1)} and first.pending == (under_way,)
        assert reader.grasp_counts("nuts").counts == {"a": (1, 1)}
    pick(log, id="a")  # By another cell with a recipe of the same name.
    with read_log(log.path) as reader:
        second = reader.grasp_counts("bolts", first.last, first.pending)
        assert second.counts == {"a": (1, 1)}
    log.finish(under_way, "grip_empty", "", {})
    with read_log(log.path) as reader:
        assert reader.grasp_counts("bolts", *second[1:]) == ({"b": (0, 1)}, second.last, ())


def test_a_run_holds_only_the_picks_that_were_drawn_at_random(log):
    pick(log, "dropped")
    for policy, code in (("new", "ok"), ("bolts", "stopped"), ("bolts", "ok"), ("new", "dropped")):
        pick(log, code, policy=policy, against="new")
    pick(log, against="newer")
    with read_log(log.path) as reader:
        latest, run = reader.runs()
    assert (latest.against, latest.both_picked) == ("newer", False)
    assert run.by_against.tolist() == [True, False, True]
    assert run.succeeded.tolist() == [True, True, False]


def test_the_default_log_is_in_the_state_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert default_log_path() == tmp_path / "bin_picking" / "picks.sqlite"
    monkeypatch.setenv("XDG_STATE_HOME", "")
    assert default_log_path() == Path.home() / ".local/state/bin_picking/picks.sqlite"
