"""`arm_executor` as a process, moving `sim_cell`."""

import contextlib
import json
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from nav_msgs.msg import Path
from std_srvs.srv import Trigger

from bin_picking.errors import CellError
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.lab.motion.stop_timing import BEHIND_THE_WALL, walled_off_cell
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.world import BinView
from bin_picking.perception.scene.segmentation import segment
from bin_picking.ros.drivers.readings import listen_to_joints
from bin_picking.ros.proxies.arm import RemoteArm
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell, fill_world

PATIENCE = 180
IN_THE_AIR = Grasp(pose_from_rpy((0.42, 0, 0.06), (np.pi, 0, 0)), 0.03, 1.0, (0, 0), "test")


class Running:
    def __init__(self, nodes, node, cell):
        self.nodes, self.node, self.cell = nodes, node, cell
        self.interrupt = threading.Event()
        self.arm = RemoteArm(node, self.interrupt)
        self._joints = listen_to_joints(node, "joint_states", threading.Event())
        self._names = ArmModel(cell.arm).joint_names
        self._score = ServiceCaller(node, Trigger, "sim_cell/score", "simulator")
        assert wait_until(lambda: nodes.check() or self.is_ready(), PATIENCE)

    def is_ready(self):
        return self.arm.is_ready() and self.arm.planner and self._score.is_ready()

    def joints(self):
        return np.array(self._joints.fresh(self._names))

    def score(self):
        return json.loads(self._score.call(Trigger.Request(), PATIENCE).message)


@contextlib.contextmanager
def running(cell_file, count=0, part="block"):
    namespace = cell_file.parent.name
    with (
        NodeProcesses(cell_file.parent, namespace) as nodes,
        background_node(namespace=namespace) as node,
    ):
        simulation = {"part": part, "count": count, "real_time_factor": 2.0}
        nodes.start("sim_cell", {"cell": cell_file, "gripper_tolerance": 0.01, **simulation})
        nodes.start("arm_executor", {"cell": cell_file})
        yield Running(nodes, node, load_cell(cell_file))
        assert nodes.stop() == {"sim_cell": 0, "arm_executor": 0}


def fails(code):
    return pytest.raises(CellError, check=lambda error: error.code == code)


TURNING_JOINT = {"interface": "parallel_gripper_command", "stroke": [[0, 0.8], [0.05, 0]]}


@pytest.mark.parametrize(
    ("gripper", "hand"),
    [
        ("parallel", {}),
        ("parallel", {"fingers": TURNING_JOINT | {"joint_states_topic": "hand/joint_states"}}),
        ("vacuum", {}),
        ("vacuum", {"vacuum": {"interface": "ur_io", "output_pin": 17, "present_pin": 3}}),
    ],
    ids=["gripper_command", "parallel_gripper_command", "set_bool", "ur_io"],
)
def test_each_kind_of_hand_tells_a_miss_from_a_part_and_delivers_it(write_cell, gripper, hand):
    if "ur_io" in str(hand):
        pytest.importorskip("ur_msgs")
    recipe = load_cell("scara").recipe().model_dump(mode="json") | {"gripper": gripper}
    with running(write_cell(hand=hand, recipes={"default": recipe}), count=1) as cell:
        twin = SimulatedCell(fill_world(cell.cell, "block", 1, 0, tuning=True))
        scene = segment(twin.camera.capture(), cell.cell.bins["main"].nominal())
        grasp = find_grasps(scene, load_gripper(gripper)).grasps[0]
        assert cell.arm.pick(scene, IN_THE_AIR).code == "grip_empty"
        assert cell.arm.reachable(scene, [grasp]) == ["ok"]
        assert cell.arm.pick(scene, grasp).code == "ok"
        assert cell.arm.is_holding()
        assert cell.arm.place().code == "ok"
        assert not cell.arm.is_holding()
        score = cell.score()
        assert (score["successes"], score["collisions"]) == (1, 0), score


def test_a_drag_goes_on_when_the_fingers_stall(write_cell):
    """Fingers that spread in a ring stall as they do on a part at a wall."""
    with running(write_cell(), count=1, part="ring") as cell:
        twin = SimulatedCell(fill_world(cell.cell, "ring", 1, 0, tuning=True))
        scene = segment(twin.camera.capture(), cell.cell.bins["main"].nominal())
        centre = twin.world.part_pose(0)[:3, 3]
        inward = ((0.42, 0, 0) - centre) * (1, 1, 0)
        start, shift = pose_from_rpy(centre, (np.pi, 0, 0)), 0.02 * inward / np.linalg.norm(inward)
        spread = twin.world.parts[0].extents[0] - 0.015
        assert cell.arm.push(scene, Push(start, shift, 0.001, 0.06)).code == "bad_push"
        assert cell.arm.push(scene, Push(start, shift, 0.001, spread)).code == "ok"
        assert not cell.arm.is_holding()
        assert cell.score()["collisions"] == 0


