import json
import os
from pathlib import Path

import pytest
import yaml
from known_blocks import block_database
from logged_picks import begin, pick

from bin_picking.cli.main import main
from bin_picking.grasping.cad.database import load_database
from bin_picking.grasping.cad.grasp_file import write_grasp_file
from bin_picking.io.resources import find_config
from bin_picking.pick_log.writer import PickLog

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


def test_two_cells_that_share_a_log_and_a_database_are_both_counted(ids, command, capsys):
    cell = yaml.safe_load(Path("cell.yaml").read_text())
    second = cell | {"recipes": {"theirs": cell["recipes"]["one"]}}
    Path("second.yaml").write_text(yaml.safe_dump(second))
    record(ids[0], "ok ok ok", recipe="theirs")
    record(ids[0], "dropped")
    assert command("update")["attempts"] == 1
    for attempts in (3, 0):
        assert main(["priorities", "update", "--cell", "second.yaml", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["attempts"] == attempts
    assert load_database(FILE).counts[0].tolist() == [4, 3]


@pytest.mark.parametrize("line", ["- {{id: {}, priority: ", "    {}: {{priority: "])
def test_a_priority_that_is_set_by_hand_holds_until_it_is_changed_back(ids, command, line):
    record(ids[0], "ok ok")
    command("update --estimator mean")
    head = line.format(ids[0])
    (original,) = (one for one in FILE.read_text().splitlines() if one.startswith(head))
    edited = f"{head}0.05,{original.removeprefix(head).partition(',')[2]}  # It scratches."
    FILE.write_bytes(FILE.read_text().replace(original, edited).replace("\n", "\r\n").encode())
    for words in ("show", "update --estimator mean", "roll-back", "roll-back --to 2"):
        record(ids[0], "ok")
        command(words)
        assert load_database(FILE).priorities[0] == 0.05
        text = FILE.read_bytes().decode()
        (kept,) = (one for one in text.split("\r\n") if one.startswith(head))
        assert kept.endswith("  # It scratches.") and "\n" not in text.replace("\r\n", "")
    FILE.write_text(
        text.replace(
            f"{head}0.05", original.partition(",")[0] if "id:" not in head else f"{head}0.9"
        )
    )
    assert load_database(FILE).priorities[0] == 1
