"""An operator's day, through the real nodes: two simulated cells side by side on one domain.

`left` has two bins and a recipe for each. `right` has another arm, and changes its camera.
"""

import contextlib
import importlib
import itertools
import json
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
    qos_profile_sensor_data,
)
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from bin_picking.errors import CellError
from bin_picking.geometry.poses import invert
from bin_picking.motion.arm.model import ArmModel
from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.cell import load_cell

PATIENCE = 300.0
PILE = {"part": "block", "count": 4, "real_time_factor": 3.0}
DISPLAYED_TYPES = {
    "Image": "sensor_msgs/msg/Image",
    "RobotModel": "std_msgs/msg/String",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "Path": "nav_msgs/msg/Path",
}


class Station:
    """One cell's processes, with an operator's client and an eye on the simulator."""

    def __init__(self, stack, namespace, cell_file, log_dir):
        self.config = load_cell(cell_file)
        self.model = ArmModel(self.config.arm)
        self.nodes = stack.enter_context(NodeProcesses(log_dir, namespace))
        self.nodes.start("sim_cell", {"cell": cell_file, **PILE})
        for name in CELL_NODES:
            self.nodes.start(name, {"cell": cell_file})
        self.node = stack.enter_context(background_node("operator", namespace))
        self.cell = CellClient(self.node)
        self._score = ServiceCaller(self.node, Trigger, "sim_cell/score", "simulator")
        self._states = []
        self.node.create_subscription(
            JointState, "joint_states", self._hear, qos_profile_sensor_data
        )

    def _hear(self, state):
        self._states = [dict(zip(state.name, state.position, strict=True))]

    def await_(self, condition):
        assert wait_until(lambda: self.nodes.check() or condition(), PATIENCE), self.cell.status

    def await_ready(self):
        self.await_(lambda: self.cell.is_ready() and self._score.is_ready())

    def await_state(self, state):
        self.await_(lambda: self.cell.status.state == state)

    def joints(self):
        self._states = []
        self.await_(lambda: self._states)
        return np.array([self._states[0][name] for name in self.model.joint_names])

    def is_home(self):
        return np.allclose(self.joints(), self.model.home, atol=2e-3)

    def score(self):
        return json.loads(self._score.call(Trigger.Request(), PATIENCE).message)


@pytest.fixture(scope="module")
def stations(write_cell, tmp_path_factory):
    bins, recipes = {}, {}
    place = {"xyz": [0.20, 0.35, 0.12], "rpy": [np.pi, 0.0, 0.0]}
    for bin, recipe, y in (("main", "default", 0.085), ("near", "second", -0.085)):
        bins[bin] = {"pose": {"xyz": [0.42, y, 0.005]}, "size": [0.20, 0.14, 0.05]}
        recipes[recipe] = {"bin": bin, "gripper": "parallel", "place": place}
    cells = {"left": write_cell(bins=bins, recipes=recipes), "right": write_cell("six-axis")}
    with contextlib.ExitStack() as stack:
        made = [Station(stack, name, cells[name], tmp_path_factory.mktemp(name)) for name in cells]
        for station in made:
            station.await_ready()
        yield made
        for station in made:
            assert set(station.nodes.stop().values()) == {0}


@pytest.fixture
def left(stations):
    yield stations[0]
    stations[0].cell.stop()
    stations[0].await_state("idle")


@pytest.fixture
def right(stations):
    return stations[1]


def refusal(request):
    with pytest.raises(CellError) as refused:
        request()
    return refused.value.code


def test_nothing_moves_until_the_cell_is_started_nor_in_a_dry_run(left):
    assert (left.cell.status.state, left.cell.status.attempts) == ("idle", 0)
    assert refusal(left.cell.resume) == "not_running"
    before, seen = left.joints(), []
    summary = left.cell.empty_bin(dry_run=True, on_status=lambda now: seen.append(now.activity))
    assert summary.reason.code == "dry_run"
    assert "planning" in seen
    np.testing.assert_allclose(left.joints(), before, atol=1e-4)
    assert left.score()["attempts"] == 0


