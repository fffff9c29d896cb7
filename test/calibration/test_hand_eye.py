import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from calibration_rig import BOARD, CAMERA, Rig, jitter, pose_error
from support.board_pictures import render_board

from bin_picking.calibration.board import Board, Sighting
from bin_picking.calibration.hand_eye import TouchOff, View, calibrate
from bin_picking.calibration.samples import SampleFolder
from bin_picking.cli.main import main
from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import invert, make_pose, transform_points, turn_about_z
from bin_picking.io.fields import PoseConfig
from bin_picking.settings.camera import CameraConfig

CORNERS = np.array([(x, y, 0) for y in range(1, 7) for x in range(1, 9)]) * BOARD.square


def opencv_pixels(camera_T_board, points):
    turn, shift = cv2.Rodrigues(camera_T_board[:3, :3])[0], camera_T_board[:3, 3]
    pixels, _ = cv2.projectPoints(points, turn, shift, CAMERA.matrix, np.array(CAMERA.distortion))
    return pixels.reshape(-1, 2)


def views_of(rig, flanges, printed_at=1.0):
    """Views with computed corners, which are quicker to make than pictures."""
    return [
        View(
            f"view {i}",
            flange,
            Sighting(
                CORNERS,
                opencv_pixels(rig.camera_T_board(flange), CORNERS * printed_at)
                + rig.rng.normal(0, 0.1, (len(CORNERS), 2)),
            ),
        )
        for i, flange in enumerate(flanges)
    ]


