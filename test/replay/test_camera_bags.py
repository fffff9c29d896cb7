"""`bin-picking replay` on the bags of a plain camera driver."""

import json
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from bag_making import (
    camera_info,
    cloud,
    compressed_depth,
    contents,
    header,
    image,
    message,
    write_bag,
)
from box_scenes import BIN, TABLE, block, looking_down, scan_of

from bin_picking.cli.main import main
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import quaternion_of
from bin_picking.io.resources import find_config
from bin_picking.testing import assert_replays

CAMERA = Camera(320, 240, 500.0, 500.0, 159.5, 119.5)
PILE = [TABLE, *BIN.solids(), block(0.03, 0.01, yaw=0.4)]
DEPTH, INFO = "/camera/depth/image", "/camera/depth/camera_info"


def millimetres(camera=CAMERA, base_T_camera=None):
    return np.rint(scan_of(PILE, base_T_camera, camera=camera).depth * 1000).astype("u2")


MILLIMETRES = millimetres()
MILLIMETRES[100:104, 60:64] = 0
METRES = np.where(MILLIMETRES, MILLIMETRES * np.float32(1e-3), np.float32(np.nan))
RAW = [(INFO, camera_info(CAMERA)), (DEPTH, image(MILLIMETRES, "16UC1"))]


@pytest.fixture
def replay(capsys):
    """Gives the exit status, the frames' JSON objects, and the summary or else the error."""

    def run(*arguments):
        status = main(["replay", *map(str, arguments), "--json"])
        out, error = capsys.readouterr()
        lines = [json.loads(line) for line in out.splitlines()]
        return (status, lines, error) if status == 2 else (status, lines[:-1], lines[-1])

    return run


@pytest.fixture(scope="module")
def blessed(tmp_path_factory):
    bag = write_bag(tmp_path_factory.mktemp("blessed") / "bag", RAW)
    assert main(["replay", str(bag), "--bless"]) == 0
    return bag


