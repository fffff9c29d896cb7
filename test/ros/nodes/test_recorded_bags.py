"""A bag recorded from the simulated cell through the nodes, and everything that reads it."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import trimesh
import yaml
from bag_making import ROS2, contents, write_bag
from control_msgs.action import FollowJointTrajectory
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rclpy.action import ActionServer
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from visualization_msgs.msg import MarkerArray

import bin_picking.msg as msg
from bin_picking.cli.main import main
from bin_picking.grasping.graspability import method as graspability
from bin_picking.io.bags.message_types import decode, types_of
from bin_picking.io.bags.reader import Bag
from bin_picking.io.bags.records import Channel, Record
from bin_picking.io.bags.writer import BagWriter
from bin_picking.replay.carried_cell import mark_mid_run
from bin_picking.ros.client import CellClient
from bin_picking.ros.convert.definitions import definition_of
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.graph import PERCEPTION_NODES, SIMULATED_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.cell import load_cell
from bin_picking.testing import assert_replays

ROOT = Path(__file__).resolve().parents[3]
PATIENCE = 600
COMMAND = "/joint_trajectory_controller/joint_trajectory"
TRAJECTORY_ACTION = "joint_trajectory_controller/follow_joint_trajectory"


@pytest.fixture(scope="module")
def recorded(write_cell):
    """The folder of a cell that has tried two picks, of which the first failed."""
    cell = write_cell(recording={"folder": "failures"})
    values = yaml.safe_load(cell.read_text())
    values["recipes"]["default"]["method"] = "graspability"
    cell.write_text(yaml.safe_dump(values | {"log": "log.sqlite"}))
    own = {
        "recorder": {"bag": cell.parent / "run"},
        "sim_cell": {"count": 4, "real_time_factor": 5.0, "fault": "gripper_empty"},
    }
    with (
        NodeProcesses(cell.parent / "logs", "rec") as nodes,
        background_node(namespace="rec") as node,
    ):
        for name in ("recorder", *SIMULATED_NODES):
            nodes.start(name, {"cell": cell, **own.get(name, {})})
        client = CellClient(node)
        assert wait_until(lambda: nodes.check() or client.is_ready(), PATIENCE)
        for topic in ("scan", "scene", "grasps", "candidates", "cell/attempts"):
            assert wait_until(lambda t=topic: "recorder" in subscribers(node, t), PATIENCE)
        assert client.empty_bin(max_attempts=2).attempts == 2
        assert wait_until(lambda: "Saved" in nodes.log("recorder"), PATIENCE)
        assert nodes.stop(["recorder"]) == {"recorder": 0}
    return cell.parent


def subscribers(node, topic):
    found = node.get_subscriptions_info_by_topic(node.resolve_topic_name(topic))
    return [one.node_name for one in found]


def test_an_independent_reader_decodes_every_message_by_the_embedded_definitions(recorded):
    by_topic = {}
    with (recorded / "run" / "run.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for _, channel, _, message in reader.iter_decoded_messages():
            by_topic.setdefault(channel.topic.removeprefix("/rec/"), []).append(message)
    assert {"tf", "tf_static", "joint_states", "cell/status", "planned_path"} < set(by_topic)
    ids = [scan.id for scan in by_topic["scan"]]
    assert [scene.scan.id for scene in by_topic["scene"]] == ids
    for topic in ("grasps", "candidates", "cell/attempts"):
        assert [message.scan_id for message in by_topic[topic]] == ids
    assert by_topic["cell/attempts"][0].outcome.code == "grip_empty"
    with AnyReader([recorded / "run"]) as reader:  # This one goes by metadata.yaml.
        assert reader.message_count == sum(map(len, by_topic.values()))


def test_a_types_hash_in_the_bag_is_the_one_that_ros_gives_it():
    with background_node() as node:
        for kind in (msg.Scene, msg.Attempt, msg.Parts, msg.Survey, msg.CellStatus):
            name, topic = f"bin_picking/msg/{kind.__name__}", f"/hash/{kind.__name__}"
            node.create_publisher(kind, topic, 1)
            assert wait_until(lambda t=topic: node.get_publishers_info_by_topic(t), PATIENCE)
            theirs = node.get_publishers_info_by_topic(topic)[0].topic_type_hash
            store = types_of(Channel(topic, name, "cdr", definition_of(name)))
            assert store.hash_rihs01(name) == str(theirs)


def test_an_unchanged_build_passes_every_time_with_the_same_output(recorded, capsys):
    before, outputs = contents(recorded / "run"), set()
    for _ in range(4):
        assert main(["replay", str(recorded / "run"), "--json"]) == 0
        outputs.add(capsys.readouterr().out)
    (output,) = outputs
    summary = json.loads(output.splitlines()[-1])
    assert (summary["against"], summary["same"], summary["frames"]) == ("recorded", 2, 2)
    assert contents(recorded / "run") == before


def test_the_failed_pick_has_a_bag_that_replays(recorded):
    (bag,) = (recorded / "failures").glob("*-grip_empty")
    with Bag(bag) as opened:
        assert opened.topics["/rec/scan"].count == 2 and "/rec/tf_static" in opened.topics
    assert_replays(bag)


def test_a_bag_from_mid_run_is_held_to_its_poses_and_candidates(write_cell, tmp_path, capsys):
    cell = write_cell("placing", recording={"folder": "failures", "scans_before": 0})
    values = yaml.safe_load(cell.read_text())
    cad = values["recipes"]["default"]["cad"]
    cad["mesh"] = load_cell("placing").recipe().cad.mesh
    del cad["target"], values["recipes"]["default"]["regrasp"]
    values["recipes"]["default"] |= {"method": "cad", "views": {}}
    cell.write_text(yaml.safe_dump(values | {"log": "log.sqlite"}))
    pile = {"part": cad["mesh"], "count": 4, "real_time_factor": 5.0}
    with NodeProcesses(tmp_path, "mid") as nodes, background_node(namespace="mid") as node:
        for name in SIMULATED_NODES:
            nodes.start(name, {"cell": cell, **(pile if name == "sim_cell" else {})})
        client = CellClient(node)
        assert wait_until(lambda: nodes.check() or client.is_ready(), PATIENCE)
        assert client.empty_bin(max_attempts=1).attempts == 1
        nodes.start("recorder", {"cell": cell, "bag": (bag := tmp_path / "bag")})
        for topic in ("scan", "scene", "parts", "survey", "grasps", "candidates", "cell/attempts"):
            assert wait_until(lambda t=topic: "recorder" in subscribers(node, t), PATIENCE)
        assert client.empty_bin(max_attempts=1).attempts == 1
        assert nodes.stop(["recorder"]) == {"recorder": 0}
    mark_mid_run(bag)  # As the bag of a failed pick is.
    assert main(["replay", str(bag)]) == 0
    words = capsys.readouterr().out
    assert "not compared: the survey" in words and "No regression" not in words

    cad["mesh"], cad["scale"] = str(tmp_path / "other.stl"), 1
    trimesh.creation.box((0.03, 0.03, 0.006)).export(cad["mesh"])
    cell.write_text(yaml.safe_dump(values))
    with pytest.raises(AssertionError, match=r"parts: part 1 is gone"):
        assert_replays(bag, cell=cell)


def test_a_changed_gripper_or_threshold_fails_readably(recorded, monkeypatch):
    with pytest.raises(AssertionError, match=r"(?s)finger_width has changed.*grasp 1 "):
        assert_replays(recorded / "run", gripper="parallel-85")
    monkeypatch.setattr(graspability, "_DISTINCT", 0.05)
    with pytest.raises(AssertionError, match=r"grasps, candidates: grasp \d+ is gone"):
        assert_replays(recorded / "run")


def test_a_bag_from_another_recorder_replays_given_its_cell(recorded, tmp_path, capsys):
    """It is written from the .msg files' own text, as `ros2 bag record` would, but to SQLite."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name in ("Scan", "Grasp", "GraspSet"):
        text = (ROOT / "msg" / f"{name}.msg").read_text()
        store.register(get_types_from_msg(text, f"bin_picking/msg/{name}"))

    with Bag(recorded / "run") as bag:
        messages = [(r.channel.topic, decode(r)) for r in bag.records(["/rec/scan", "/rec/grasps"])]
    old = write_bag(tmp_path / "old", messages, "sqlite3", store=store)
    assert main(["replay", str(old)]) == 2 and "give --cell" in capsys.readouterr().err
    assert_replays(old, cell=recorded / "cell.yaml")