def test_every_topic_of_the_rviz_file_is_published_so_that_rviz_hears_it(left):
    view = yaml.safe_load((Path(__file__).parents[3] / "rviz" / "cell.rviz").read_text())
    manager = view["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == left.config.arm.base_frame
    left.cell.empty_bin(dry_run=True)  # RViz is opened late, and must still show this.
    displays = [each for each in manager["Displays"] if not each["Class"].endswith("/Grid")]
    assert len(displays) == 12
    for display in displays:
        topic = display.get("Topic") or display["Description Topic"]
        name = left.node.resolve_topic_name(topic["Value"])
        kind = DISPLAYED_TYPES[display["Class"].removeprefix("rviz_default_plugins/")]
        wanted = QoSProfile(
            depth=topic["Depth"],
            reliability=ReliabilityPolicy[topic["Reliability Policy"].upper().replace(" ", "_")],
            durability=DurabilityPolicy[topic["Durability Policy"].upper().replace(" ", "_")],
        )
        (publisher,) = left.node.get_publishers_info_by_topic(name)
        assert publisher.topic_type == kind
        assert qos_check_compatible(publisher.qos_profile, wanted)[0] != QoSCompatibility.ERROR

        if topic["Value"] == "view/parts":
            continue  # This cell has no CAD model; test_learning_cell.py sees that topic drawn.
        package, _, class_name = kind.split("/")
        message_type, heard = getattr(importlib.import_module(f"{package}.msg"), class_name), []
        left.node.create_subscription(message_type, name, lambda m, to=heard: to.append(m), wanted)
        left.await_(lambda heard=heard: heard and has_something_to_show(heard[-1]))


def has_something_to_show(message):
    content = getattr(message, "markers", None) or getattr(message, "poses", None) or message.data
    return len(content) > 1


def test_grasps_come_ranked_and_in_the_frame_that_was_asked_for(left):
    base_T_frames = {
        "": np.eye(4),
        left.config.camera.frame: left.config.camera.pose.matrix(),
        "tool0": left.model.flange_pose(left.joints()),
    }
    bin = left.config.bins["main"].nominal()
    for frame, base_T_frame in base_T_frames.items():
        grasps = left.cell.find_grasps(frame, top=3).grasps
        assert 1 <= len(grasps) <= 3
        assert [g.score for g in grasps] == sorted((g.score for g in grasps), reverse=True)
        for grasp in grasps:
            bin_T_grasp = invert(bin.base_T_bin) @ base_T_frame @ grasp.base_T_grasp
            assert (np.abs(bin_T_grasp[:3, 3]) < (0.1, 0.07, 0.05)).all()
            assert bin_T_grasp[2, 2] < -0.9
    assert refusal(lambda: left.cell.find_grasps("nowhere")) == "no_transform"


def test_recipes_switch_without_a_restart_and_the_other_cell_is_untouched(left, right):
    assert refusal(lambda: left.cell.set_recipe("nonesuch")) == "unknown_recipe"
    assert left.cell.empty_bin("nonesuch").reason.code == "unknown_recipe"
    left.cell.set_recipe("second")
    assert all(grasp.base_T_grasp[1, 3] < 0 for grasp in left.cell.find_grasps().grasps)
    assert left.cell.empty_bin().reason.code == "empty"
    left.cell.set_recipe("default")
    grasps = left.cell.find_grasps().grasps
    assert grasps and all(grasp.base_T_grasp[1, 3] > 0 for grasp in grasps)
    assert (left.score()["remaining"], left.score()["collisions"]) == (PILE["count"], 0)
    assert (right.score()["attempts"], right.cell.status.state) == (0, "idle")


def test_the_next_pick_is_chosen_while_the_arm_carries_the_last(right):
    seen = []
    summary = right.cell.empty_bin(max_attempts=3, on_status=lambda now: seen.append(now.activity))
    assert summary.successes == right.score()["successes"] >= 2
    stages = [activity for activity, _ in itertools.groupby(seen)]
    assert ("choosing the next pick", "picking") in itertools.pairwise(stages)
    assert right.is_home() and right.score()["collisions"] == 0


def test_stop_halts_a_slowed_arm_in_mid_move(left):
    assert refusal(lambda: left.cell.set_speed(20)) == "bad_input"
    left.cell.set_speed(0.02)
    left.cell.start()
    left.await_(lambda: not left.is_home())
    assert refusal(left.cell.start) == refusal(left.cell.find_grasps) == "busy"
    left.cell.stop()
    left.await_(lambda: left.cell.status.ending.code == "stopped")
    halted = left.joints()
    time.sleep(0.3)
    np.testing.assert_allclose(left.joints(), halted, atol=2e-3)
    assert left.model.flange_pose(halted)[1, 3] > 0.25  # Still by the tray, far from the bin.
    left.cell.set_speed(1)


def test_a_pause_finishes_the_pick_and_waits_at_home(left):
    left.cell.stop()  # Of an idle cell; it must not reach into the task that follows.
    before = left.cell.status
    left.cell.start()
    left.await_(lambda: left.cell.status is not before)
    left.await_(lambda: left.cell.status.activity == "picking" or left.cell.status.ending.code)
    left.cell.pause()
    left.await_state("paused")
    attempts = left.score()["attempts"]
    assert left.cell.status.attempts >= 1
    time.sleep(0.5)
    assert left.is_home() and left.score()["attempts"] == attempts
    left.cell.resume()
    left.await_(lambda: left.cell.status.ending.code)
    assert (left.cell.status.ending.code, left.score()["remaining"]) == ("empty", 0)


@pytest.mark.parametrize(
    "camera",
    [
        {"preset": "realsense", "reliability": "best_effort"},
        {"preset": "zivid"},
        {"preset": "photoneo"},
        {"preset": "zivid", "source": "cloud"},
    ],
    ids=lambda camera: "-".join(camera.values()),
)
def test_a_single_pick_with_each_kind_of_camera(right, write_cell, camera):
    cell_file = write_cell("six-axis", camera=camera)
    right.nodes.stop(["sim_cell", "depth_capture"])
    right.await_(lambda: "depth_capture" in right.cell.status.missing)
    assert refusal(right.cell.start) == "not_ready"
    right.nodes.start("sim_cell", {"cell": cell_file, **PILE})
    right.nodes.start("depth_capture", {"cell": cell_file})
    right.await_ready()
    summary = right.cell.empty_bin(max_attempts=1)
    assert (summary.reason.code, summary.successes) == ("limit_reached", 1)
    assert (right.score()["successes"], right.score()["collisions"]) == (1, 0)


def test_diagnostics_tell_the_cells_apart_and_name_a_lost_node(left, right):
    latest = {}
    left.node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda m: latest.update({s.name: s for s in m.status}), 50
    )
    names = {f"/{side}/{name}" for side in ("left", "right") for name in CELL_NODES}
    left.await_(lambda: names <= latest.keys())
    right.nodes.stop(["graspability"])
    left.await_(lambda: "graspability" in latest["/right/cell"].message)
    assert latest["/right/cell"].level == DiagnosticStatus.ERROR
    assert latest["/left/graspability"].level == DiagnosticStatus.OK


def test_the_stop_reaches_the_controller_when_the_executor_is_dead(left):
    refill = ServiceCaller(left.node, Trigger, "sim_cell/refill", "simulator")
    assert refill.call(Trigger.Request(), PATIENCE).success
    left.cell.set_speed(0.01)
    before = left.joints()
    left.cell.start()
    left.await_(lambda: abs(left.joints() - before).max() > 0.01)
    executor = left.nodes.processes.pop("arm_executor")
    executor.kill()
    executor.wait()
    left.cell.stop()

    def is_at_rest():
        first = left.joints()
        time.sleep(0.5)
        return abs(left.joints() - first).max() < 1e-3

    left.await_(is_at_rest)
    assert left.model.flange_pose(left.joints())[1, 3] > 0.25  # It did not get to the bin.
