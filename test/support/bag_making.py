"""Camera messages and bags as other programs write them, made with no code of ours."""

import struct
from dataclasses import replace

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

ROS2 = get_typestore(Stores.ROS2_JAZZY)
SECOND = 10**9
KINDS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4", "64FC1": "f8", "mono8": "u1", "rgb8": "u1"}


def message(kind, *values, **fields):
    return ROS2.types[kind.replace("/", "/msg/")](*values, **fields)


def header(seconds=1, frame="optical"):
    return message("std_msgs/Header", message("builtin_interfaces/Time", seconds, 0), frame)


def octets(data):
    return np.frombuffer(bytes(data), np.uint8)


def image(values, encoding, order="<", padding=0, **where):
    rows = np.ascontiguousarray(values, order + KINDS[encoding]).reshape(len(values), -1).view("u1")
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=0xAB)
    size = values.shape[:2]
    layout = (encoding, int(order == ">"), rows.shape[1], rows.ravel())
    return message("sensor_msgs/Image", header(**where), *size, *layout)


def rvl(values):
    """Wilson's encoder, by way of octal digits and a string of hexadecimal ones."""
    flat, numbers, previous = np.ravel(values).tolist(), [], 0
    at = 0
    while at < len(flat):
        start = next((i for i in range(at, len(flat)) if flat[i]), len(flat))
        end = next((i for i in range(start, len(flat)) if not flat[i]), len(flat))
        numbers += [start - at, end - start]
        for value in flat[start:end]:
            numbers.append(
                2 * (value - previous) if value >= previous else 2 * (previous - value) - 1
            )
            previous = value
        at = end
    text = ""
    for number in numbers:
        *lower, top = f"{number:o}"[::-1]
        text += "".join(f"{int(digit) + 8:x}" for digit in lower) + top
    text += "0" * (-len(text) % 8)
    return np.frombuffer(bytes.fromhex(text), ">u4").astype("<u4").tobytes()


def compressed_depth(values, codec="png"):
    """Floats are quantised as compressed_depth_image_transport does by default."""
    a, b, encoding = np.nan, -1.0, "16UC1"
    if values.dtype.kind == "f":
        a, encoding = 100.0 * 101.0, "32FC1"
        b = 1 - a / 10.0
        values = np.nan_to_num(a / values + b).astype("u2")
    if codec == "rvl":
        payload = struct.pack("<II", *values.shape[::-1]) + rvl(values)
    else:
        payload = cv2.imencode(".png", values)[1].tobytes()
    form = f"{encoding}; compressedDepth {codec}".strip()
    data = octets(struct.pack("<iff", 0, a, b) + payload)
    return message("sensor_msgs/CompressedImage", header(), form, data)


def cloud(points, kind="<f4", offsets=(0, 4, 8), step=16, padding=0, **where):
    points = points if points.ndim == 3 else points[None]
    layout = np.dtype(
        {"names": [*"xyz"], "formats": [kind] * 3, "offsets": offsets, "itemsize": step}
    )
    stored = np.zeros(points.shape[:2], layout)
    for index, axis in enumerate("xyz"):
        stored[axis] = points[..., index]
    rows = np.pad(stored.view("u1"), ((0, 0), (0, padding)))
    datatype = 7 if kind.endswith("4") else 8
    fields = [
        message("sensor_msgs/PointField", axis, offset, datatype, 1)
        for axis, offset in zip("xyz", offsets, strict=True)
    ]
    layout = (fields, kind[0] == ">", step, rows.shape[1], rows.ravel(), False)
    return message("sensor_msgs/PointCloud2", header(**where), *stored.shape, *layout)


def camera_info(camera, frame="optical", **changes):
    info = message(
        "sensor_msgs/CameraInfo",
        header(frame=frame),
        camera.height,
        camera.width,
        "plumb_bob",
        np.array(camera.distortion, float),
        camera.matrix.ravel(),
        np.eye(3).ravel(),
        np.column_stack([camera.matrix, np.zeros(3)]).ravel(),
        0,
        0,
        message("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False),
    )
    return replace(info, **changes)


def write_bag(path, messages, storage="mcap", compression="none", store=ROS2):
    """`messages` are pairs of a topic and a message, a tenth of a second apart."""
    if storage == "ros1":
        writer = rosbag1.Writer(path)
        if compression != "none":
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        mode = rosbag2.CompressionMode[compression.upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for number, (topic, one) in enumerate(messages):
            kind = one.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = store.serialize_cdr(one, kind)
            data = store.cdr_to_ros1(data, kind) if storage == "ros1" else data
            writer.write(connections[topic], SECOND + number * SECOND // 10, data)
    return path


def contents(path):
    """Every file's bytes, to show that a bag was left alone."""
    return {file: file.read_bytes() for file in (path, *path.rglob("*")) if file.is_file()}