POINTS = CAMERA.unproject(METRES)
SENSOR = Camera(640, 480, 1000.0, 1000.0, 319.5, 239.5)
FORMS = {
    "mono16, padded and big-endian": [RAW[0], (DEPTH, image(MILLIMETRES, "mono16", ">", 3))],
    "metres": [RAW[0], (DEPTH, image(METRES, "32FC1"))],
    "infinite holes": [RAW[0], (DEPTH, image(np.nan_to_num(METRES, nan=np.inf), "32FC1"))],
    "float millimetres": [RAW[0], (DEPTH, image(MILLIMETRES, "32FC1"))],
    "png": [RAW[0], (DEPTH, compressed_depth(MILLIMETRES, "png"))],
    "rvl": [RAW[0], (DEPTH, compressed_depth(MILLIMETRES, "rvl"))],
    "info after the frame": RAW[::-1],
    "binned": [(INFO, camera_info(SENSOR, binning_x=2, binning_y=2)), RAW[1]],
    "organised cloud": [(DEPTH, cloud(POINTS))],
    "unorganised cloud": [RAW[0], (DEPTH, cloud(POINTS.reshape(-1, 3)[::-1]))],
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_scene_gives_the_same_grasps_in_each_form(replay, blessed, tmp_path, form):
    bag = write_bag(tmp_path / "bag", FORMS[form])
    status, (frame,), _ = replay(bag, "--expected", f"{blessed}.expected.json")
    assert (status, frame["outcome"], frame["status"]) == (0, "same", "ok"), frame["differences"]


def test_an_unorganised_cloud_can_take_its_intrinsics_from_a_file(replay, blessed, tmp_path):
    bag = write_bag(tmp_path / "bag", FORMS["unorganised cloud"][1:])
    np.savetxt(matrix := tmp_path / "K.txt", CAMERA.matrix)
    status, (frame,), _ = replay(bag, "--camera", matrix, "--expected", f"{blessed}.expected.json")
    assert (status, frame["outcome"]) == (0, "same"), frame["differences"]


@pytest.mark.parametrize(("frame", "status"), [("base_link", 2), ("/ur/world", 2), ("sensor", 0)])
def test_a_cloud_in_another_frame_is_refused_or_doubted(replay, tmp_path, frame, status):
    rows, columns = np.nonzero(MILLIMETRES)
    rays = (
        np.column_stack([columns - CAMERA.cx, rows - CAMERA.cy, 0 * rows + CAMERA.fx]) / CAMERA.fx
    )
    points = cloud(rays * METRES[rows, columns, None], frame=frame)
    found, _, words = replay(write_bag(tmp_path / "bag", [("/points", points)]))
    assert found == status and "optical frame" in str(words)


def test_the_lens_is_allowed_for_unless_the_topic_is_rectified(replay, tmp_path):
    lens = replace(CAMERA, distortion=(-0.85, 0.0, 0.0, 0.0, 0.0))
    pile = [TABLE, block(0.11, 0.07, (0.02, 0.02, 0.015))]
    frame = image(scan_of(pile, camera=lens).depth, "32FC1")
    misses = []
    for name in ("image_raw", "image_rect_raw"):
        bag = write_bag(
            tmp_path / name, [(INFO, camera_info(lens)), (f"/camera/depth/{name}", frame)]
        )
        position = replay(bag)[1][0]["grasps"][0]["position"]
        misses.append(np.hypot(position[0] - 0.11, position[1] + 0.07))
    assert misses[0] < 0.003 < 0.005 < misses[1]


def test_a_new_bag_has_nothing_to_compare_with_until_it_is_blessed(replay, tmp_path):
    bag = write_bag(tmp_path / "bag", RAW + RAW[1:], "sqlite3", "file")
    before = contents(bag)
    status, frames, summary = replay(bag, "--pictures", tmp_path / "pictures")
    assert (status, summary["against"], summary["not_compared"]) == (0, "nothing", 2)
    assert "millimetres" in " ".join(summary["notes"]) and cv2.imread(frames[1]["picture"]).any()
    with pytest.raises(AssertionError, match="no results to compare with"):
        assert_replays(bag)
    assert replay(bag, "--bless")[2]["blessed"] == f"{bag}.expected.json"
    assert_replays(bag)
    assert contents(bag) == before


def test_a_changed_gripper_fails_with_words_a_picture_and_junit(blessed, tmp_path, capsys):
    hand = yaml.safe_load(find_config("grippers", "parallel").read_text()) | {"max_opening": 0.002}
    (gripper := tmp_path / "hand.yaml").write_text(yaml.safe_dump(hand))
    outputs = ["--pictures", str(tmp_path), "--junit", str(tmp_path / "report.xml")]
    assert main(["replay", str(blessed), "--gripper", str(gripper), *outputs]) == 1
    text = capsys.readouterr().out
    assert "status ok → nothing_pickable" in text and "grasp 1 is gone" in text
    assert "max_opening has changed: 0.05 → 0.002" in text
    before, after = np.hsplit(cv2.imread(str(tmp_path / "frame-1.png"))[30:], 2)
    assert (before == (60, 255, 60)).all(axis=2).any() and not (after == (60, 255, 60)).all(2).any()
    suite = ElementTree.parse(tmp_path / "report.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("1", "1")
    assert "is gone" in suite.find("testcase/failure").text


def test_the_helper_fails_on_a_change_until_that_is_blessed(blessed, tmp_path, monkeypatch):
    (copy := tmp_path / "e.json").write_bytes(blessed.with_name("bag.expected.json").read_bytes())
    with pytest.raises(AssertionError, match="type has changed: parallel → vacuum"):
        assert_replays(blessed, gripper="vacuum", expected=copy)
    with monkeypatch.context() as patch:
        patch.setenv("BIN_PICKING_BLESS", "1")
        assert_replays(blessed, gripper="vacuum", expected=copy)
    assert_replays(blessed, gripper="vacuum", expected=copy)


def test_a_frame_that_is_unreadable_lost_or_new_is_never_passed_over(replay, tmp_path):
    broken = (DEPTH, image(MILLIMETRES[:100], "16UC1"))
    bag = write_bag(tmp_path / "bag", [RAW[0], broken, RAW[1]])
    status, frames, _ = replay(bag, "--bless")
    assert status == 0 and [frame["status"] for frame in frames] == ["unreadable", "ok"]
    assert "320×100" in frames[0]["problem"] and replay(bag)[2]["same"] == 2
    for count, words in ((1, "lacks this frame"), (3, "not blessed")):
        other = write_bag(tmp_path / str(count), [RAW[0], *[RAW[1]] * count])
        status, frames, _ = replay(other, "--expected", f"{bag}.expected.json")
        assert status == 1 and frames[0]["differences"] == ["the frame can now be read"]
        assert words in frames[-1]["differences"][0]


def test_the_depth_topic_is_found_among_a_drivers_others(replay, tmp_path):
    others = [
        ("/camera/color/image", image(np.zeros((4, 4, 3)), "rgb8")),
        ("/camera/color/camera_info", camera_info(SENSOR, "colour")),
        ("/camera/ir/image", image(MILLIMETRES, "mono16")),
        ("/camera/points", cloud(POINTS[:4, :4])),
        (f"{DEPTH}/compressedDepth", compressed_depth(MILLIMETRES)),
    ]
    status, _, summary = replay(write_bag(tmp_path / "one", others + RAW))
    assert (status, summary["topic"]) == (0, DEPTH)

    two = write_bag(tmp_path / "two", [*RAW, ("/left/depth", RAW[1][1])])
    status, _, error = replay(two)
    assert status == 2 and f"--topic: {DEPTH} (1 × Image), /left/depth (1 × Image)" in error
    assert replay(two, "--topic", "left/depth")[0] == 0


@pytest.mark.parametrize(
    ("messages", "words", "cure"),
    [
        (RAW[1:], "no CameraInfo; give --camera", ["--camera", "k.txt"]),
        (
            [("/camera/color/camera_info", camera_info(CAMERA, "colour")), RAW[1]],
            "no CameraInfo clearly belongs",
            ["--info-topic", "/camera/color/camera_info"],
        ),
        ([(INFO, camera_info(SENSOR)), RAW[1]], "are for 640×480", ["--camera", "k.txt"]),
        (
            [RAW[0], (DEPTH, image(MILLIMETRES * 10, "16UC1"))],
            "--depth-scale",
            ["--depth-scale", 1e-4],
        ),
        (
            [RAW[0], (DEPTH, image(MILLIMETRES // 3, "mono8"))],
            "found no depth image",
            ["--topic", DEPTH, "--depth-scale", 0.003],
        ),
    ],
    ids=["no info", "colour's info", "size", "unit", "8 bits"],
)
def test_a_refusal_names_a_cure_that_works(replay, tmp_path, monkeypatch, messages, words, cure):
    monkeypatch.chdir(tmp_path)
    np.savetxt("k.txt", CAMERA.matrix)
    bag = write_bag(tmp_path / "bag", messages)
    status, frames, error = replay(bag)
    assert status == 2 and not frames and words in error
    status, (frame,), _ = replay(bag, *cure)
    assert (status, frame["status"]) == (0, "ok")


def test_no_output_may_land_in_the_bag_or_on_another_file(replay, blessed, tmp_path):
    (precious := tmp_path / "cell.yaml").write_text("version: 1")
    before = contents(blessed)
    for arguments in (
        [blessed, "--junit", blessed / "metadata.yaml"],
        [blessed / "bag.mcap", "--pictures", blessed],
        [blessed, "--bless", "--expected", blessed / "new.json"],
        [blessed, "--bless", "--expected", precious],
    ):
        assert replay(*arguments)[:2] == (2, [])
    assert contents(blessed) == before and precious.read_text() == "version: 1"


def test_with_a_cell_a_wrist_cameras_frames_are_placed_by_the_bags_tf(replay, tmp_path):
    cell = yaml.safe_load(find_config("cells", "six-axis-wrist").read_text())
    cell["camera"] = {"mount": "wrist", "pose": {}, "depth_topic": DEPTH, "info_topic": INFO}
    cell["camera"]["frame"] = "/optical"
    cell["bins"]["main"] = {"pose": {}, "size": list(BIN.size)}
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(cell))

    def flange_at(seconds, x):
        pose = looking_down(at=(x, 0.0))
        shift = message("geometry_msgs/Vector3", *pose[:3, 3])
        turn = message("geometry_msgs/Quaternion", *quaternion_of(pose))
        edge = message("geometry_msgs/Transform", shift, turn)
        stamped = message(
            "geometry_msgs/TransformStamped", header(seconds, "base_link"), "tool0", edge
        )
        return "/tf", message("tf2_msgs/TFMessage", [stamped])

    seen = millimetres(base_T_camera=looking_down(at=(0.02, 0.0)))
    frames = [(DEPTH, image(seen, "16UC1", seconds=stamp)) for stamp in (1, 5)]
    bag = write_bag(tmp_path / "bag", [RAW[0], *frames, flange_at(4, 0.0), flange_at(5, 0.02)])
    _, (early, placed), _ = replay(bag, "--cell", tmp_path / "cell.yaml")
    assert "TF does not say where 'tool0' was" in early["problem"]
    x, y, _ = placed["grasps"][0]["position"]
    assert abs(np.cos(0.4) * (y - 0.01) - np.sin(0.4) * (x - 0.03)) < 0.002  # On the block's axis.

    aligned = (DEPTH, image(seen, "16UC1", seconds=5, frame="colour"))
    bag = write_bag(tmp_path / "aligned", [RAW[0], aligned, flange_at(5, 0.02)])
    status, _, error = replay(bag, "--cell", tmp_path / "cell.yaml")
    assert status == 2 and "'colour', but camera.frame is 'optical'" in error


def test_it_needs_no_ros(blessed):
    program = """
import re, sys
class NoRos:
    def find_spec(self, name, *_):
        if re.fullmatch("rclpy|rosidl_.+|[a-z_]+_(msgs|interfaces)|bin_picking.(msg|ros)", name):
            raise ImportError(name)
sys.meta_path.insert(0, NoRos())
import bin_picking.testing
from bin_picking.cli.main import main
sys.exit(main(sys.argv[1:]))
"""
    command = [sys.executable, "-c", program, "replay", blessed]
    assert "1 same" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
