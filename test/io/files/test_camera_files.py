"""Camera files as other tools write them."""

import json

import cv2
import numpy as np
import pytest

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.io.files.cameras import read_camera
from bin_picking.io.files.clouds import read_pcd

K = [710.0, 0, 401.5, 0, 705.0, 297.0, 0, 0, 1]
D = [-0.21, 0.08, 0.001, -0.002, 0.0]
P = [655.0, 0, 400.0, 0, 0, 680.0, 296.0, 0, 0, 0, 1, 0]
PINHOLE = Camera(800, 600, 710, 705, 401.5, 297)
DISTORTED = Camera(800, 600, 710, 705, 401.5, 297, tuple(D))
RECTIFIED = Camera(800, 600, 655, 680, 400, 296)
FOUR = {"fx": 710, "fy": 705, "cx": 401.5, "cy": 297}


@pytest.fixture
def camera_of(tmp_path):
    def read(values):
        (tmp_path / "camera").write_text(values if isinstance(values, str) else json.dumps(values))
        return read_camera(tmp_path / "camera", 800, 600)

    return read


@pytest.mark.parametrize(
    ("values", "camera"),
    [
        (FOUR | {"width": 800, "height": 600, "depth_scale": 0.1}, PINHOLE),
        (
            {
                "width": 800,
                "height": 600,
                "intrinsic_matrix": np.ravel(np.reshape(K, (3, 3)).T).tolist(),
            },
            PINHOLE,
        ),
        ({"cameraMatrix": K, "distCoeffs": D}, DISTORTED),
        ({"Camera_Matrix": K, "Distortion_Coefficients": D, "fisheye_model": 0}, DISTORTED),
        ({"K": K, "distortion": D}, DISTORTED),
        (FOUR | dict(zip(("k1", "k2", "p1", "p2"), D, strict=False)), DISTORTED),
        ({"camera_matrix": K, "projection_matrix": {"data": P}}, RECTIFIED),
        ({"P": P}, RECTIFIED),
        ({"K": K, "D": D, "P": P}, DISTORTED),
    ],
)
def test_the_usual_names_are_read(camera_of, values, camera):
    pixels = np.array([(0.0, 0.0), (799, 599), (100, 500)])
    points = np.column_stack([camera.rays_at(pixels), np.ones(3)])
    assert camera_of(values).project(points) == pytest.approx(pixels, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_fisheye_lens_agrees_with_opencvs_own_model(camera_of, seed):
    rng = np.random.default_rng(seed)
    focal, lens = rng.uniform(440, 700), rng.normal(0, (0.02, 0.01, 0.002, 0.0005))
    matrix = np.array([[focal, 0, 398], [0, focal, 303], [0, 0, 1]])
    flag = {"fisheye_model": 1} if seed % 2 else {"distortion_model": "equidistant"}
    rays = camera_of({"K": matrix.tolist(), "D": lens.tolist(), **flag}).rays()[::37, ::47]
    pixels = cv2.fisheye.distortPoints(rays.reshape(-1, 1, 2).astype(float), matrix, lens)
    expected = np.dstack(np.meshgrid(np.arange(0, 800, 47), np.arange(0, 600, 37)))
    assert pixels.reshape(expected.shape) == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"K": K, "D": [14.0, 6.0, 0.3, 11.0, 9.0]}, "no lens has"),
        (f"K: {K}\nD: [0,21, -0,08, 0,002, 0, 0]", "point for decimals"),
        ("3.6 0 400\n0 3.6 300\n0 0 1", "millimetres"),
        ({"K": K, "radial_terms": [-0.2, 0.1]}, "'radial_terms' is not read"),
        ({"K": K, "lens": {"k1": -0.2}}, "'k1' is not read"),
        ({"K": K, "distorsion_coefficients": D}, "is not read"),
        ({"K": [710, 9, *K[2:]]}, "skew"),
        ({"K": K, "D": [0] * 5, "P": P}, "K and P differ"),
        ({"K": [200, 0, 400, 0, 200, 300, 0, 0, 1], "D": [0] * 4, "fisheye_model": 1}, "150°"),
    ],
)
def test_no_number_that_would_move_a_grasp_is_dropped(camera_of, values, cause):
    with pytest.raises(InputError, match=cause):
        camera_of(values)


@pytest.mark.parametrize(
    "header",
    [
        "VERSION .5\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 3\nHEIGHT 1",
        "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 3\nHEIGHT 1",
        "# .PCD v.5\nCOLUMNS x y z",
    ],
)
def test_older_pcd_headers_are_read(tmp_path, header):
    (tmp_path / "a.pcd").write_text(f"{header}\nPOINTS 3\nDATA ascii\n0 1 2\n3 4 5\n6 7 8\n")
    with (tmp_path / "a.pcd").open("rb") as file:
        assert read_pcd(file).points.tolist() == np.arange(9).reshape(3, 3).tolist()
