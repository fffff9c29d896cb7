import json

import cv2
import numpy as np
import pytest
from box_scenes import BIN, CAMERA, TABLE, block, scan_of
from scipy.spatial.transform import Rotation

from bin_picking.cli.main import main


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("part.npy", scan_of([*BIN.solids(), TABLE, block(0.02, 0.01)]).depth)
    np.save("empty.npy", scan_of([*BIN.solids(), TABLE]).depth)
    np.save("blank.npy", np.zeros((480, 640), np.uint16))
    np.savetxt("K.txt", CAMERA.matrix)
    cv2.imwrite("small.png", np.zeros((24, 32), np.uint8))
    (tmp_path / "wide.yaml").write_text("type: vacuum\npad_diameter: 30")


def test_each_input_gets_a_line_of_json_and_a_picture(files, capsys):
    command = "grasp part.npy empty.npy blank.npy --camera K.txt --top 2 --json --image out/a.png"
    assert main(command.split()) == 0
    answers = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [
        (answer["input"], answer["status"], min(len(answer["grasps"]), 1)) for answer in answers
    ] == [
        ("part.npy", "ok", 1),
        ("empty.npy", "empty", 0),
        ("blank.npy", "no_data", 0),
    ]
    assert list(answers[0]) == ["input", "status", "milliseconds", "grasps"]
    best = answers[0]["grasps"][0]
    assert list(best) == ["position", "quaternion", "opening", "score", "pixel", "method"]
    # The camera looks down from 0.5 m, with its y against the table's.
    assert best["position"] == pytest.approx((0.02, -0.01, 0.496), abs=0.004)
    assert best["pixel"] == pytest.approx(CAMERA.project([(0.02, -0.01, 0.485)])[0], abs=5)
    axes = np.abs(Rotation.from_quat(best["quaternion"]).as_matrix())
    np.testing.assert_allclose(axes, np.eye(3), atol=0.15)
    assert cv2.imread("out/a-1.png")[best["pixel"][1], best["pixel"][0]].tolist() == [60, 255, 60]
    assert cv2.imread("out/a-3.png").shape == (480, 640, 3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.npy --camera K.txt", "absent.npy: no such file"),
        ("part.npy", "--camera"),
        ("part.npy --camera K.txt --method planar --gripper vacuum", "type parallel"),
        ("part.npy --camera K.txt --intensity K.txt", "K.txt: not a whole PNG"),
        ("part.npy --camera K.txt --intensity small.png", "registered to the depth"),
        ("part.npy empty.npy --camera K.txt --intensity small.png", "once for each input"),
        ("part.npy --camera K.txt --intensity small.png --image small.png", "overwrite"),
        ("part.npy --camera absent.yaml", "absent.yaml"),
        ("part.npy --camera K.txt --gripper wide.yaml", "pad_diameter"),
        ("part.npy --camera K.txt --gripper claw", "claw"),
        ("part.npy --camera K.txt --method best", "--method"),
        ("part.npy --camera K.txt --roi 50 50 10 10", "region of interest"),
        ("part.npy --camera K.txt --depth-scale 1000", "depth scale"),
        ("part.npy --camera K.txt --top 0", "--top"),
        ("part.npy --camera K.txt --part-mass 120", "kilograms"),
        ("part.npy --camera K.txt --part-mass nan", "kilograms"),
        ("a.png --camera K.txt --image a.png", "overwrite"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(files, capsys, arguments, cause):
    assert main(["grasp", "--json", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert out == "" and len(err.splitlines()) == 1 and cause in err


def test_a_bad_input_does_not_cost_the_others_their_answers(files, capsys):
    assert main(["grasp", "absent.npy", "part.npy", "--camera", "K.txt"]) == 2
    assert capsys.readouterr().out.startswith("part.npy: ok")


@pytest.mark.parametrize("method", ["silhouette", "planar"])
def test_another_method_answers_in_the_same_form(files, capsys, method):
    cv2.imwrite("grey.png", np.full((480, 640, 3), 90, np.uint8))
    command = f"grasp part.npy --camera K.txt --method {method} --intensity grey.png --json"
    assert main(command.split()) == 0
    best = json.loads(capsys.readouterr().out)["grasps"][0]
    assert best["method"] == method
    assert best["position"] == pytest.approx((0.02, -0.01, 0.496), abs=0.005)
