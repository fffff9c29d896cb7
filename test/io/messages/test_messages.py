"""The decoders of camera messages. Their inputs come from encoders that share no code with them."""

import contextlib
import struct
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest
from bag_making import KINDS, camera_info, cloud, compressed_depth, image, message, octets, rvl

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.io.files.depth_units import choose_scale, in_metres
from bin_picking.io.messages.clouds import cloud_points
from bin_picking.io.messages.frames import frame_values
from bin_picking.io.messages.images import depth_values
from bin_picking.io.messages.intrinsics import camera_from_msg
from bin_picking.io.messages.rvl import decode_rvl

LENS = Camera(64, 48, 70.0, 72.0, 30.5, 24.5, (-0.2, 0.1, 0.001, 0.0, 0.0))
MILLIMETRES = np.arange(500, 500 + 64 * 48, dtype="u2").reshape(48, 64)


def random_depths(count):
    """Of every shape, from all holes to none, and with the largest steps that 16 bits allow."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        values = rng.integers(0, 2 ** rng.integers(1, 17), rng.integers(1, 20, 2)).astype("u2")
        yield rng, values * (rng.random(values.shape) < rng.choice([0, 0.3, 0.9, 1]))


def test_raw_images_come_back_whatever_their_padding_and_byte_order():
    for rng, values in random_depths(300):
        encoding = rng.choice(["16UC1", "mono16", "32FC1", "64FC1"])
        got = depth_values(image(values, encoding, rng.choice([*"<>"]), rng.integers(0, 8)))
        np.testing.assert_array_equal(got, values)
        assert got.dtype == KINDS[encoding] and got.flags.writeable and got.flags.aligned


@pytest.mark.parametrize("codec", ["png", "rvl", ""])
def test_compressed_depth_is_lossless_in_16_bits(codec):
    for _, values in random_depths(150):
        np.testing.assert_array_equal(depth_values(compressed_depth(values, codec)), values)


def test_rvl_worked_by_hand():
    # Two zeros, two readings: +5 folds to 10, the nibbles A 1; then −1 folds to 1. One zero, none.
    data = struct.pack("<I", 0x22A11100)
    assert decode_rvl(data, 5).tolist() == [0, 0, 5, 4, 0] and rvl([0, 0, 5, 4, 0]) == data


@pytest.mark.parametrize("codec", ["png", "rvl"])
def test_compressed_floats_are_within_a_step_of_their_quantisation(codec):
    metres = MILLIMETRES.astype("f4") / 1000
    metres[3] = np.nan
    got = depth_values(compressed_depth(metres, codec))
    assert np.isnan(got[3]).all() and got.dtype == np.float32
    assert np.nanmax(np.abs(got - metres) / (metres**2 / 10100)) < 1.01


def test_clouds_come_back_whatever_their_layout():
    rng = np.random.default_rng(0)
    for _ in range(200):
        points = rng.normal(size=(*rng.integers(1, 6, 2), 3)).astype("f4")
        size, start = rng.choice([4, 8]), rng.integers(0, 5)
        offsets = (start + size * rng.permutation(3)).tolist()
        step = start + 3 * size + rng.integers(0, 9)
        sent = cloud(points, f"{rng.choice([*'<>'])}f{size}", offsets, step, rng.integers(0, 5))
        expected = points if min(points.shape[:2]) > 1 else points.reshape(-1, 3)
        np.testing.assert_array_equal(cloud_points(sent), expected)


def test_a_cloud_may_leave_its_row_step_out():
    points = LENS.unproject(MILLIMETRES.astype("f4"))
    np.testing.assert_array_equal(cloud_points(replace(cloud(points), row_step=0)), points)


def test_a_binned_pixel_of_a_region_looks_where_the_sensors_pixels_do_on_average():
    roi = message("sensor_msgs/RegionOfInterest", 8, 6, 36, 48, False)
    binned = camera_from_msg(camera_info(LENS, binning_x=2, binning_y=3, roi=roi))
    expected = LENS.rays()[6:42, 8:56].reshape(12, 3, 24, 2, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(binned.rays(), expected, atol=2e-4)


def test_a_rectified_image_goes_by_p_or_else_by_k():
    projection = np.array([60.0, 0, 32, 0, 0, 61, 23, 0, 0, 0, 1, 0])
    assert camera_from_msg(camera_info(LENS, p=projection), False) == Camera(64, 48, 60, 61, 32, 23)
    assert camera_from_msg(camera_info(LENS, p=np.zeros(12)), False) == replace(LENS, distortion=())
    assert camera_from_msg(camera_info(LENS, distortion_model="Brown Conrady")) == LENS


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"k": np.zeros(9)}, "calibrate the camera"),
        ({"d": np.array([0.0, 9.0, 0.0, 3.0, 0.0])}, "no lens has"),
        ({"distortion_model": "Inverse Brown Conrady"}, "use rectified"),
        ({"binning_x": 2}, "64×48, but its intrinsics are for 32×48"),
        ({"width": 0}, "0×48"),
    ],
)
def test_intrinsics_that_would_misplace_a_grasp_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        frame_values(image(MILLIMETRES, "16UC1"), camera_from_msg(camera_info(LENS, **changes)))


def with_format(form, pixels):
    data = octets(cv2.imencode(".png", pixels)[1])
    return replace(compressed_depth(MILLIMETRES), format=form, data=data)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (image(np.zeros((4, 4, 3)), "rgb8"), "rgb8 is not depth"),
        (with_format("png", np.zeros((4, 4, 3), "u1")), "colour picture"),
        (with_format("16UC1; jpeg compressed ", MILLIMETRES), "use the raw topic"),
        (with_format("16UC1; compressedDepth zip", MILLIMETRES), "png or rvl"),
        (replace(compressed_depth(MILLIMETRES), format="32FC1; compressedDepth"), "header"),
        (replace(image(MILLIMETRES, "16UC1"), step=100), "rows of 100 bytes"),
        (replace(image(MILLIMETRES, "16UC1"), height=0), "no pixels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_depth_is_refused(frame, words):
    with pytest.raises(InputError, match=words):
        depth_values(frame)


def claiming(frame, at, layout, *size):
    data = bytearray(frame.data)
    struct.pack_into(layout, data, at, *size)
    return replace(frame, data=octets(data))


@pytest.mark.parametrize(
    "read",
    [
        lambda: depth_values(replace(image(MILLIMETRES, "16UC1"), width=10**5, height=10**5)),
        lambda: depth_values(claiming(compressed_depth(MILLIMETRES), 28, ">II", 16000, 16000)),
        lambda: depth_values(claiming(compressed_depth(MILLIMETRES, "rvl"), 12, "<II", 2**31, 9)),
        lambda: cloud_points(replace(cloud(np.ones((1, 3))), width=10**9, point_step=0)),
        lambda: camera_from_msg(camera_info(LENS, width=10**6)),
    ],
    ids=["raw", "png", "rvl", "cloud", "info"],
)
def test_a_size_past_the_limit_is_refused_before_any_memory_is_taken(read):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="past the limit"):
            read()
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("error::RuntimeWarning:bin_picking.io")
def test_damaged_messages_give_an_array_or_an_input_error():
    rng, small = np.random.default_rng(0), MILLIMETRES[:6, :8]
    frames = [image(small, "16UC1"), image(small, "32FC1", ">"), cloud(np.ones((6, 8, 3)))]
    frames += [compressed_depth(v, c) for v in (small, small / 1e3) for c in ("png", "rvl")]
    decoded = 0
    for _ in range(3000):
        frame = frames[rng.integers(len(frames))]
        data = frame.data[: rng.choice([len(frame.data), rng.integers(1, len(frame.data))])].copy()
        data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        numbers = [
            key for key, value in vars(frame).items() if type(value) is int and key.islower()
        ]
        changes = {
            key: int(rng.choice([0, 1, 7, 2**32 - 1])) for key in numbers if rng.random() < 0.2
        }
        read = cloud_points if hasattr(frame, "fields") else depth_values
        with contextlib.suppress(InputError):
            assert read(replace(frame, data=data, **changes)).ndim in (2, 3)
            decoded += 1
    assert 100 < decoded < 2900


def test_every_kind_of_hole_becomes_nan():
    floats = np.array([[0, np.nan, np.inf, -np.inf, -1, 1e300, 500]])
    np.testing.assert_array_equal(in_metres(floats, 1e-3), [[np.nan] * 6 + [0.5]])
    integers = np.array([[0, 65535, 500]], "u2")
    np.testing.assert_array_equal(in_metres(integers, 1e-3), [[np.nan, np.nan, 0.5]])


@pytest.mark.parametrize(
    ("value", "kind", "stated", "answer"),
    [
        (0.6, "f4", None, 1.0),
        (600, "f4", None, 1e-3),
        (600, "u2", None, 1e-3),
        (0, "u2", None, None),
        (120, "u1", 0.005, 0.005),
        (120, "u1", None, "8-bit"),
        (6000, "u2", None, "neither metres nor millimetres"),
        (600, "u2", 1.0, "600 m from the camera"),
    ],
)
def test_the_unit_is_inferred_only_where_one_is_plausible(value, kind, stated, answer):
    values = np.full((4, 4), value, kind)
    if isinstance(answer, str):
        with pytest.raises(InputError, match=answer):
            choose_scale(values, stated)
    else:
        assert choose_scale(values, stated) == answer
