"""The rolling buffer, and what a recording does about its files and its disk."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from bag_making import ROS2, SECOND, image

from bin_picking.errors import InputError
from bin_picking.io.bags.reader import Bag
from bin_picking.io.bags.records import Channel, Record
from bin_picking.io.resources import find_config
from bin_picking.replay.carried_cell import CarriedCell, CellFiles, write_snapshot
from bin_picking.replay.recording import Recording
from bin_picking.replay.rolling_buffer import Entry, Failure, RollingBuffer
from bin_picking.settings.cell import load_cell
from bin_picking.settings.recording import RecordingConfig


def entry(topic, seconds, scan_id=None):
    return Entry(Record(Channel(topic, "", "cdr"), int(seconds * SECOND), b""), scan_id=scan_id)


def play(buffer, scans, failing, until):
    """A scan every ten seconds. Gives the time at which each failure is saved, and its messages."""
    buffer.add(entry("/tf_static", 0))
    saved = {}
    for now in range(until):
        scan_id, phase = divmod(now, 10)
        buffer.add(entry("/tf", now))
        if scan_id < scans and phase in (0, 2):
            buffer.add(entry("/grasps" if phase else "/scan", now, scan_id))
        if scan_id in failing and phase == 8:
            buffer.note(Failure(scan_id, "dropped", now * SECOND))
        saved |= {failure.scan_id: (now, kept) for failure, kept in buffer.due(now * SECOND)}
    return saved


def ids(entries, topic):
    return [one.scan_id for one in entries if one.record.channel.topic == topic]


def test_each_failure_gets_the_scans_around_it_with_their_answers_and_the_static_tf():
    saved = play(RollingBuffer(2, 1), scans=60, failing={0, 50, 51}, until=600)
    expected = {0: [0, 1], 50: [48, 49, 50, 51], 51: [49, 50, 51, 52]}
    assert {key: ids(kept, "/scan") for key, (_, kept) in saved.items()} == expected
    assert {key: ids(kept, "/grasps") for key, (_, kept) in saved.items()} == expected
    when, kept = saved[50]
    assert kept[0].record.channel.topic == "/tf_static"
    assert [one.record.time / SECOND for one in (kept[0], kept[-1])] == [479, when]


def test_a_failure_that_ends_the_task_is_saved_all_the_same():
    ((when, kept),) = play(RollingBuffer(1, 2), scans=4, failing={3}, until=100).values()
    assert (when, ids(kept, "/scan")) == (68, [2, 3])
    buffer = RollingBuffer(1, 2)
    assert not play(buffer, scans=4, failing={3}, until=40) and len(list(buffer.due(None))) == 1


def test_the_buffer_forgets():
    buffer = RollingBuffer(2, 1)
    play(buffer, scans=40, failing=(), until=2000)
    buffer.note(Failure(0, "dropped", 2000 * SECOND))
    ((_, kept),) = buffer.due(None)
    assert len(ids(kept, "/scan")) < 20 and len(ids(kept, "/tf")) <= 301


def test_a_bag_carries_the_cell_with_its_files_and_their_later_changes(tmp_path):
    (home := tmp_path / "home").mkdir()
    values = yaml.safe_load(find_config("cells", "scara").read_text())
    shutil.copy(find_config("grippers", "vacuum"), home / "my händ.yaml")
    shutil.copy(find_config("cameras", "zivid"), home / "camera.yaml")
    values["camera"]["preset"] = "camera.yaml"
    values["recipes"]["own"] = values["recipes"]["default"] | {
        "gripper": "my händ.yaml",
        "cad": {"mesh": "part.stl"},
        "forest": "forest.npz",
    }
    (home / "cell.yaml").write_text(yaml.safe_dump(values))
    (home / "part.stl").write_text("mesh")
    original = load_cell(home / "cell.yaml")
    files = CellFiles(original)
    write_snapshot(tmp_path / "bag", first := files.snapshot(), None, 0)
    (home / "forest.npz").write_text("trained")
    write_snapshot(tmp_path / "bag", files.snapshot(), first, 7)
    shutil.rmtree(home)

    home.mkdir()
    carried = CarriedCell.of(tmp_path / "bag", home)
    cell = load_cell(carried.file)
    own = cell.recipes["own"]
    assert cell.recipes["default"] == original.recipes["default"] and cell.bins == original.bins
    assert cell.camera.distorted and cell.camera.latency == 0
    assert "vacuum" in (home / own.gripper).read_text()
    assert (home / own.cad.mesh).read_text() == "mesh" and not (home / own.forest).exists()
    carried.advance_to(7)
    assert (home / own.forest).read_text() == "trained"
    assert len(list((tmp_path / "bag/cell/changes/7").iterdir())) == 1


def picture(seconds):
    kind = "sensor_msgs/msg/Image"
    channel = Channel("/depth", kind, "cdr", ROS2.generate_msgdef(kind, ros_version=2)[0])
    data = ROS2.serialize_cdr(image(np.ones((4, 4)), "16UC1"), kind)
    return Record(channel, seconds * SECOND, bytes(data))


@pytest.fixture
def recording(tmp_path):
    return Recording(load_cell("scara"), RecordingConfig(failures=False), tmp_path / "bag", print)


def test_a_killed_recorder_loses_nothing_from_before_its_last_tick(recording, tmp_path):
    recording.add(picture(1))
    recording.tick(2 * SECOND)
    with Bag(tmp_path / "bag") as bag:
        assert bag.topics["/depth"].count == 1 and "cut short" in bag.warnings[0]
    recording.close()


def test_a_disk_that_fills_ends_the_bag_cleanly_and_raises_nothing(
    recording, tmp_path, monkeypatch
):
    recording.add(picture(1))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**8))
    recording.tick(2 * SECOND)
    recording.add(picture(3))
    recording.close()
    assert "under 1 GB is free" in recording.problem
    with Bag(tmp_path / "bag") as bag:
        assert bag.topics["/depth"].count == 1 and not bag.warnings


def test_a_folder_that_exists_is_never_written_into(tmp_path):
    with pytest.raises(InputError, match="exists already"):
        Recording(load_cell("scara"), RecordingConfig(failures=False), tmp_path, print)
    assert not list(tmp_path.iterdir())
