"""The commands on real and on once-faulty scans, as a newcomer would run them."""

import json
import subprocess
import sys

import cv2
import numpy as np
import pytest

from bin_picking.cli.main import main

WIDE = "--gripper parallel-85"
ZIVID = "../data/zivid-bins/depth.png --camera ../data/zivid-bins/intrinsics.txt --depth-scale 1e-4"
BINS = {"pulleys": (400, 740), "pins": (790, 1150), "shafts": (1700, 1944)}  # Columns.


@pytest.fixture
def run(faults, monkeypatch, capsys):
    def run(command):
        assert main([*command.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(faults)
    return run


def grasp(run, name, options=""):
    form = "--camera K.txt" if name.endswith("png") else "--depth-scale 1e-4"
    return run(f"grasp scans/{name} {form} {options}")


@pytest.mark.parametrize(
    ("name", "options", "status"),
    [
        ("bare-table.png", "", "empty"),
        ("two-empty-totes.png", "", "empty"),
        ("range-not-depth.png", "", "no_data"),
        ("upright-studs.npz", WIDE, "nothing_pickable"),
        ("parts-as-holes.npz", "", "no_data"),
        ("parts-below-floor.npz", "", "no_data"),
    ],
)
def test_scans_with_no_grasp_say_why(run, name, options, status):
    assert grasp(run, name, options)["status"] == status


@pytest.mark.parametrize(
    ("name", "options", "pixel"),
    [
        ("can-on-table.png", WIDE, (320, 155)),
        ("brick-on-table.png", "", (346, 222)),
        ("tote-on-table.png", "", (343, 223)),
    ],
)
def test_every_grasp_is_on_the_one_part(run, name, options, pixel):
    pixels = [one["pixel"] for one in grasp(run, name, options)["grasps"]]
    assert pixels and np.abs(np.subtract(pixels, pixel)).max() < 25


def test_no_grasp_is_on_a_reflection(run):
    depths = [one["position"][2] for one in grasp(run, "ghosts.npz")["grasps"]]
    floor = np.median(np.load("scans/ghosts.npz")["depth"][200:280, 280:360]) * 1e-4
    assert len(depths) == 10 and min(depths) > floor - 0.03  # Three nuts are no higher.


def test_a_stereo_cameras_ripples_are_not_preferred_to_a_carton(run):
    best = grasp(run, "stereo-tote.npz", WIDE)["grasps"][0]
    assert best["opening"] > 0.05 or best["score"] < 0.5


@pytest.mark.parametrize("options", ["", "--gripper vacuum", "--roi 320 305 775 1095"])
def test_all_ten_grasps_among_steel_parts_are_on_steel(run, options):
    """The rows and columns that the parts cover are model-labelled, on the colour picture."""
    depth = cv2.imread("../data/zivid-bins/depth.png", cv2.IMREAD_UNCHANGED) * 1e-4
    grasps = run(f"grasp {ZIVID} {options}")["grasps"]
    assert len(grasps) == 10
    for u, v in (one["pixel"] for one in grasps):
        assert 370 < v < 1000 and any(
            a < u < b for a, b in ((420, 700), (850, 1140), (1290, 1560), (1745, 1944))
        )
        around = depth[v - 5 : v + 6, u - 5 : u + 6]
        assert 0.445 < np.median(around[around > 0]) < 0.495  # Between the rims and the floors.
    assert all(0.44 < one["position"][2] < 0.5 for one in grasps)


@pytest.mark.parametrize(
    ("mesh", "kind", "least"),
    [
        ("zivid-bins/pin.stl", "pins", 25),
        ("wrs-parts/13_MBGA30-2.stl", "pulleys", 9),
        ("wrs-parts/08_KZAF1075NA4WA55GA20AA0.stl", "shafts", 5),
    ],
)
def test_steel_parts_are_located_in_their_bin_and_none_on_a_wall(run, mesh, kind, least):
    left, right = BINS[kind]
    poses = run(f"locate {ZIVID} --model ../data/{mesh} --roi {left} 0 {right} 1200")["poses"]
    assert len(poses) >= least and all(one["position"][2] > 0.44 for one in poses)


@pytest.mark.parametrize("hand", ["parallel-85", "vacuum"])
def test_grasps_are_spread_over_a_real_totes_objects(run, hand):
    folder = "../data/arc2017-tote"
    command = f"grasp {folder}/data.npz --camera {folder}/camera_info.json --gripper {hand}"
    u, v = np.array([one["pixel"] for one in run(f"{command} --top 100")["grasps"]]).T
    masks = np.load(f"{folder}/data.npz")["masks"].astype(np.uint8)
    on = np.array([cv2.dilate(mask, np.ones((11, 11), np.uint8))[v, u] for mask in masks])
    assert np.count_nonzero(on.any(axis=1)) >= 5 and on.any(axis=0).mean() > 0.95


def test_a_cup_prefers_a_soap_box_to_a_glove(run):
    scan = "../data/arc-tote/test-image.depth.png --depth-scale 1e-4 --gripper vacuum"
    grasps = run(f"grasp {scan} --camera ../data/arc-tote/test-camera-intrinsics.txt")["grasps"]
    assert np.abs(np.subtract(grasps[0]["pixel"], (205, 400))).max() < 35


def test_blurred_pins_are_located(run):
    assert len(run("locate poses/soft-edges.npz --model poses/pin.stl")["poses"]) == 4


def test_locate_says_the_size_that_it_took_when_it_finds_nothing(run, capsys):
    command = "locate poses/bricks.png --camera K.txt --model poses/brick-inch.stl"
    assert main(command.split()) == 0
    said = capsys.readouterr().out
    assert "2.36 × 1.18 × 0.787 mm" in said and "--model-scale" in said
    assert len(run(f"{command} --model-scale 0.0254")["poses"]) == 4


def test_a_database_is_made_of_a_fine_mesh(faults, tmp_path):
    mesh = faults / "tending/fine-mesh.stl"
    assert main(["database", "make", str(tmp_path / "a.yaml"), "--model", str(mesh)]) == 0


def test_a_board_of_another_size_is_refused_with_its_size(faults, capsys):
    assert main(["calibrate", "solve", str(faults / "files/wrong-square")]) == 2
    assert "25.00 mm, and not 26 mm" in capsys.readouterr().err


def test_a_closed_pipe_ends_a_command_quietly(faults):
    command = [
        sys.executable,
        "-m",
        "bin_picking",
        "grasp",
        "scans/ghosts.npz",
        "--depth-scale=1e-4",
    ]
    with subprocess.Popen(
        command, cwd=faults, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        run.stdout.close()
        assert run.stderr.read() == b""