@pytest.fixture(scope="module")
def with_commands(recorded):
    """The recording, with a trajectory for the arm after each of its messages."""
    folder, kind = recorded / "commands", "trajectory_msgs/msg/JointTrajectory"
    header = ROS2.types["std_msgs/msg/Header"](ROS2.types["builtin_interfaces/msg/Time"](0, 0), "")
    data = bytes(ROS2.serialize_cdr(ROS2.types[kind](header, ["joint"], []), kind))
    channel = Channel(COMMAND, kind, "cdr", definition_of(kind))
    with Bag(recorded / "run") as bag, contextlib.closing(BagWriter(folder)) as writer:
        for record in bag.records():
            writer.write(record)
            writer.write(Record(channel, record.time, data))
    shutil.copytree(recorded / "run" / "cell", folder / "cell")
    return folder


def test_the_player_feeds_the_nodes_and_rviz_passes_on_no_command_and_shuns_an_arm(
    recorded, with_commands, tmp_path
):
    cell = {"cell": recorded / "cell.yaml"}
    playing = cell | {"bag": with_commands, "rate": 100.0}
    with NodeProcesses(tmp_path, "play") as nodes, background_node(namespace="play") as node:
        drawn = []
        node.create_subscription(MarkerArray, "view/grasps", lambda m: drawn.append(m), qos.LATCHED)
        for name in ("segmentation", "graspability", "success_predictor"):
            nodes.start(name, cell)
        nodes.start("bag_player", playing)
        assert wait_until(lambda: nodes.check() or "Played 2" in nodes.log("bag_player"), PATIENCE)
        assert wait_until(lambda: drawn and len(drawn[-1].markers) > 1, PATIENCE)
        published = {
            name for name, _ in node.get_publisher_names_and_types_by_node("bag_player", "/play")
        }
        own = {f"/play/{name}" for name in ("scan", "tf", "tf_static", "robot_description")}
        others = {name for name in published - own if not name.startswith("/play/view/")}
        assert own < published and others <= {"/rosout", "/parameter_events"}
        assert not node.get_client_names_and_types_by_node("bag_player", "/play")

        nodes.stop(["bag_player"])
        ActionServer(node, FollowJointTrajectory, TRAJECTORY_ACTION, lambda goal: None)
        nodes.start("bag_player", playing)
        assert nodes.processes["bag_player"].wait(PATIENCE) == 1
        assert "An arm is on this ROS domain" in nodes.log("bag_player")


