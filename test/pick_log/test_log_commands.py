"""`compare`, `export`, and the options that they share with `report`."""

import csv
import io
import json

import numpy as np
import pytest
import yaml
from logged_picks import NOON, begin, pick, run_against

from bin_picking.cli.main import main
from bin_picking.io.resources import find_config
from bin_picking.pick_log.writer import PickLog, default_log_path


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with PickLog(default_log_path()) as log:
        yield log


def exported(capsys, *options):
    assert main(["export", *options]) == 0
    return [*csv.DictReader(io.StringIO(capsys.readouterr().out, newline=""))]


def test_compare_takes_the_papers_counts(capsys):
    assert main(["compare", "234/449", "298/469", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [*found] == ["rates", "intervals", "z", "p"]
    assert (found["rates"], round(found["z"], 5)) == ([234 / 449, 298 / 469], -3.50498)
    assert main(["compare", "896/1137", "937/1119"]) == 0
    text = capsys.readouterr().out
    assert "z = -3.00056" in text and "challenger succeeds more often, by 4.9 points" in text


def test_compare_warns_of_too_few_picks(capsys):
    assert main(["compare", "5/5", "5/5", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "Too few picks" in err and json.loads(out)["warnings"]


def test_compare_reads_the_same_from_a_running_log(log, capsys):
    for _ in range(30):
        pick(log, "dropped")  # Before the run.
    run_against(log, (234, 449), (298, 469))
    begin(log, against="learned")
    assert main(["compare", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["policies"], round(found["z"], 5)) == (["bolts", "learned"], -3.50498)
    assert found["counts"] == [[234, 449], [298, 469]] and found["autocorrelation"]["p"] > 0.05
    assert main(["compare", str(log.path)]) == 0
    assert "learned succeeds more often, by 11.4 points" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("compare 1/2", "two counts"),
        ("compare 1/2 1/2 1/2", "two counts"),
        ("compare 3/2 1/2", "no more successes"),
        ("compare 0/0 1/2", "at least one attempt"),
        ("compare 1.5/2 1/2", "whole numbers"),
        ("compare 1/2 1/2 --recipe bolts", "not with counts"),
        ("compare", "no A/B run"),
        ("compare absent.sqlite", "no pick log"),
        ("export --recipe nuts", "it has ['bolts']"),
        ("export --recipe \udcff", "no recipe"),
        ("export --since yesterday", "not a time"),
        ("export --since 2026-03-02 --until 2026-03-01", "before --until"),
        ("export --out picks.sqlite", "end in .csv"),
        ("export --out link.csv", "is an input"),
        ("report --out bin_picking/picks.sqlite", "is an input"),
        ("report --out bin_picking/picks.sqlite/report.html", "cannot be written"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(log, tmp_path, capsys, arguments, complaint):
    pick(log)
    (tmp_path / "link.csv").symlink_to(log.path)
    before = sorted(tmp_path.rglob("*"))
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert not out and complaint in err and err.count("\n") == 1
    assert sorted(tmp_path.rglob("*")) == before and len(exported(capsys)) == 1


def test_export_has_a_row_for_every_attempt(log, capsys):
    pick(log, id="g1", probability=0.75, features=np.array([-1.5, 0.1]))
    pick(log, "dropped", at=NOON + 3600, seconds={"look": 0.5}, recipe="nuts")
    begin(log)
    first, second, third = exported(capsys, "--features")
    assert (
        first.items()
        >= {
            "began": "2026-03-02T12:00:00.000+00:00",
            "grasp_id": "g1",
            "probability": "0.75",
            "seconds_pick": "4.0",
            "seconds_look": "",
            "features": "[-1.5 0.1]",
        }.items()
    )
    assert [row["success"] for row in (first, second, third)] == ["1", "0", ""]
    assert (second["seconds_look"], third["code"], third["ended"]) == ("0.5", "unknown", "")
    assert [row["id"] for row in exported(capsys, "--recipe", "nuts")] == ["2"]
    assert [row["id"] for row in exported(capsys, "--until", "2026-03-02T14:00+01:00")] == ["1"]


def test_export_keeps_text_as_text(log, tmp_path):
    guarded = ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\tx", "007", "1e5", "3-4", "TRUE", "'a"]
    plain = ['Ø8, "long"\nbolt', "M8-20", "03-PANEL2", "ねじ"]
    for text in guarded + plain:
        pick(log, part=text, message=text)
    assert main(["export", "--out", "out/picks.csv"]) == 0
    with (tmp_path / "out/picks.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [(row["part"], row["message"]) for row in csv.DictReader(file)]
    assert rows == [(text, text) for text in [f"'{text}" for text in guarded] + plain]


def test_the_cell_file_names_the_log(log, tmp_path, capsys):
    cell = yaml.safe_load(find_config("cells", "scara").read_text()) | {"log": "own.sqlite"}
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(cell))
    with PickLog(tmp_path / "own.sqlite") as own:
        pick(own, recipe="default")
    assert [row["recipe"] for row in exported(capsys, "--cell", "cell.yaml")] == ["default"]
