import resource
import signal
import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest
from scipy.stats import binomtest
from toy_cell import ToyCell

from bin_picking.errors import InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping, validate
from bin_picking.pick_log.writer import PickLog
from bin_picking.settings.cell import CellConfig
from bin_picking.tasks.control import Control
from bin_picking.tasks.journal import Journal


def cell_with(**recipes):
    path = find_config("cells", "scara")
    cell = read_mapping(path)
    cell["recipes"] = {name: cell["recipes"]["default"] | keys for name, keys in recipes.items()}
    return validate(CellConfig, cell, path)


@pytest.fixture
def log(tmp_path):
    with PickLog(tmp_path / "picks.sqlite") as log:
        yield log


def journal_of(log, config):
    rng = np.random.default_rng(0)
    return Journal(lambda: log, config, "a", load_gripper("parallel"), rng)


def column(log, name):
    with closing(sqlite3.connect(log.path)) as connection:
        return [row[0] for row in connection.execute(f"SELECT {name} FROM attempts ORDER BY id")]


@contextmanager
def room_on_disk():
    """Gives a switch. While it is off, no file of this process can be written."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        yield lambda on: resource.setrlimit(resource.RLIMIT_FSIZE, limits if on else (0, limits[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_an_attempt_is_on_the_disk_as_unknown_before_the_arm_moves(log):
    cell, seen = ToyCell({0.1: 1}), []
    pick = cell.pick
    cell.pick = lambda *args: (seen.append(column(log, "code")), pick(*args))[1]
    cell.run(journal=journal_of(log, cell_with(a={})))
    assert seen == [["unknown"], ["grip_empty", "unknown"]]
    assert column(log, "code") == ["grip_empty", "ok"]
    assert column(log, "scan_id") == [1, 2]


@pytest.mark.parametrize("fills_during", ["plan", "place"])
def test_a_full_disk_pauses_the_cell_and_loses_nothing(log, fills_during):
    cell, control, paused_with = ToyCell({0.1: 0}), Control(), []

    def on_stage(stage):
        if stage == fills_during and not paused_with:
            switch(False)
        elif stage == "disk_full":
            paused_with.append((control.paused, len(cell.tried)))
            switch(len(paused_with) == 2)  # The operator first resumes without making room.
            control.resume()

    journal = journal_of(log, cell_with(a={}))
    with room_on_disk() as switch:
        summary = cell.run(journal=journal, control=control, on_stage=on_stage, max_attempts=1)
    assert paused_with == [(True, int(fills_during == "place"))] * 2
    assert (summary.reason.code, column(log, "code")) == ("limit_reached", ["ok"])


def test_an_ab_run_draws_fairly_and_logs_the_policy_that_saw_the_scan(log):
    journal = journal_of(log, cell_with(a={"against": "b"}, b={"method": "planar"}))
    cell, scanned_by = ToyCell({x / 10: 0 for x in range(100)}), {}
    find = cell.find
    cell.find = lambda scan: (scanned_by.update({scan.id: journal.policy}), find(scan))[1]
    cell.run(journal=journal)
    policies = column(log, "policy")
    assert policies == [scanned_by[scan] for scan in column(log, "scan_id")]
    assert policies == [attempt.policy for attempt in cell.attempts]
    assert binomtest(policies.count("b"), 100).pvalue > 0.01
    assert set(column(log, "recipe")) == {"a"}


@pytest.mark.parametrize(
    ("recipes", "words"),
    [
        ({"a": {"against": "a"}}, "the other recipes are none"),
        ({"a": {"against": "b"}, "b": {"gripper": "vacuum"}}, "not in gripper"),
        ({"a": {"method": "cad"}}, "cad.mesh"),
        ({"a": {"views": {}}}, "camera.mount: wrist"),
    ],
)
def test_recipes_that_cannot_work_are_refused(recipes, words):
    with pytest.raises(InputError, match=words):
        cell_with(**recipes)
