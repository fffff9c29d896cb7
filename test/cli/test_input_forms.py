"""The same scene gives the same grasp in each form, or a message with the cause and the cure."""

import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scan_files
from box_scenes import BIN, TABLE, block, scan_of
from scan_files import CLOUDS, FORMS, millimetres, points, shuffled, table, write_image, write_ply
from scipy.spatial.transform import Rotation

from bin_picking.cli.main import main
from bin_picking.geometry.camera import Camera

CAMERA = Camera(256, 192, 480.0, 480.0, 127.5, 95.5)
LENS = replace(CAMERA, distortion=(-0.45, 0.2, 0.002, -0.001, 0.0))
CENTRES = (0.05, -0.025), (-0.05, 0.03)  # Of the two blocks, as the camera sees them.
BOXES = [
    *BIN.solids(),
    TABLE,
    block(0.05, 0.025, yaw=0.4),
    block(-0.05, -0.03, (0.05, 0.02, 0.008)),
]


def scene(camera):
    """In whole millimetres, which every form can hold, and with holes."""
    scan = scan_of(BOXES, camera=camera)
    depth = millimetres(scan) * np.float32(0.001)
    depth[np.random.default_rng(0).random(depth.shape) < 0.01] = np.nan
    return replace(scan, depth=depth)


SCAN = scene(CAMERA)


def info(camera, **more):
    values = {"width": camera.width, "height": camera.height, "k": camera.matrix.ravel().tolist()}
    return json.dumps(values | {"d": camera.distortion} | more)


@pytest.fixture
def grasp(tmp_path, capsys):
    """Runs the command on a scan in a form. Gives its best grasp, or else its complaint.

    Of grasps that are about as good, it gives the one nearest to `near`.
    """

    def run(name, scan=SCAN, camera=None, *options, write=None, near=None):
        (write or FORMS[name])(tmp_path / name, scan)
        if camera:
            (tmp_path / "caméra 1.json").write_text(camera)
            options = ("--camera", str(tmp_path / "caméra 1.json"), *options)
        status = main(["grasp", str(tmp_path / name), "--json", *options])
        out, err = capsys.readouterr()
        if status == 0:
            best, *_ = found = json.loads(out)["grasps"]
            tied = [one for one in found if one["score"] > best["score"] - 0.03]
            wanted = [near[:2]] if near else CENTRES
            return min(tied, key=lambda one: min(math.dist(one["position"][:2], c) for c in wanted))
        assert status == 2 and out == "" and len(err.splitlines()) == 1
        return err

    return run


@pytest.fixture
def expected(grasp):
    best = grasp("metres.npy", SCAN, info(CAMERA))
    assert best["position"][:2] in [pytest.approx(centre, abs=0.005) for centre in CENTRES]
    return best


def assert_alike(found, expected, metres, radians):
    assert found["position"] == pytest.approx(expected["position"], abs=metres)
    assert found["opening"] == pytest.approx(expected["opening"], abs=2 * metres)
    ours, theirs = (Rotation.from_quat(one["quaternion"]).as_matrix() for one in (found, expected))
    assert np.abs(ours.T @ theirs).diagonal().min() > np.cos(radians)


@pytest.mark.parametrize(
    ("name", "camera"),
    [*((name, info(CAMERA)) for name in FORMS), *((name, None) for name in CLOUDS)],
    ids=lambda value: "with intrinsics" if str(value).startswith("{") else value,
)
def test_each_form_gives_the_same_grasp(grasp, expected, caplog, name, camera):
    found = grasp(name, SCAN, camera)
    assert_alike(found, expected, 1e-5, 1e-3)
    assert found["pixel"] == expected["pixel"]
    is_in_millimetres = " mm." in name or name.lower().endswith((".png", ".tif"))
    assert ("taken as millimetres" in caplog.text) == is_in_millimetres


