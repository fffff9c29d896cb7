"""The simulator plays the true cell; the doctor is given cell files that are wrong about it."""

import json
import re

import pytest
import yaml
from action_msgs.msg import GoalStatusArray
from rclpy.qos import qos_profile_action_status_default
from std_srvs.srv import Trigger
from ur_msgs.msg import IOStates
from ur_msgs.srv import SetIO

from bin_picking.cli.main import main
from bin_picking.io.resources import config_dir, find_config
from bin_picking.io.schema import read_mapping
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node

ACTIONS = ("joint_trajectory_controller/follow_joint_trajectory", "gripper_controller/gripper_cmd")


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    """Its namespace. At the end, neither controller may ever have had a goal."""
    with (
        NodeProcesses(tmp_path_factory.mktemp("logs"), "patient") as nodes,
        background_node(namespace="patient") as node,
    ):
        goals = []
        for action in ACTIONS:
            node.create_subscription(
                GoalStatusArray,
                f"{action}/_action/status",
                lambda statuses: goals.extend(statuses.status_list),
                qos_profile_action_status_default,
            )
        nodes.start("sim_cell", {"cell": "scara", "count": 3})
        score = ServiceCaller(node, Trigger, "sim_cell/score", "simulator")
        assert wait_until(lambda: nodes.check() or score.is_ready(), 300)
        yield "patient"
        assert all(node.count_publishers(f"{action}/_action/status") for action in ACTIONS)
        assert not goals


@pytest.fixture
def doctor(tmp_path, capsys):
    """Runs it on the shipped SCARA cell with these dotted keys changed; gives the errors."""

    def run(changes, *flags):
        cell = read_mapping(find_config("cells", "scara"))
        for key, value in ({"arm.speed": 0.1, "camera.timeout": 60} | changes).items():
            *sections, last = key.split(".")
            place = cell
            for section in sections:
                place = place.setdefault(section, {})
            place[last] = value
        (tmp_path / "cell.yaml").write_text(yaml.safe_dump(cell))
        status = main(["doctor", "--cell", str(tmp_path / "cell.yaml"), "--json", *flags])
        run.findings = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        errors = [found for found in run.findings if found["level"] == "error"]
        assert status == bool(errors) and all(error["fix"] for error in errors)
        return {error["check"]: f"{error['message']} {error['fix']}" for error in errors}

    return run


@pytest.mark.parametrize(
    ("changes", "check", "words"),
    [
        ({"arm.home": [0, 0]}, "configuration", "arm.home has 2 values"),
        ({"recipes.default.gripper": "claw"}, "configuration", "claw"),
        ({"recipes.default.method": "magic"}, "configuration", "magic"),
        ({"bins.main.pose.xyz": [0.9, 0, 0]}, "reach", "cannot reach"),
        ({"recipes.default.place.rpy": [0, 0, 0]}, "reach", "place pose"),
        ({"fixtures.wall": {"pose": {}, "size": [2, 2, 1]}}, "reach", "At arm.home"),
    ],
)
def test_a_wrong_file_is_found_without_drivers(doctor, changes, check, words):
    errors = doctor(changes, "--offline")
    assert list(errors) == [check] and words in errors[check]


def test_corners_out_of_reach_are_a_warning(doctor):
    assert not doctor({"bins.main.pose.xyz": [0.57, 0, 0.005]}, "--offline")
    (warning,) = [found for found in doctor.findings if found["level"] == "warning"]
    assert "+x +y corner" in warning["message"] and "-x" not in warning["message"]


def test_likely_mistakes_are_warned_of(doctor):
    doctor({"arm.speed": 1.0, "fixtures": {}, "bins.main.pose.rpy": [3.14, 0, 0]}, "--offline")
    warnings = " ".join(one["message"] for one in doctor.findings if one["level"] == "warning")
    assert all(words in warnings for words in ("arm.speed", "no fixtures", "opens downwards"))


