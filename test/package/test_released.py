"""What users stored with a release opens whole, and no command writes over it by mistake."""

import csv
import json
import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from bin_picking.checkout.prices import read_prices
from bin_picking.checkout.receipts import Receipt
from bin_picking.cli.main import main
from bin_picking.grasping.cad.database import load_database
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.outputs import SUMMARY, check_output
from bin_picking.lab.training.logged_attempts import logged_attempts
from bin_picking.pick_log.reader import Scope, read_log
from bin_picking.pick_log.writer import PickLog
from bin_picking.prediction.forest import load_forest


@pytest.fixture(autouse=True)
def _in_a_copy(shared_data, tmp_path, monkeypatch):
    source = shared_data.parent / "released" / "0cf19bd"
    monkeypatch.chdir(shutil.copytree(source, tmp_path / "copy", copy_function=shutil.copyfile))


@pytest.fixture
def command(capsys):
    def run(words, statuses=(0,)):
        assert main([*words.split(), "--json"]) in statuses
        return json.loads(capsys.readouterr().out.splitlines()[-1])

    return run


@pytest.mark.parametrize("cell", ["cell.yaml", "with-forests.yaml"])
def test_cell_and_gripper_files(cell):
    assert main(["doctor", "--cell", cell, "--offline"]) == 0


@pytest.mark.parametrize(
    ("name", "hand"), [("forest-v1", "parallel"), ("forest-v2", "gripper.yaml")]
)
def test_forests(name, hand):
    forest = load_forest(Path(f"{name}.npz"), load_gripper(hand))
    with np.load(f"{name}.npz") as stored:
        assert all(np.array_equal(stored[key], one) for key, one in forest.trees._asdict().items())


def test_calibration_samples(capsys):
    assert main(["calibrate", "solve", "samples"]) == 0
    assert "[-0.006274, 0.078553, 0.01304" in capsys.readouterr().out


def test_a_database_keeps_its_counts_and_history(command):
    shown = command("priorities show --cell cell.yaml")
    totals = [sum(one[key] for one in shown["grasps"]) for key in ("successes", "attempts")]
    assert (shown["revision"], totals, len(shown["history"])) == (2, [22, 26], 2)
    assert {one["id"]: one["priority"] for one in shown["grasps"]}["g470b8d70"] == 0.9692
    assert command("priorities update --cell cell.yaml")["written"] is False
    assert command("priorities roll-back --cell cell.yaml")["revision"] == 1
    assert command("priorities update --cell cell.yaml")["attempts"] < 26
    assert load_database(Path("block.yaml")).counts.sum(axis=0).tolist() == [26, 22]


@pytest.mark.parametrize("old", ["id: g470b8d70, priority: 0.9", "g470b8d70: {priority: 0.9692"])
def test_a_priority_that_is_edited_in_a_released_database_takes_effect(command, old):
    file = Path("block.yaml")
    file.write_text(file.read_text().replace(old, old.rpartition(" ")[0] + " 0.05"))
    for words in ("show", "update --estimator mean", "roll-back"):
        command(f"priorities {words} --cell cell.yaml")
        database = load_database(file)
        assert database.priorities[database.rows["g470b8d70"]] == 0.05


def test_a_log_keeps_its_counts(command):
    report = command("report picks.sqlite --out report.html")
    assert (report["attempts"], report["outcomes"]["ok"]) == (26, 22)
    assert main(["export", "picks.sqlite", "--features", "--out", "picks.csv"]) == 0
    rows = list(csv.DictReader(Path("picks.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 26 and sum(row["success"] == "1" for row in rows) == 22


def test_a_bag_is_compared_with_its_expectation(command):
    summary = command("replay bag", statuses=(0, 1))  # Better perception may change the result.
    assert (summary["against"], summary["frames"], summary["warnings"]) == ("blessed", 1, [])
    assert command("replay bag --bless")["blessed"] and command("replay bag")["same"] == 1


def test_prices_receipts_and_summaries_keep_their_form(tmp_path):
    prices, stored = read_prices(Path("prices.csv")), json.loads(Path("receipt.json").read_text())
    receipt = Receipt(tmp_path, prices, stored["currency"])
    for item in stored["items"]:
        receipt.add(item["code"] or "", item["state"])
    receipt.close(stored["ending"])
    assert json.loads(receipt.path.read_text()) | {"began": ""} == stored | {"began": ""}
    assert Decimal(stored["total"]) > 0 and check_output("demo-summary.json", SUMMARY)


@pytest.mark.parametrize(
    "words",
    [
        "replay bag --junit picks.sqlite",
        "replay bag --junit bag.expected.json",
        "replay bag --bless --expected receipt.json",
        "export picks.sqlite --out prices.csv",
        "report picks.sqlite --out page.html",
        "train picks.sqlite --out depth.npz",
        "database make cell.yaml --model block.obj --force",
        "database draw block.yaml --model block.obj --image samples/001.png",
    ],
)
def test_no_output_replaces_a_file_of_another_kind(words, capsys):
    np.savez("depth.npz", depth=np.ones((4, 4)))
    Path("page.html").write_text("<title>Our plant</title>")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert main(words.split()) == 2 and "would overwrite" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in before} == before


def test_a_released_log_trains_and_takes_a_push_without_losing_an_attempt():
    with read_log(Path("picks.sqlite")) as log:
        before = logged_attempts(log, Scope(), "parallel", 1000)
    with PickLog(Path("picks.sqlite")) as writer:
        writer.add_push("default", 7, np.array([0.4, 0, 0]), np.array([0, 0.02, 0]), "ok", 0.3)
    with read_log(Path("picks.sqlite")) as log:
        assert len(logged_attempts(log, Scope(), "parallel", 1000)) == len(before) > 0
        pushes = log.query("SELECT scan_id, x, dy, probability FROM pushes", Scope()).fetchall()
    assert pushes == [(7, 0.4, 0.02, 0.3)]