@contextlib.contextmanager
def launched(tmp_path, file, *arguments):
    """`ros2 launch` on the checkout. Gives a function that returns what it has printed."""
    (tmp_path / "share/ament_index/resource_index/packages").mkdir(parents=True)
    (tmp_path / "share/ament_index/resource_index/packages/bin_picking").touch()
    (programs := tmp_path / "lib" / "bin_picking").mkdir(parents=True)
    for name in (*SIMULATED_NODES, "recorder", "bag_player"):
        program = f'#!/bin/sh\nexec "{sys.executable}" -m bin_picking.ros.nodes.{name} "$@"\n'
        (programs / name).write_text(program)
        (programs / name).chmod(0o755)
    prefixes = f"{tmp_path}:{os.environ['AMENT_PREFIX_PATH']}"
    ros2 = [sys.executable, shutil.which("ros2")]  # Its own Python does not have the checkout.
    with (log := tmp_path / "log").open("w") as output:
        process = subprocess.Popen(
            [*ros2, "launch", "--noninteractive", ROOT / "launch" / file, *arguments],
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ
            | {
                "AMENT_PREFIX_PATH": prefixes,
                "ROS_LOG_DIR": str(tmp_path),
                "PYTHONUNBUFFERED": "1",
            },
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def awaited(words):
        wait_until(lambda: words in log.read_text() or process.poll() is not None, PATIENCE)
        assert words in log.read_text(), log.read_text()
        return log.read_text()

    try:
        yield awaited
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(120)
    assert "process has died" not in log.read_text(), log.read_text()


@pytest.mark.ros2_launch
def test_the_replay_launch_starts_nothing_that_moves_and_leaves_the_callers_domain(
    with_commands, tmp_path
):
    before = contents(with_commands)
    with launched(
        tmp_path, "replay.launch.py", f"bag:={with_commands}", "rviz:=false", "rate:=100"
    ) as awaited:
        started = re.findall(
            r"\[(\w+)-\d+\]: process started with pid \[(\d+)", awaited("Played 2")
        )
        assert {name for name, _ in started} == {*PERCEPTION_NODES, "bag_player"}
        for _, pid in started:
            variables = Path("/proc", pid, "environ").read_text().split("\0")
            assert f"ROS_DOMAIN_ID={os.environ['ROS_DOMAIN_ID']}" not in variables
            assert "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" in variables
    assert contents(with_commands) == before


@pytest.mark.ros2_launch
def test_the_launch_argument_record_makes_a_bag_of_the_namespace(tmp_path):
    arguments = ("namespace:=a", "count:=1", "record:=my bag", "log:=picks.sqlite")
    file = tmp_path / "my bag" / "my bag.mcap"
    with launched(tmp_path, "sim.launch.py", *arguments) as awaited:
        awaited("Simulating")
        assert wait_until((tmp_path / "picks.sqlite").exists, PATIENCE)
        assert wait_until(lambda: file.exists() and file.stat().st_size > 20_000, PATIENCE)
    with Bag(file.parent) as bag:
        assert "/a/joint_states" in bag.topics and not bag.warnings
