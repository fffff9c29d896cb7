from dataclasses import asdict

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image, RegionOfInterest

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import make_pose
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.perception.scene.scene import Region, Scene, Status
from bin_picking.ros.convert import messages as c

RNG = np.random.default_rng(0)


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def any_pose():
    return make_pose(RNG.normal(size=3), Rotation.from_quat(RNG.normal(size=4)).as_matrix())


def any_map():
    return np.where(RNG.random((6, 8)) < 0.2, np.nan, RNG.random((6, 8))).astype(np.float32)


def any_scan():
    camera = Camera(8, 6, 10.0, 11.0, 3.5, 2.5, (0.1, -0.2, 0.001, 0.002, 0.03))
    return Scan(any_map(), camera, any_pose(), id=2**41, stamp=1_800_000_000.25)


def assert_same(got, expected):
    if isinstance(expected, dict):
        for key in expected:
            assert_same(got[key], expected[key])
    elif isinstance(expected, tuple):
        for pair in zip(got, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, np.ndarray):
        assert got.dtype == expected.dtype
        np.testing.assert_allclose(got, expected, atol=1e-12)
    else:
        assert got == expected


def test_a_scene_survives_the_wire_even_with_numpy_scalars():
    area, curved = np.float32(0.5), np.True_
    region = Region(np.int32(3), (1, 2, 4, 5), (2, 3.5), area, 0, 0.02, (0, 0, 1), curved, 0)
    heights = HeightMap(any_pose(), np.float32(0.5), any_map(), any_map())
    labels = RNG.integers(-1, 4, (6, 8), np.int32)
    bin = Bin(any_pose(), (1, 2, 0), 0.004)
    full = Scene(any_scan(), Status.OK, bin, heights, labels, (region,), np.float32(0.25))
    for scene in (full, Scene(any_scan(), Status.NO_DATA, note="Too dark.")):
        message = over_the_wire(c.scene_to_msg(scene, c.scan_to_msg(scene.scan, "base_link")))
        assert_same(asdict(c.scene_from_msg(message)), asdict(scene))


@pytest.mark.parametrize("graspability", [None, any_map()])
def test_grasps_survive_the_wire(graspability):
    grasps = tuple(Grasp(any_pose(), 0, np.float32(0.5), (7, i), "m", 0.01) for i in range(20))
    found = GraspSet(9, Status.OK, grasps, graspability)
    message = over_the_wire(c.grasp_set_to_msg(found, c.make_header(1.0, "base_link")))
    assert_same(asdict(c.grasp_set_from_msg(message)), asdict(found))


def test_features_of_either_precision_survive_the_wire_and_so_does_an_empty_set():
    rows = RNG.normal(size=(5, 2)).T  # Neither row is contiguous.
    grasps = [Grasp(any_pose(), 0, 0.5, (0, 0), "m", features=row) for row in rows]
    grasps.append(Grasp(any_pose(), 0, 0.5, (0, 0), "m", features=rows[0].astype(">f4")))
    for grasp, message in zip(grasps, c.grasps_to_msgs(grasps), strict=True):
        got = c.grasp_from_msg(over_the_wire(message))
        assert_same(got.features, grasp.features.astype(np.float32))
    assert c.grasps_to_msgs([]) == []


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("encoding", "kind"), [("16UC1", "u2"), ("32FC1", "f4")])
def test_padded_rows_and_either_byte_order_are_read(encoding, kind, order):
    pixels = RNG.integers(0, 60000, (5, 7)).astype(order + kind)
    rows = [row.tobytes() + b"\xff\xff\xff" for row in pixels]
    image = Image(height=5, width=7, encoding=encoding, step=len(rows[0]), data=b"".join(rows))
    image.is_bigendian = int(order == ">")
    read = c.image_from_msg(image)
    assert read.dtype.isnative
    np.testing.assert_array_equal(read, pixels)


def test_a_short_image_is_refused():
    with pytest.raises(InputError, match="10 bytes in all"):
        c.image_from_msg(Image(height=5, width=7, encoding="16UC1", step=14, data=bytes(10)))


def test_a_binned_region_sees_a_point_in_the_pixel_that_covers_it():
    whole = Camera(640, 480, 600.0, 610.0, 320.2, 241.3)
    info = c.camera_to_msg(whole)
    info.binning_x = info.binning_y = 2
    info.roi = RegionOfInterest(x_offset=100, y_offset=40, width=400, height=300)
    binned = c.camera_from_msg(info)
    # Binned pixel (10, 20) covers the sensor's columns 120 and 121, and rows 80 and 81.
    point = whole.unproject(np.ones((480, 640)))[80:82, 120:122].mean(axis=(0, 1))
    assert (binned.width, binned.height) == (200, 150)
    np.testing.assert_allclose(binned.project(point), [[10, 20]], atol=1e-3)


def test_unusable_intrinsics_are_refused():
    with pytest.raises(InputError, match="focal"):
        c.camera_from_msg(CameraInfo(width=4, height=4))
    fisheye = c.camera_to_msg(Camera(4, 4, 1.0, 1.0, 2.0, 2.0, (0.1, 0, 0, 0)))
    fisheye.distortion_model = "equidistant"
    with pytest.raises(InputError, match="over 150°"):
        c.camera_from_msg(fisheye)
