import json

import pytest
import trimesh

from bin_picking.cli.main import main
from bin_picking.io.files.depth import read_scan
from bin_picking.io.resources import config_dir, find_config
from bin_picking.io.schema import read_mapping
from bin_picking.lab.benchmark.figures import AttemptRecord, BinRecord, PartRecord, summarise


def bench(capsys, *arguments):
    assert main(["bench", "--tuning", "--json", *map(str, arguments)]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_same_seeds_give_the_same_figures_in_parallel(capsys):
    arguments = ("--bins", 2, "--count", 3, "--part", "bolt", "block")
    alone, together = (bench(capsys, *arguments, "--jobs", jobs) for jobs in (1, 2))
    assert {"segment", "grasp", "plan"} <= set(alone.pop("stage_milliseconds"))
    del together["stage_milliseconds"]
    assert alone == together
    assert (alone["cleared"], alone["collisions"], alone["endings"]) == (1.0, 0, {"empty": 2})
    assert list(alone["families"]) == ["bolt", "block"]


@pytest.mark.parametrize(
    "gripper, part",
    [
        ("vacuum", "block"),
        ("jamming", "cylinder"),
        ("three-finger-closing", "ring"),
        ("three-finger-opening", "ring"),
    ],
)
def test_the_other_hands_pick_through_perception_and_planning(capsys, gripper, part):
    figures = bench(capsys, "--bins", 1, "--count", 2, "--gripper", gripper, "--part", part)
    assert figures["successes"] >= 1 and figures["collisions"] == 0


def test_a_thin_part_in_a_high_scan_is_picked_only_by_deepening(capsys):
    cell = [
        "--bins",
        1,
        "--count",
        1,
        "--seed",
        1002,
        "--part",
        "thin-strip",
        "--calibration-error",
        0.0026,
    ]
    assert bench(capsys, *cell, "--without", "deepen")["delivered"] == 0
    figures = bench(capsys, *cell)
    assert (figures["delivered"], figures["collisions"], figures["hard_landings"]) == (1, 0, 0)


def test_a_cup_that_is_told_the_mass_does_not_try_what_it_cannot_lift(capsys, tmp_path):
    (weak := tmp_path / "weak.yaml").write_text(
        "{version: 1, type: vacuum, pad_diameter: 0.01, pressure: 10000}"
    )
    cell = ["--bins", 1, "--count", 1, "--seed", 1000, "--part", "block", "--gripper", weak]
    assert bench(capsys, *cell, "--without", "pushes")["misses"] > 0
    assert bench(capsys, *cell, "--without", "pushes", "--weighed")["attempts"] == 0


def test_a_mesh_is_picked_and_reported_in_a_table(capsys, tmp_path):
    trimesh.creation.cylinder(9, 35, sections=6).export(tmp_path / "spacer.stl")
    mesh = str(tmp_path / "spacer.stl")
    assert main(["bench", "--tuning", "--bins", "1", "--count", "1", "--part", mesh]) == 0
    (row,) = (line for line in capsys.readouterr().out.splitlines() if "spacer" in line)
    assert "1/1" in row


def test_a_part_that_the_hand_cannot_hold_is_set_apart_and_its_scan_kept(capsys, tmp_path):
    figures = bench(
        capsys,
        *[
            "--bins",
            "1",
            "--count",
            "1",
            "--gripper",
            "vacuum",
            "--part",
            "coil-spring",
            "--failures",
        ],
        tmp_path,
    )
    assert (figures["holdable"]["parts"], figures["unholdable"]["parts"]) == (0, 1)
    assert {path.suffix for path in tmp_path.iterdir()} == {".png", ".npz", ".json"}
    assert read_scan(next(tmp_path.glob("*.npz"))).depth.shape == (480, 640)


@pytest.mark.parametrize(
    "arguments, complaint",
    [
        ("--part banana", "nor one of the parts"),
        ("--gripper banana", "shipped grippers"),
        ("--cell banana", "shipped cells"),
        ("--bins 0", "--bins"),
        ("--seed -1", "negative"),
        ("--noise 0.3", "metres"),
        ("--count 9999", "count"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, arguments, complaint):
    assert main(["bench", "--tuning", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line


def test_the_interval_is_wilsons():
    results = ["success"] * 81 + ["miss"] * 15 + ["multiple_pick"] * 4
    attempts = [AttemptRecord("block", True, result, result, False) for result in results]
    parts = [PartRecord("block", True, index < 89) for index in range(100)]
    figures = summarise([BinRecord(0, "empty", parts, attempts, [], 0, {}, 1.0, "embedded")])
    z = 1.959964
    half = z * (0.81 * 0.19 / 100 + z * z / 40000) ** 0.5
    expected = [(0.81 + z * z / 200 + sign * half) / (1 + z * z / 100) for sign in (-1, 1)]
    assert figures["interval"] == pytest.approx(expected)
    assert (figures["success_rate"], figures["cleared"]) == (0.81, 0.89)


def test_the_suite_runs_the_rows_that_are_named_and_no_cell_of_the_users(capsys):
    assert main(["bench", "--suite", "tight", "--part", "bolt"]) == 2
    assert main(["bench", "--suite", "shallow"]) == 2
    (row,) = bench(capsys, "--suite", "tiny", "--bins", 1)["rows"].values()
    assert row["cleared"] > 0.8 and 0.5 < row["predicted"] < 1 and row["wrongly_empty"] == 0


def test_a_nest_under_a_roof_is_loaded_from_the_side_and_not_from_above(capsys, tmp_path):
    cell = read_mapping(find_config("cells", "placing"))
    cell["fixtures"]["roof"] = {"pose": {"xyz": [0.484, 0.30, 0.162]}, "size": [0.04, 0.04, 0.006]}
    cad, figures = cell["recipes"]["default"]["cad"], []
    cad["mesh"] = str(config_dir() / "parts" / "block.obj")
    for cad["insertion"] in ([1, 0, 0], [0, 0, -1]):
        (path := tmp_path / "cell.json").write_text(json.dumps(cell))
        figures.append(bench(capsys, "--cell", path, "--bins", 1, "--count", 2))
    assert [(one["successes"], one["collisions"]) for one in figures] == [(2, 0), (0, 0)]