@pytest.mark.parametrize(
    ("name", "camera"),
    [
        ("depth.png", info(LENS)),
        ("shuffled.ply", info(LENS)),
        ("organised.pcd", None),
        ("shuffled.pcd", None),
    ],
    ids=["image", "unorganised", "organised, no intrinsics", "unorganised, no intrinsics"],
)
def test_a_distorting_lens_gives_the_same_grasp(grasp, expected, name, camera):
    found = grasp(name, scene(LENS), camera, near=expected["position"])
    assert_alike(found, expected, 0.003, 0.1)


def test_a_binned_and_cropped_readout_gives_the_same_grasp(grasp, expected):
    sensor = Camera(640, 480, 960.0, 960.0, 255.5 + 40, 191.5 + 60)
    roi = {"x_offset": 40, "y_offset": 60, "width": 512, "height": 384}
    found = grasp("depth.png", SCAN, info(sensor, binning_x=2, binning_y=2, roi=roi))
    assert_alike(found, expected, 1e-5, 1e-3)


def test_a_stated_scale_serves_any_unit_and_8_bits(grasp, expected):
    def tenths(path, scan):
        write_image(path, millimetres(scan) * 10)

    def eight_bits(path, scan):
        write_image(path, (millimetres(scan) // 2).clip(max=255).astype("u1"))

    # Eight bits lose depth, so they are compared with floats that have lost the same.
    coarse = replace(SCAN, depth=(millimetres(SCAN) // 2).clip(max=255) * np.float32(0.002))
    from_coarse = grasp("metres.npy", coarse, info(CAMERA))
    for write, scale, same in ((tenths, "1e-4", expected), (eight_bits, "0.002", from_coarse)):
        assert "give --depth-scale" in grasp("a.png", SCAN, info(CAMERA), write=write)
        found = grasp("a.png", SCAN, info(CAMERA), "--depth-scale", scale, write=write)
        assert_alike(found, same, 1e-5, 0.1)


COLOURS = np.random.default_rng(0).integers(256, size=(192, 256, 3), dtype="u1")
TWICE = Camera(512, 384, 960.0, 960.0, 255.5, 191.5)


def upside_down(path, scan):
    write_ply(path, table(shuffled(scan) * (1, -1, -1)))


def shifted(path, scan):
    np.save(path, points(scan) - (0.5, 0.0, 0.3))


@pytest.mark.parametrize(
    ("name", "write", "camera", "cause", "cure"),
    [
        ("depth.png", None, None, "needs the camera's intrinsics", "give --camera"),
        ("depth.png", None, TWICE, "for 512×384 pixels, but the image is 256×192", "binning_x"),
        ("organised.pcd", None, TWICE, "for 512×384 pixels", "this resolution's intrinsics"),
        ("a.png", lambda path, _: write_image(path, COLOURS), CAMERA, "colour picture", "16 bits"),
        ("a.jpg", lambda path, _: write_image(path, COLOURS), CAMERA, "colour picture", "16 bits"),
        ("a.npy", lambda path, _: np.save(path, COLOURS / 255), CAMERA, "colour picture", "floats"),
        ("a.npz", lambda path, _: np.savez(path, a=1, b=2), CAMERA, "named 'depth'", "name one"),
        ("a.xyz", lambda path, _: path.touch(), CAMERA, "unknown kind", ".ply"),
        ("a.ply", lambda path, _: path.touch(), CAMERA, "no header", "copy it again"),
        ("a.ply", upside_down, None, "behind", "optical frame"),
        ("a.ply", upside_down, CAMERA, "no point is in the camera's view", "optical frame"),
        ("a.npy", shifted, None, "does not fit a camera", "optical frame"),
    ],
)
def test_a_refusal_names_the_cause_and_the_cure(grasp, name, write, camera, cause, cure):
    complaint = grasp(name, SCAN, camera and info(camera), write=write)
    assert cause in complaint and cure in complaint


def test_what_was_inferred_goes_to_standard_error_alone(tmp_path):
    scan_files.FORMS["big-endian mm.ply"](tmp_path / "a.ply", SCAN)
    command = [sys.executable, "-m", "bin_picking", "grasp", str(tmp_path / "a.ply"), "--json"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(run.stdout)["status"] == "ok"
    assert "taken as millimetres" in run.stderr and "256×192 image" in run.stderr
