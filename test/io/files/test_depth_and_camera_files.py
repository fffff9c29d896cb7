import json

import cv2
import numpy as np
import pytest

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.io.files.cameras import read_camera
from bin_picking.io.files.depth import read_scan

CAMERA = Camera(8, 6, 10.0, 11.0, 3.5, 2.5)
K = CAMERA.matrix.ravel().tolist()
MILLIMETRES = np.arange(480, 528, dtype=np.uint16).reshape(6, 8) * (np.eye(6, 8) == 0)
METRES = np.where(MILLIMETRES > 0, MILLIMETRES / 1000, np.nan).astype("f4")


def write_pcd(path):
    header = (
        "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 8\nHEIGHT 6\n"
        "VIEWPOINT 0 0 0 1 0 0 0\nPOINTS 48\nDATA binary\n"
    )
    path.write_bytes(header.encode() + CAMERA.unproject(METRES).astype("<f4").tobytes())


WRITERS = {
    "metres.npy": lambda path: np.save(path, METRES),
    "millimetres.npy": lambda path: np.save(path, MILLIMETRES.astype(">f8")[..., None]),
    "infinite holes.npy": lambda path: np.save(path, np.nan_to_num(METRES, nan=np.inf)),
    "named.npz": lambda path: np.savez(path, rgb=np.zeros((6, 8, 3)), depth=METRES),
    "unnamed.npz": lambda path: np.savez_compressed(path, METRES),
    "depth.png": lambda path: cv2.imwrite(str(path), MILLIMETRES),
    "float.tiff": lambda path: cv2.imwrite(str(path), METRES),
    "integer.TIF": lambda path: cv2.imwrite(str(path), MILLIMETRES),
    "cloud.pcd": write_pcd,
}


@pytest.fixture
def camera_file(tmp_path):
    np.savetxt(tmp_path / "K.txt", CAMERA.matrix)
    return tmp_path / "K.txt"


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_depth(tmp_path, camera_file, name):
    WRITERS[name](tmp_path / name)
    scan = read_scan(tmp_path / name, camera_file)
    np.testing.assert_allclose(scan.depth, METRES, rtol=1e-6)
    assert scan.camera == CAMERA and scan.depth.dtype == np.float32


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, camera_file, name):
    path, rng = tmp_path / name, np.random.default_rng(0)
    WRITERS[name](path)
    whole, refused = path.read_bytes(), 0
    for trial in range(60):
        damaged = bytearray(whole[: rng.integers(len(whole))] if trial % 2 else whole)
        for at in rng.integers(len(damaged) + 1, size=3):
            damaged[at : at + 1] = rng.bytes(1)
        path.write_bytes(damaged)
        try:
            assert read_scan(path, camera_file).depth.ndim == 2
        except InputError as error:
            refused += 1
            assert "\n" not in str(error)
    assert refused >= 15


@pytest.mark.parametrize(
    "text",
    [
        f"camera_matrix: {{rows: 3, cols: 3, data: {K}}}",
        f"%YAML:1.0\n---\ncamera_matrix: !!opencv-matrix\n  rows: 3\n  data: {K}",
        f"height: 6\nwidth: 8\nd: [0, 0, 0, 0, 0]\nk: {K}\n---\n",
        json.dumps({"K": K, "P": [1] * 12}, indent="\t"),
        json.dumps({"0": {"cam_K": K}, "1": {"cam_K": K}}),
        "# K\n10, 0, 3.5\n0, 1.1e1, 2.5\n0, 0, 1\n",
    ],
)
def test_every_form_of_intrinsics_gives_the_same_camera(tmp_path, text):
    (tmp_path / "camera").write_text(text)
    assert read_camera(tmp_path / "camera", 8, 6) == CAMERA


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"image_width: 16\nimage_height: 12\nK: {K}", "calibrated for 16×12"),
        (f"K: {CAMERA.matrix.T.tolist()}", "row by row"),
        (f"K: {[0, *K[1:]]}", "positive focal"),
        ("fx: 10", "no 3×3 camera matrix"),
        ("10,0 0 3,5\n0 11,0 2,5\n0 0 1", "no 3×3 camera matrix"),
    ],
)
def test_wrong_intrinsics_are_refused(tmp_path, text, message):
    (tmp_path / "camera").write_text(text)
    with pytest.raises(InputError, match=message):
        read_camera(tmp_path / "camera", 8, 6)


def test_a_bop_file_gives_the_depth_scale(tmp_path):
    cv2.imwrite(str(tmp_path / "depth.png"), MILLIMETRES * 10)
    (tmp_path / "camera.json").write_text(json.dumps({"cam_K": K, "depth_scale": 0.1}))
    scan = read_scan(tmp_path / "depth.png", tmp_path / "camera.json")
    np.testing.assert_allclose(scan.depth, METRES, rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (MILLIMETRES * 10, "--depth-scale"),
        (np.full((6, 8), 200, np.uint8), "8-bit"),
        (np.zeros((6, 8, 3), np.uint8), "colour picture"),
        (np.zeros(5), "rows and columns"),
        (np.array([{"not": "numbers"}]), "not plain numbers"),
    ],
)
def test_what_is_not_depth_in_a_clear_unit_is_refused(tmp_path, camera_file, values, message):
    np.save(tmp_path / "depth.npy", values)
    with pytest.raises(InputError, match=message):
        read_scan(tmp_path / "depth.npy", camera_file)
