import json
import os
from pathlib import Path

import pytest
import yaml
from known_blocks import block_database
from logged_picks import begin, pick

from bin_picking.cli.main import main
from bin_picking.grasping.database import load_database
from bin_picking.io.grasp_file import write_grasp_file
from bin_picking.io.resources import find_config
from bin_picking.learning.pick_log import PickLog

FILE = Path("grasps.yaml")


@pytest.fixture
def ids(tmp_path, monkeypatch):
    """A cell whose recipes `one` and `two` share a file of three grasps, and `other` has none."""
    monkeypatch.chdir(tmp_path)
    contents = block_database("vacuum").contents
    write_grasp_file(FILE, contents.model_copy(update={"grasps": contents.grasps[:3]}))
    cell = yaml.safe_load(find_config("cells", "scara").read_text())
    plain = cell["recipes"]["default"]
    known = plain | {"cad": {"mesh": "block.stl", "grasps": str(FILE)}}
    cell |= {"recipes": {"one": known, "two": known, "other": plain}, "log": "picks.sqlite"}
    Path("cell.yaml").write_text(yaml.safe_dump(cell, sort_keys=False))
    return block_database("vacuum").ids[:3]


@pytest.fixture
def command(capsys):
    def run(words, status=0):
        assert main(["priorities", *words.split(), "--cell", "cell.yaml", "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def record(id, codes, recipe="one", log="picks.sqlite"):
    with PickLog(Path(log)) as picks:
        for code in codes.split():
            pick(picks, code, recipe=recipe, id=id)


def test_batches_add_up_and_only_a_grasps_own_outcomes_count(ids, command):
    record(ids[0], "ok dropped stopped")
    record(ids[0], "ok grip_empty", recipe="two")
    record(ids[0], "ok ok", recipe="other")
    record("deleted", "ok")
    with PickLog(Path("picks.sqlite")) as log:
        begin(log, "one", id=ids[0])  # The cell crashed.
    assert command("update --estimator mean")["attempts"] == 4
    assert command("update --estimator mean")["written"] is False

    record(ids[0], "ok ok ok ok", log="next.sqlite")
    assert command("update --estimator mean --log next.sqlite")["revision"] == 2
    shown = {one["id"]: one for one in command("show")["grasps"]}
    assert [shown[ids[0]][key] for key in ("priority", "attempts", "first")] == [0.75, 8, 0.9]

    record(ids[0], "dropped")
    command("update --estimator mean --forget")
    assert load_database(FILE).priorities.tolist() == [0, 0.9, 0.9]


def test_the_engineers_edits_survive_updates_and_going_back(ids, command):
    text = FILE.read_text().replace("priority: 0.9", "priority: 0.35", 1)
    text = text.replace("grasps:\n", "grasps:\n  # Près du bord.\n") + "# The last word.\n"
    FILE.write_text(text)
    for codes in ("ok ok", "dropped dropped"):
        record(ids[0], codes)
        command("update --n-crit 2")
        FILE.write_text(FILE.read_text() + f"# After {codes}.\n")
    assert load_database(FILE).priorities[0] == 0.5

    assert command("roll-back")["revision"] == 1 and load_database(FILE).priorities[0] == 1
    assert command("roll-back")["revision"] == 0 and load_database(FILE).priorities[0] == 0.35
    assert "no update to roll back" in command("roll-back", 2)
    assert command("roll-back --to 2")["revision"] == 2 and load_database(FILE).priorities[0] == 0.5
    assert "there are 0, 1, 2" in command("roll-back --to 7", 2)
    assert FILE.read_text().startswith(text)
    assert "# After ok ok." in FILE.read_text() and "# After dropped dropped." in FILE.read_text()


def test_a_bad_batch_can_be_passed_over(ids, command):
    record(ids[0], "dropped dropped dropped")
    command("update")
    command("roll-back")
    record(ids[0], "ok")
    answer = command("update --after 3")
    assert (answer["revision"], answer["attempts"]) == (2, 1)


def test_a_dry_run_or_a_full_disk_changes_nothing(ids, command, monkeypatch):
    record(ids[1], "dropped")
    before = FILE.read_bytes()
    assert command("update --dry-run")["changes"][0]["id"] == ids[1]

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in command("update", 2)
    assert FILE.read_bytes() == before and not [*Path().rglob(".*yaml*")]


def test_what_is_missing_is_named(ids, command):
    assert "no pick log" in command("update", 2)
    assert "database make" in command("show --recipe other", 2)
    assert "--n-crit" in command("update --n-crit 0", 2)
