import json

import cv2
import numpy as np
import pytest
from trimesh.creation import box

from bin_picking.cli.main import main
from bin_picking.geometry.poses import (
    make_pose,
    pose_from_quaternion,
    pose_from_rpy,
    transform_points,
)
from bin_picking.sim.sensors.depth import VGA, DepthSensor

CAMERA_T_PART = pose_from_rpy((0.05, -0.02, 0.7), (0.5, 2.6, 0.3))
CORNER = np.array([0.08, 0.05, 0.03])


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    """Files as the BOP benchmark has them: millimetres throughout."""
    folder, mesh = tmp_path_factory.mktemp("locate"), box(CORNER, make_pose(CORNER / 2))
    wall = box((2, 2, 0.01), make_pose((0, 0, 0.8))).triangles
    surfaces = [transform_points(CAMERA_T_PART, mesh.triangles), wall]
    depth, _ = DepthSensor().measure(surfaces, np.eye(4), np.random.default_rng(0))
    cv2.imwrite(str(folder / "depth.png"), np.nan_to_num(depth * 1000).round().astype(np.uint16))
    (folder / "camera.json").write_text(json.dumps({"cam_K": VGA.matrix.ravel().tolist()}))
    mesh.apply_scale(1000).export(folder / "part.ply")
    files = (folder / name for name in ("depth.png", "part.ply", "camera.json"))
    return [
        str(word)
        for pair in zip(("locate", "--model", "--camera"), files, strict=True)
        for word in pair
    ]


def test_the_pose_is_of_the_meshs_own_frame_in_the_cameras(arguments, tmp_path, capsys):
    assert main([*arguments, "--json", "--image", str(tmp_path / "found.png")]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer.keys() == {"input", "milliseconds", "poses"}
    (found,) = answer["poses"]
    assert found.keys() == {"position", "quaternion", "score"}
    corners = box(CORNER, make_pose(CORNER / 2)).vertices
    placed = transform_points(pose_from_quaternion(found["position"], found["quaternion"]), corners)
    gaps = np.linalg.norm(placed[:, None] - transform_points(CAMERA_T_PART, corners), axis=2)
    assert gaps.min(axis=1).max() < 0.001
    u, v = VGA.project(placed.mean(axis=0))[0].astype(int)
    blue, green, red = cv2.imread(str(tmp_path / "found.png"))[v - 9 : v + 9, u - 9 : u + 9].mean(
        (0, 1)
    )
    assert green > 1.2 * max(blue, red)


def test_a_part_that_is_absent_is_an_answer(arguments, capsys):
    assert main([*arguments, "--model-scale", "0.002"]) == 0
    assert ": 0 found" in capsys.readouterr().out


@pytest.mark.parametrize(
    "extra, complaint",
    [
        (["--model-scale", "1"], "0.001"),
        (["--model", "none.stl"], "No such"),
        (["--image", "a.gif"], ".png"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, capsys, extra, complaint):
    assert main([*arguments, *extra, "--json"]) == 2
    printed = capsys.readouterr()
    assert complaint in printed.err and not printed.out


def test_the_experiment_counts_every_part_of_its_piles(capsys):
    options = ["--part", "cylinder", "--count", "3", "--trials", "1", "--tuning", "--json"]
    assert main(["experiment", "poses", *options]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["parts"] + summary["covered_parts"] == 3 == summary["poses"]