@pytest.fixture(
    scope="module", params=["embedded", pytest.param("moveit", marks=pytest.mark.moveit)]
)
def _walled_off(request, tmp_path_factory):
    cell_file = tmp_path_factory.mktemp(request.param) / "cell.yaml"
    cell_file.write_text(json.dumps(walled_off_cell(request.param)))
    with running(cell_file) as cell:
        assert cell.arm.planner == request.param
        assert f"Planning with {request.param}" in cell.nodes.log("arm_executor")
        yield cell


@pytest.fixture
def cell(_walled_off):
    cell = _walled_off
    cell.interrupt.clear()
    cell.arm.recipe, cell.arm.speed = "default", 0.0
    cell.arm.go_home()
    return cell


def test_a_planned_pick_is_published_and_nothing_moves(cell):
    paths = []
    cell.node.create_subscription(Path, "planned_path", paths.append, qos.LATCHED)
    assert cell.arm.reachable(BinView(), [IN_THE_AIR]) == ["ok"]
    assert wait_until(lambda: paths, PATIENCE)
    points = np.array([(p.x, p.y, p.z) for p in (one.pose.position for one in paths[-1].poses)])
    assert np.linalg.norm(points - (0.42, 0, 0.06), axis=1).min() < 0.002
    np.testing.assert_allclose(points[-1], cell.cell.recipe().place.xyz, atol=1e-3)
    np.testing.assert_allclose(cell.joints(), cell.cell.arm.home, atol=2e-3)


def test_a_stop_halts_a_move_and_a_second_goal_is_refused_meanwhile(cell):
    home, refusals = np.array(cell.cell.arm.home), []

    def stop_under_way():
        other = RemoteArm(cell.node)
        wait_until(lambda: abs(cell.joints()[0] - home[0]) > 0.01, PATIENCE)
        for ask in (other.go_home, lambda: other.reachable(BinView(), [])):
            with pytest.raises(CellError) as refusal:
                ask()
            refusals.append(refusal.value.code)
        cell.interrupt.set()

    cell.arm.speed = 0.01
    threading.Thread(target=stop_under_way, daemon=True).start()
    with fails("stopped"):
        cell.arm.move_to(home - (1, 0, 0, 0))
    assert refusals == ["arm_rejected", "busy"]
    cell.score()  # Which waits for rest.
    halted = cell.joints()
    assert home[0] - 0.9 < halted[0] < home[0]
    assert not wait_until(lambda: np.abs(cell.joints() - halted).max() > 2e-3, 0.5)


def test_a_stop_ends_a_search(cell):
    threading.Timer(0.5, cell.interrupt.set).start()
    with fails("stopped"):
        cell.arm.move_flange_to(BEHIND_THE_WALL)
    np.testing.assert_allclose(cell.joints(), cell.cell.arm.home, atol=2e-3)


def test_bad_requests_are_refused_and_the_node_lives_on(cell):
    for joints in ([0.0], [np.nan] * 4, [9.0] * 4):
        with fails("bad_input"):
            cell.arm.move_to(joints)
    with fails("out_of_reach"):
        cell.arm.move_flange_to(pose_from_rpy((2, 0, 0.3), (np.pi, 0, 0)))
    for cell.arm.recipe, cell.arm.speed in (("absent", 0.0), ("default", 2.0)):
        with fails("bad_input"):
            cell.arm.pick(BinView(), IN_THE_AIR)
    np.testing.assert_allclose(cell.joints(), cell.cell.arm.home, atol=2e-3)


def test_a_scan_that_a_pick_has_not_changed_is_frozen(cell):
    twin = SimulatedCell(fill_world(cell.cell, "block", 0, 0, tuning=True))
    scene = segment(twin.camera.capture(), cell.cell.bins["main"].nominal())

    def restamped():
        return replace(scene, scan=replace(scene.scan, stamp=time.time()))

    assert cell.arm.pick(restamped(), IN_THE_AIR).code == "grip_empty"
    with fails("frozen_frame"):
        cell.arm.pick(restamped(), IN_THE_AIR)
