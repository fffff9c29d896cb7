"""`bin-picking train`, from logs and from simulation."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bin_picking.cli.main import main
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.training.forests import Attempts, renew
from bin_picking.pick_log.writer import PickLog
from bin_picking.prediction.features.vector import FEATURE_SET, FEATURES, FREE_OF_SCALE, ON_MAP
from bin_picking.prediction.forest import load_forest
from bin_picking.prediction.scorer import shipped_forest

LANDING = FEATURES.index("most_landing")


def write_log(
    path, count, gripper="parallel", feature_set=FEATURE_SET, worst=0.6, seed=0, on_map=0.0
):
    """A pick fails if its finger lands high. The bin is refilled after every twelve."""
    rng = np.random.default_rng(seed)
    with PickLog(path) as log:
        for _ in range(count):
            features = np.zeros(len(FEATURES), np.float32)
            features[ON_MAP] = features[FREE_OF_SCALE] = on_map
            features[LANDING] = rng.random()
            grasp = Grasp(np.eye(4), 0.03, 0.5, (0, 0), "test", features=features)
            names = {"recipe": "r", "policy": "r", "part": None, "gripper": gripper}
            id = log.begin(**names, scan_id=0, grasp=grasp, feature_set=feature_set)
            log.finish(id, "ok" if features[LANDING] < worst else "grip_empty", "", {})
    edit(path, "UPDATE attempts SET began = 5 * id + 300 * ((id - 1) / 12)")
    return str(path)


def edit(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def test_a_forest_is_learned_from_one_grippers_finished_attempts(tmp_path, capsys):
    log, out = write_log(tmp_path / "log", 50), tmp_path / "forest.npz"
    write_log(log, 5, gripper="vacuum")
    write_log(log, 5, feature_set="older")
    edit(log, "UPDATE attempts SET code = 'stopped' WHERE id IN (49, 50)")
    assert main(["train", log, "--out", str(out)]) == 2
    assert "parallel, vacuum" in capsys.readouterr().err

    anew = ["--gripper", "parallel", "--configuration", "default"]
    assert main(["train", log, *anew, "--out", str(out), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["attempts"], figures["split"]) == (48, "piles")
    assert [point["attempts"] for point in figures["curve"]] == [10, 20, 36]
    assert figures["held_out"]["f"] >= 0.9 > figures["always_yes"]["f"]
    rows = np.zeros((2, len(FEATURES)), np.float32)
    rows[:, LANDING] = 0.1, 0.9
    assert load_forest(out, load_gripper("parallel")).probabilities(rows) == pytest.approx([1, 0])


@pytest.mark.parametrize(("on_map", "configuration"), [(0.0, "refined"), (np.nan, "default")])
def test_a_log_refines_the_shipped_forest_unless_it_lacks_the_height_map(
    tmp_path, capsys, on_map, configuration
):
    log, out = write_log(tmp_path / "log", 30, on_map=on_map), tmp_path / "forest.npz"
    write_log(log, 30)
    assert main(["train", log, "--out", str(out), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["attempts"], figures["configuration"]) == (60, configuration)
    rows = np.zeros((2, len(FEATURES)), np.float32)
    rows[:, LANDING] = 0.1, 0.9
    low, high = load_forest(out, load_gripper("parallel")).probabilities(rows)
    assert low > 0.7 > 0.3 > high


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        ({"count": 5}, [], "too few"),
        ({"count": 0}, [], "no attempts"),
        ({"count": 20, "worst": 2}, [], "all 20 attempts succeeded"),
        ({"count": 2, "feature_set": "older"}, [], "its features are 'older'"),
        ({"count": 2}, ["--gripper", "vacuum"], "only with parallel"),
        ({"count": 2}, ["--simulate"], "reads no log"),
        ({"count": 2}, ["--piles", "3"], "goes with --simulate"),
        ({"count": 2}, ["--latest", "0"], "--latest must be"),
        ({"count": 2}, ["--out", "/no/such/folder/forest.npz"], "cannot be written"),
        ({"count": 2}, ["--out", "picks.sqlite"], "must end in .npz"),
    ],
)
def test_bad_input_leaves_the_old_model(tmp_path, capsys, log, options, words):
    out = tmp_path / "forest.npz"
    shipped_forest(load_gripper("parallel")).save(out)
    in_use = out.read_bytes()
    assert main(["train", write_log(tmp_path / "log", **log), "--out", str(out), *options]) == 2
    assert words in capsys.readouterr().err
    assert out.read_bytes() == in_use


def test_only_a_better_forest_replaces_one_and_the_old_one_is_kept(tmp_path, capsys):
    log, out = write_log(tmp_path / "log", 60), tmp_path / "forest.npz"

    def train(log, configuration):
        options = ["--out", str(out), "--configuration", configuration, "--json"]
        assert main(["train", log, *options]) == 0
        return json.loads(capsys.readouterr().out)

    assert train(log, "harada")["kept"] is None  # Its features do not tell the failures.
    blind = out.read_bytes()
    again = train(log, "default")
    assert (again["written"], again["against_old"], out.read_bytes()) == (False, None, blind)

    better = train(write_log(log, 20, seed=1), "default")
    assert better["written"] and better["against_old"]["attempts"] == 10
    assert Path(better["kept"]).read_bytes() == blind != (good := out.read_bytes())

    worse = train(write_log(tmp_path / "other", 60, seed=2), "harada")
    assert worse["against_old"]["new"] > 0.15 > worse["against_old"]["old"]
    assert not worse["written"] and out.read_bytes() == good


@pytest.mark.parametrize("kind", ["depth", "another hand's forest"])
def test_what_cannot_be_compared_is_not_replaced(tmp_path, capsys, kind):
    out = tmp_path / "old.npz"
    if kind == "depth":
        np.savez(out, depth=np.ones((4, 4)))
    else:
        shipped_forest(load_gripper("vacuum")).save(out)
    before = out.read_bytes()
    assert main(["train", write_log(tmp_path / "log", 24), "--out", str(out)]) == 2
    assert "old.npz" in capsys.readouterr().err and out.read_bytes() == before


def test_a_copied_or_damaged_log_is_refused(tmp_path, capsys):
    log, out = write_log(tmp_path / "log", 3), ["--out", str(tmp_path / "forest.npz")]
    assert main(["train", log, str(shutil.copy(log, tmp_path / "copy")), *out]) == 2
    assert "a copy of it" in capsys.readouterr().err
    edit(log, "UPDATE features SET vector = x'0000' WHERE attempt = 2")
    assert main(["train", log, *out]) == 2
    assert "damaged features" in capsys.readouterr().err


def test_a_forest_is_learned_in_simulation(tmp_path, capsys):
    out = tmp_path / "forest.npz"
    options = [
        "--simulate",
        "--method",
        "graspability",
        "--part",
        "bent-sheet",
        "--count",
        "6",
        "--piles",
        "2",
    ]
    assert main(["train", *options, "--configuration", "harada", "--out", str(out)]) == 0
    assert "simulated attempts succeeded" in capsys.readouterr().out
    forest = load_forest(out, load_gripper("parallel"))
    assert (len(forest.features), len(forest.trees.roots)) == (25, 200)


def test_a_forest_of_features_in_metres_is_carried_on_in_units_of_the_hand():
    gripper, rng = load_gripper("parallel"), np.random.default_rng(0)
    shipped = shipped_forest(gripper)
    old = replace(shipped, features=tuple(one.removeprefix("scaled_") for one in shipped.features))
    features = np.zeros((60, len(FEATURES)), np.float32)
    features[:, FREE_OF_SCALE] = rng.random(features[:, FREE_OF_SCALE].shape)
    attempts = Attempts(features, rng.random(60) < 0.5, np.arange(60))
    renewed, direct = (renew(one, attempts, gripper) for one in (old, shipped))
    assert renewed.features == shipped.features != old.features
    np.testing.assert_array_equal(renewed.votes(features), direct.votes(features))