@pytest.mark.parametrize("mount", ["fixed", "wrist"])
@pytest.mark.parametrize("arm", ["scara", "six-axis"])
def test_rendered_pictures_give_the_pose_within_1_mm_and_a_fifth_of_a_degree(
    arm, mount, tmp_path, capsys
):
    rig = Rig(arm, mount, seed=100)
    rig.fill(tmp_path, count=12)
    assert main(["calibrate", "solve", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    camera = CameraConfig(**yaml.safe_load(printed)["camera"])  # It is ready for the cell file.
    millimetres, degrees = pose_error(camera.pose.matrix(), rig.mount_T_camera)
    print(f"{arm}, {mount}: {millimetres:.2f} mm, {degrees:.3f}°")
    assert camera.mount == mount and "Residual over 12 samples" in printed
    assert millimetres < 1 and degrees < 0.2


def test_corners_are_found_where_opencv_projects_them():
    rig = Rig("six-axis", "fixed")
    for flange in rig.flange_poses(3):
        camera_T_board = rig.camera_T_board(flange)
        sighting = BOARD.find(render_board(BOARD, CAMERA, camera_T_board, rig.rng))
        errors = sighting.pixels - opencv_pixels(camera_T_board, sighting.points)
        assert len(errors) > 30 and np.abs(errors.mean(axis=0)).max() < 0.03
        assert np.abs(errors).max() < 0.3


def test_it_agrees_with_opencvs_closed_form_where_that_applies():
    rig = Rig("six-axis", "wrist")
    flanges = np.array(rig.flange_poses(10))
    boards = np.array([rig.camera_T_board(flange) for flange in flanges])
    parts = [list(poses[:, :3, i]) for poses in (flanges, boards) for i in (slice(3), 3)]
    rotation, shift = cv2.calibrateHandEye(*parts, method=cv2.CALIB_HAND_EYE_PARK)
    result = calibrate(CAMERA, "wrist", views_of(rig, flanges))
    millimetres, degrees = pose_error(result.mount_T_camera, make_pose(shift.ravel(), rotation))
    assert millimetres < 0.2 and degrees < 0.03


def test_the_stated_doubt_matches_the_error_of_a_sloppy_arm():
    ratios = []
    for seed in range(6):
        rig = Rig("six-axis", "fixed", seed)
        views = [
            replace(view, base_T_flange=view.base_T_flange @ jitter(rig.rng, 0.0002, 0.03))
            for view in views_of(rig, rig.flange_poses(12))
        ]
        result = calibrate(CAMERA, "fixed", views)
        error = pose_error(result.mount_T_camera, rig.mount_T_camera)[0] / 1000
        ratios.append(error / result.position_doubt)
    assert 0.3 < np.sqrt(np.mean(np.square(ratios))) < 2


@pytest.mark.parametrize("mount", ["fixed", "wrist"])
@pytest.mark.parametrize(
    ("arm", "count", "moves", "words"),
    [
        ("six-axis", 5, {}, "at least 6"),
        ("six-axis", 8, {"tilt": 0.02, "turn": 0.02}, "hardly turns"),
        ("six-axis", 8, {"tilt": 0.02}, "one axis only"),
        ("scara", 8, {}, "touch-off"),
    ],
)
def test_poses_that_cannot_determine_the_result_are_refused(mount, arm, count, moves, words):
    rig = Rig(arm, mount)
    with pytest.raises(InputError, match=words):
        calibrate(CAMERA, mount, views_of(rig, rig.flange_poses(count, **moves)))


def scara_touch_off(rig, offset=(0, 0, 0)):
    seen = opencv_pixels(invert(rig.mount_T_camera) @ rig.lying, CORNERS)
    point = transform_points(rig.lying, np.add((0.09, 0.07, 0), offset))
    return TouchOff(View("touch", np.eye(4), Sighting(CORNERS, seen)), point)


def test_a_scara_that_turns_on_the_spot_is_refused_even_with_a_touch_off():
    rig = Rig("scara", "fixed")
    (start,) = rig.flange_poses(1)
    views = views_of(rig, [start @ turn_about_z(angle) for angle in np.linspace(-1, 1, 8)])
    with pytest.raises(InputError, match="in doubt"):
        calibrate(CAMERA, "fixed", views, scara_touch_off(rig))


def test_the_touch_off_alone_sets_a_scaras_height_and_must_be_on_the_board():
    rig = Rig("scara", "fixed")
    views = views_of(rig, rig.flange_poses(8))
    raised = calibrate(CAMERA, "fixed", views, scara_touch_off(rig, (0, 0, -0.01)))
    change = raised.mount_T_camera[:3, 3] - rig.mount_T_camera[:3, 3]
    assert change == pytest.approx((0, 0, 0.01), abs=3e-4)
    with pytest.raises(InputError, match="from the board"):
        calibrate(CAMERA, "fixed", views, scara_touch_off(rig, (0.2, 0, 0)))


def test_mistakes_are_named():
    rig = Rig("six-axis", "fixed")
    flanges = rig.flange_poses(10)
    views = views_of(rig, flanges)
    with pytest.raises(InputError, match="check the mount"):
        calibrate(CAMERA, "wrist", views)
    with pytest.raises(InputError, match=r"(79\.9|80\.[01])% of its stated size"):
        calibrate(CAMERA, "fixed", views_of(rig, flanges, printed_at=0.8))
    with pytest.raises(InputError, match=r"99\.0% of its stated size"):
        calibrate(CAMERA, "fixed", views_of(rig, flanges, printed_at=0.99))
    views[3] = replace(views[3], base_T_flange=flanges[3] @ make_pose((0.01, 0, 0)))
    with pytest.raises(InputError, match="view 3 the most"):
        calibrate(CAMERA, "fixed", views)


def test_the_printed_board_is_the_one_sought_at_its_true_size(tmp_path):
    assert main(["calibrate", "board", str(tmp_path / "b.svg"), "--square", "0.02"]) == 0
    svg = ElementTree.parse(tmp_path / "b.svg").getroot()
    assert (svg.get("width"), svg.get("height")) == ("200mm", "160mm")
    page = np.full([int(side) for side in svg.get("viewBox").split()[:1:-1]], 255, np.uint8)
    for x, y in re.findall(r"M(\d+) (\d+)h1v1h-1z", svg.find("{*}path").get("d")):
        page[int(y), int(x)] = 0
    sighting = BOARD.find(np.kron(page, np.ones((10, 10), np.uint8)))  # 4 pixels a millimetre.
    assert len(sighting.points) == 48
    assert (sighting.pixels + 0.5) / 4 - 10 == pytest.approx(sighting.points[:, :2] * 1e3, abs=0.02)


def test_json_output_and_a_picture_without_the_board(tmp_path, capsys):
    rig = Rig("six-axis", "wrist")
    rig.fill(tmp_path, count=8)
    cv2.imwrite(str(tmp_path / "002.png"), np.zeros((480, 640), np.uint8))
    assert main(["calibrate", "solve", str(tmp_path), "--json"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert "002.png" in err and len(result["residuals"]) == 7 and result["residual_pixels"] < 0.5
    assert pose_error(PoseConfig(**result["pose"]).matrix(), rig.mount_T_camera)[0] < 1

    (tmp_path / "003.png").write_text("not a picture")
    assert main(["calibrate", "solve", str(tmp_path)]) == 2
    assert "003.png" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "absent"], "samples.yaml"),
        (["board", "b.svg", "--square", "25"], "metres"),
        (["board", "b.svg", "--rows", "6"], "odd"),
        (["board", "b.png"], ".svg"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["calibrate", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not list(tmp_path.iterdir())


def test_two_collectors_lose_no_sample_and_no_comment(tmp_path):
    first = SampleFolder.open_or_create(tmp_path, "fixed", Board())
    file = tmp_path / "samples.yaml"
    file.write_text("# Plate 2.\n" + file.read_text().replace("fixed", "fixed  # On the post."))
    second = SampleFolder.open_or_create(tmp_path, "fixed", Board())
    picture, camera = np.zeros((6, 8), np.uint8), Camera(8, 6, 10, 10, 3.5, 2.5)
    names = [one.add(picture, camera, np.eye(4)) for one in (first, second, first)]
    second.add(picture, camera, np.eye(4), touched=np.ones(3))
    index = SampleFolder(tmp_path).index
    assert [sample.image for sample in index.samples] == names == ["001.png", "002.png", "003.png"]
    assert index.touch_off.point == (1, 1, 1)
    assert file.read_text().startswith("# Plate 2.\nversion: 1\nmount: fixed  # On the post.\n")
