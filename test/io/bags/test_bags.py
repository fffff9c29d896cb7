"""Reading bags that rosbags and mcap wrote, and that real drivers' recorders did."""

import contextlib
import shutil
import sqlite3
import struct

import numpy as np
import pytest
from bag_making import ROS2, SECOND, contents, image, write_bag
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags.highlevel import AnyReader

from bin_picking.errors import InputError
from bin_picking.io.bags.message_types import decode
from bin_picking.io.bags.reader import Bag
from bin_picking.io.messages.images import depth_values
from bin_picking.replay.topics import depth_topic

FRAMES = np.random.default_rng(0).integers(400, 700, (12, 150, 200)).astype("u2")
FORMS = [
    *(("mcap", mode) for mode in ("none", "storage", "file", "message")),
    *(("sqlite3", mode) for mode in ("none", "file", "message")),
    *(("ros1", mode) for mode in ("none", "lz4", "bz2")),
]


def bag_of(folder, frames=FRAMES, storage="mcap", compression="none"):
    path = folder / ("é #1?.bag" if storage == "ros1" else "é #1?")
    plain = folder / ("plain.bag" if storage == "ros1" else "plain")  # rosbags' writer needs that.
    messages = [("/depth", image(frame, "16UC1")) for frame in frames]
    return write_bag(plain, messages, storage, compression).rename(path)


def storage_file(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.suffix != ".yaml")


def read(path):
    with Bag(path) as bag:
        return [depth_values(decode(record)) for record in bag.records()], bag.warnings


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_each_form_gives_every_frame_and_is_left_alone(tmp_path, storage, compression):
    path = bag_of(tmp_path, FRAMES[:3], storage, compression)
    before = contents(tmp_path)
    for name in (path, storage_file(path)):
        frames, warnings = read(name)
        np.testing.assert_array_equal(frames, FRAMES[:3])
        assert not warnings
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("storage", "compression"), FORMS[:-1])  # bz2 has blocks of 900 kB.
def test_a_recording_cut_short_yields_what_it_holds(tmp_path, storage, compression):
    path = bag_of(tmp_path, FRAMES, storage, compression)
    if path.is_dir():
        (path / "metadata.yaml").unlink()
    file = storage_file(path)
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * 0.8)])
    frames, warnings = read(path)
    assert 7 <= len(frames) <= 9 and "cut short" in warnings[0]
    np.testing.assert_array_equal(frames, FRAMES[: len(frames)])


def test_a_ros1_recorder_that_was_killed_leaves_a_chunk_of_no_size(tmp_path):
    data = bytearray(bag_of(tmp_path, FRAMES[:3], "ros1").read_bytes())
    chunk = 13 + 4096  # After the magic and the padded header.
    end = chunk + 4 + struct.unpack_from("<I", data, chunk)[0]
    size = struct.unpack_from("<I", data, end)[0]
    data[chunk : end + 4] = data[chunk : end + 4].replace(struct.pack("<I", size), bytes(4))
    (tmp_path / "a.bag.active").write_bytes(data[: end + 4 + size - 100])
    frames, warnings = read(tmp_path / "a.bag.active")
    np.testing.assert_array_equal(frames, FRAMES[:2])
    assert warnings


def test_humbles_database_without_definitions_and_with_a_write_ahead_log(tmp_path):
    file = storage_file(bag_of(tmp_path, FRAMES[:1], "sqlite3"))
    with contextlib.closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.executescript(
            "DROP TABLE message_definitions; PRAGMA journal_mode = WAL;"
            "INSERT INTO messages (topic_id, timestamp, data) "
            "SELECT topic_id, timestamp + 1, data FROM messages"
        )
        killed = shutil.copytree(file.parent, tmp_path / "killed")
    before = contents(killed)
    np.testing.assert_array_equal(read(killed)[0], FRAMES[[0, 0]])
    assert contents(killed) == before