def test_the_example_cell_is_sound_and_slow(capsys):
    assert main(["doctor", "--cell", "example", "--offline"]) == 0
    assert "Errors: 0. Warnings: 0." in capsys.readouterr().out


# Before the simulator starts: once it is on the domain, the doctor suggests its names instead.
def test_absent_drivers_are_each_named(doctor):
    errors = doctor({}, "--namespace", "nobody", "--timeout", "0.2")
    assert set(errors) == {"joints", "controller", "hand", "camera"}
    assert "/nobody/joint_states" in errors["joints"] and "ROS_DOMAIN_ID" in errors["camera"]


def test_a_sound_cell_passes_every_check(doctor, simulator):
    assert not doctor({}, "--namespace", simulator, "--timeout", "60")
    assert {found["level"] for found in doctor.findings} == {"ok"}
    checks = {"configuration", "reach", "joints", "tf", "controller", "hand", "camera", "bin"}
    assert {found["check"] for found in doctor.findings} == checks


def test_a_valve_is_looked_for_by_its_own_interface(doctor):
    changes = {"recipes.default.gripper": "vacuum", "hand.vacuum.interface": "ur_io"}
    with background_node("valve", "lonely") as node:
        node.create_service(SetIO, "io_and_status_controller/set_io", lambda *_: pytest.fail())
        node.create_publisher(IOStates, "io_states", 1)
        doctor(changes, "--namespace", "lonely", "--timeout", "7")  # Discovery can take 3 s.
    service, topic = [found for found in doctor.findings if found["check"] == "hand"]
    assert service["level"] == "ok" and "hand.vacuum.topic to one of /lonely/io" in topic["fix"]


def test_wrong_names_types_model_and_unit_are_all_found_at_once(doctor, simulator, tmp_path):
    shipped = config_dir() / "arms" / "scara"
    urdf = (shipped / "arm.urdf").read_text()
    (tmp_path / "long.urdf").write_text(urdf.replace('xyz="0.325 0 ', 'xyz="0.328 0 '))
    changes = {
        "arm.model": "long.urdf",
        "arm.srdf": str(shipped / "arm.srdf"),
        "arm.joint_limits": str(shipped / "joint_limits.yaml"),
        "arm.trajectory_action": "scaled_controller/follow_joint_trajectory",
        "hand.fingers.interface": "parallel_gripper_command",
        "camera.depth_scale": 1.0,
    }
    errors = doctor(changes, "--namespace", simulator, "--timeout", "7")
    assert "3.0 mm" in errors["tf"]
    # An earlier test's controller may linger in discovery, and is then suggested too.
    assert f"/{simulator}/{ACTIONS[0]}" in errors["controller"].partition("one of")[2]
    assert "of type control_msgs/action/GripperCommand" in errors["hand"]
    assert "camera.depth_scale" in errors["camera"]


def test_a_plausible_but_wrong_unit_shows_at_the_floor(doctor, simulator):
    errors = doctor({"camera.depth_scale": 0.00025}, "--namespace", simulator, "--timeout", "60")
    assert list(errors) == ["bin"] and "camera.depth_scale" in errors["bin"]


def test_bins_that_are_not_where_the_file_says(doctor, simulator):
    size = [0.20, 0.14, 0.07]
    changes = {
        "bins.main": {"pose": {"xyz": [0.43, 0, 0.005]}, "size": size, "locate": False},
        "bins.behind": {"pose": {"xyz": [-0.4, 0, 0.005]}, "size": size},
    }
    doctor(changes, "--namespace", simulator, "--timeout", "60")
    moved, unseen = [found for found in doctor.findings if found["check"] == "bin"][::-1]
    assert moved["level"] == unseen["level"] == "error" and "view" in unseen["message"]
    assert float(re.search(r"(\d+) mm", moved["message"])[1]) == pytest.approx(10, abs=1)
