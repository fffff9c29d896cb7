import numpy as np
import pytest
from bag_making import compressed_depth
from sensor_msgs.msg import CompressedImage, PointCloud2, PointField

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.camera import Camera
from bin_picking.ros.convert.depth import frame_type, read_frame
from bin_picking.ros.convert.messages import camera_to_msg, image_to_msg
from bin_picking.settings.camera import CameraConfig
from bin_picking.settings.cell import load_cell

PINHOLE = Camera(16, 12, 20.0, 20.0, 7.5, 5.5)
LENS = Camera(16, 12, 20.0, 20.0, 7.5, 5.5, (-0.2, 0.1, 0.0, 0.0, 0.0))
DEPTH = np.linspace(0.5, 0.691, 192, dtype=np.float32).reshape(12, 16)


@pytest.mark.parametrize(
    ("preset", "encoding", "units_per_metre", "holes", "camera"),
    [
        ("realsense", "16UC1", 1000, [0], PINHOLE),
        ("zivid", "32FC1", 1, [np.nan, np.inf, -np.inf], LENS),
        ("photoneo", "32FC1", 1000, [0], LENS),
    ],
)
def test_each_preset_gives_metres_and_nan(preset, encoding, units_per_metre, holes, camera):
    sent, expected = np.round(DEPTH.astype(float) * units_per_metre, 3), DEPTH.copy()
    sent[0, : len(holes)], expected[0, : len(holes)] = holes, np.nan
    image = image_to_msg(np.rint(sent) if encoding == "16UC1" else sent, encoding)
    depth, got = read_frame(image, camera_to_msg(LENS), CameraConfig(preset=preset))
    np.testing.assert_allclose(depth, expected, atol=1e-6)
    assert (depth.dtype, got) == (np.float32, camera)


@pytest.mark.parametrize("codec", ["png", "rvl"])
def test_a_compressed_depth_topic_is_read_live(codec):
    config = CameraConfig(depth_topic="depth/image/compressedDepth")
    sent = compressed_depth(np.rint(DEPTH * 1000).astype("u2"), codec)
    frame = frame_type(config)(format=sent.format, data=sent.data.tobytes())
    assert isinstance(frame, CompressedImage)
    np.testing.assert_allclose(read_frame(frame, camera_to_msg(LENS), config)[0], DEPTH, atol=1e-6)


def cloud_of(points, order="<"):
    """With z first, a field between, and padding after each point and each row."""
    height, width = points.shape[:2]
    stored = np.zeros((height, width + 1, 6), order + "f4")
    stored[:, :width, [2, 3, 0]] = points
    offsets = {"z": 0, "intensity": 4, "x": 8, "y": 12}
    return PointCloud2(
        height=height,
        width=width,
        fields=[PointField(name=k, offset=v, datatype=7, count=1) for k, v in offsets.items()],
        is_bigendian=order == ">",
        point_step=24,
        row_step=24 * (width + 1),
        data=stored.tobytes(),
    )


@pytest.mark.parametrize("order", "<>")
def test_a_cloud_gives_the_depth_that_made_it(order):
    config, points = CameraConfig(source="cloud"), PINHOLE.unproject(DEPTH)
    depth, camera = read_frame(cloud_of(points, order), None, config)
    np.testing.assert_array_equal(depth, DEPTH)
    np.testing.assert_allclose(camera.matrix, PINHOLE.matrix, atol=1e-3)

    shuffled = np.random.default_rng(0).permutation(points.reshape(-1, 3))[None]
    depth, _ = read_frame(cloud_of(shuffled, order), camera_to_msg(PINHOLE), config)
    np.testing.assert_array_equal(depth, DEPTH)


def truncated_cloud():
    cloud = cloud_of(PINHOLE.unproject(DEPTH))
    cloud.data = cloud.data[:100]
    return cloud


@pytest.mark.parametrize(
    ("frame", "preset", "code", "words"),
    [
        (image_to_msg(DEPTH * 1000, "32FC1"), "zivid", "depth_units", "camera.depth_scale"),
        (image_to_msg(DEPTH, "32FC1"), "photoneo", "depth_units", "camera.depth_scale"),
        (image_to_msg(DEPTH[:6], "32FC1"), "zivid", "bad_frame", "16×6"),
        (image_to_msg(np.zeros((12, 16, 3)), "rgb8"), "zivid", "bad_frame", "not depth"),
        (image_to_msg(DEPTH * 255, "mono8"), "photoneo", "bad_frame", "8-bit"),
        (truncated_cloud(), "zivid", "bad_frame", "too few"),
        (PointCloud2(), "zivid", "bad_frame", "x, y and z"),
    ],
    ids=["millimetres", "metres", "size", "colour", "8 bits", "truncated", "no fields"],
)
def test_a_frame_that_would_misplace_the_arm_is_refused(frame, preset, code, words):
    with pytest.raises(CellError, match=words) as refusal:
        read_frame(frame, camera_to_msg(LENS), CameraConfig(preset=preset))
    assert refusal.value.code == code


def test_the_cell_file_overrides_its_preset(write_cell):
    camera = load_cell(write_cell(camera={"preset": "zivid", "depth_topic": "/left/depth"})).camera
    assert (camera.depth_topic, camera.trigger_service) == ("/left/depth", "capture")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"preset": "kinect"}, "mech-eye, orbbec, photoneo, realsense, zivid"),
        ({"depth_topic": "a b"}, "ROS name"),
    ],
)
def test_a_bad_camera_section_is_named(write_cell, keys, words):
    with pytest.raises(InputError, match=words):
        load_cell(write_cell(camera=keys))