def write_mcap(path, frames, **options):
    with path.open("wb") as file:
        writer = McapWriter(file, **options)
        writer.start("ros2")
        schema = writer.register_schema("sensor_msgs/msg/Image", "ros2msg", b"")
        channel = writer.register_channel("/depth", "cdr", schema)
        for frame in frames:
            data = ROS2.serialize_cdr(image(frame, "16UC1"), "sensor_msgs/msg/Image")
            writer.add_message(channel, SECOND, bytes(data), SECOND)
        writer.finish()
    return path


def test_a_split_bag_is_read_in_order_and_a_missing_part_is_named(tmp_path):
    ways = [{"compression": CompressionType.LZ4}, {"use_chunking": False}, {}]
    for part, frame in enumerate(FRAMES):
        write_mcap(tmp_path / f"a_{part}.mcap", [frame], **ways[part % 3])
    names = [f"a_{part}.mcap" for part in range(13)]
    (tmp_path / "metadata.yaml").write_text(
        f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}"
    )
    frames, warnings = read(tmp_path)
    np.testing.assert_array_equal(frames, FRAMES)
    assert warnings == ["a_12.mcap is listed in metadata.yaml, but is missing"]


def test_a_chunk_that_fails_its_checksum_is_left_out(tmp_path):
    path = write_mcap(
        tmp_path / "a.mcap", FRAMES[:3], chunk_size=9000, compression=CompressionType.NONE
    )
    path.write_bytes(path.read_bytes().replace(FRAMES[1, 5].tobytes(), bytes(400)))
    frames, warnings = read(path)
    np.testing.assert_array_equal(frames, FRAMES[[0, 2]])
    assert warnings == ["a.mcap is cut short or damaged; one chunk is left out"]


def test_a_chunk_past_the_limit_is_refused(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", FRAMES[:1])
    data = bytearray(path.read_bytes())
    struct.pack_into("<Q", data, data.index(b"\4\0\0\0zstd") - 12, 2**40)
    path.write_bytes(data)
    with pytest.raises(InputError, match="past the limit"):
        read(path)


def test_what_is_no_bag_is_refused(tmp_path):
    bag_of(tmp_path, FRAMES[:1])
    (tmp_path / "text").write_text("Not a bag, though long enough.")
    (tmp_path / "empty").touch()
    for name, words in {
        "absent": "no such file",
        "text": "not a bag",
        "empty": "holds no message",
        ".": "choose one of the bags in it",
    }.items():
        with pytest.raises(InputError, match=words):
            read(tmp_path / name)


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_a_damaged_bag_gives_frames_or_an_input_error(tmp_path, storage, compression):
    file = storage_file(bag_of(tmp_path, FRAMES[:3, :4, :4], storage, compression))
    whole, rng = np.frombuffer(file.read_bytes(), "u1"), np.random.default_rng(0)
    telling = np.flatnonzero((whole != 0) & (whole != 32))  # The rest is mostly padding.
    survived = 0
    for _ in range(100):
        data = whole.copy()
        data[rng.choice(telling, 2) + rng.integers(-1, 1)] = rng.choice([0, 1, 127, 255])
        file.write_bytes(data.tobytes())
        with contextlib.suppress(InputError):
            survived += len(read(file)[0]) <= 3
    assert survived < 100


def test_every_real_bag_opens_and_holds_what_rosbags_finds_in_it(shared_data):
    paths = sorted((shared_data / "bags").glob("*.bag"))
    assert len(paths) >= 5
    for path in paths:
        with Bag(path) as bag, AnyReader([path]) as reference:
            ours = [(r.channel.topic, r.time, r.data) for r in bag.records()]
            theirs = [(one.topic, time, data) for one, time, data in reference.messages()]
            assert sorted(ours) == sorted(theirs) and not bag.warnings
            assert "depth" in depth_topic(bag, None).lower()


def test_the_three_forms_of_one_real_frame_decode_alike(shared_data):
    frames = []
    for name in ("raw", "compressed", "compressedDepth"):
        with Bag(shared_data / "bags" / f"{name}.bag") as bag:
            frames.append(depth_values(bag.first_message(depth_topic(bag, None))))
    assert frames[0].shape == (240, 424) and np.count_nonzero(frames[0]) > 10_000
    np.testing.assert_array_equal(frames[1], frames[0])
    np.testing.assert_array_equal(frames[2], frames[0])
