"""A robot's program that knows only the socket empties a simulated bin, with no `arm_executor`."""

import contextlib
import json
import socket
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from board_drivers import Drivers
from calibration_rig import BOARD, Rig, pose_error
from running_cell import PATIENCE, RunningCell, free_port, shipped_cell
from scipy.spatial.transform import Rotation

from bin_picking.calibration.samples import SampleFolder
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy
from bin_picking.line.brands import numbers_of, pose_of
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.planner import Tool
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.ros.drivers.arm import TrajectoryController
from bin_picking.ros.drivers.hands import make_hand
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.cell import load_cell

ROBOT_BASE = {"xyz": [0.0, 0.0, 0.33], "rpy": [0.0, 0.0, np.pi]}


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    line = {"own_program": True, "robot_base": ROBOT_BASE, "hosts": ["127.0.0.1"]}
    folder, pile = tmp_path_factory.mktemp("robot"), ("--count=4", "--real-time-factor=4")
    with RunningCell(folder, shipped_cell() | {"line": line}, ["robot"], *pile) as running:
        yield running


@contextlib.contextmanager
def connected(cell, host="127.0.0.1"):
    address = "127.0.0.1", cell.ports["robot"]
    with socket.create_connection(address, 300, (host, 0)) as link, link.makefile("rb") as replies:

        def ask(text):
            with contextlib.suppress(ConnectionError):
                link.sendall(text.encode() + b"\r")
                return [float(n) for n in replies.readline().strip(b"()\r\n").split(b",") if n]
            return []

        yield ask


class Controller:
    """A robot's own controller: it moves as it is told, and knows of no obstacle."""

    def __init__(self, node, config):
        stop, self.model = threading.Event(), ArmModel(config.arm)
        self.tooling, self.arm = (
            Tooling(config, config.recipe()),
            TrajectoryController(node, config.arm, self.model, stop),
        )
        self.hand = make_hand(node, config.hand, self.tooling.gripper, self.arm.joints, stop)
        self.moves = Moves(make_planner(self.model, "embedded"), stop)
        self.arm.action.wait_ready(60)

    def flange(self, kuka):
        turn = Rotation.from_euler("ZYX", kuka[3:], degrees=True).as_matrix()
        tip = pose_from_rpy(*ROBOT_BASE.values()) @ make_pose(np.divide(kuka[:3], 1000), turn)
        return tip @ invert(self.tooling.flange_T_grasp)

    def go_to(self, joints):
        if not np.allclose(here := self.arm.positions(), joints, atol=1e-3):
            self.arm.follow(self.moves.direct(here, joints, Tool()))

    def point_to_point(self, kuka):
        self.go_to(self.moves.solve_near(self.flange(kuka), self.arm.positions()))

    def straight(self, kuka):
        shift = (self.flange(kuka) - self.model.flange_pose(here := self.arm.positions()))[:3, 3]
        self.arm.follow(self.moves.straight(here, shift, Tool()))


def test_a_stranger_a_second_robot_and_nonsense_are_refused(cell):
    with connected(cell, "127.0.0.2") as ask:
        assert ask("hello ur") == []
    with connected(cell) as ask:
        assert (ask("POST / HTTP/1.1"), ask("hello ur")) == ([405], [])
    with connected(cell) as ask, connected(cell) as second:
        assert (ask("HELLO, UR"), second("hello abb")) == ([0], [412])
        cell.await_(lambda: ask("next") != [401])  # The port may not have found the cell yet.
        assert [ask(words) for words in ("next", "done", "start", "recipe 2", "recipe nan")] == [
            [410],
            [410],
            [405],
            [404],
            [405],
        ]
        assert ask("x" * 1000) == []


def test_the_program_avoids_a_failed_spot_and_empties_the_bin(cell):
    assert "arm_executor" not in cell.pids()
    with cell.node() as node, connected(cell) as ask:
        robot = Controller(node, load_cell(cell.file))
        assert ask("hello kuka") == [0]
        count = int(ask("trigger")[1])
        offered = np.array([ask("next")[9:12] for _ in range(count)])
        assert count > 1 and np.linalg.norm(offered[0] - offered[1]) > 70 and ask("next") == [410]
        ask("trigger")
        failed = np.array(ask("next")[9:12])
        assert ask("failed") == [0]
        for number in range(9):
            if (found := ask("trigger"))[0]:
                break
            _, _, opening, *poses = ask("next")
            approach, grasp, retreat = np.reshape(poses, (3, 6))
            assert number or np.linalg.norm(grasp[:3] - failed) > 5
            robot.hand.release(opening / 1000)
            robot.point_to_point(approach)
            robot.straight(grasp)
            robot.hand.grip()
            robot.straight(retreat)
            robot.go_to(robot.model.home)
            assert ask("done" if robot.hand.is_holding() else "failed") == [0]
            robot.hand.release(robot.tooling.release_opening)
    assert found == [101] and cell.count("attempts WHERE code = 'ok'") == 4
    assert cell.count("attempts JOIN features ON attempt = id WHERE code = 'grip_empty'") >= 1


def test_the_program_calibrates_the_camera_in_its_own_frame(tmp_path):
    values, rig = shipped_cell("six-axis"), Rig("six-axis", "fixed")
    values["camera"] = {"mount": "fixed", "image_topic": "picture", "info_topic": "info"}
    values["camera"] |= {"distorted": True, "timeout": 60}
    values["line"] = {"own_program": True, "robot_base": ROBOT_BASE}
    (file := tmp_path / "cell.yaml").write_text(json.dumps(values))
    SampleFolder.open_or_create(tmp_path / "samples", "fixed", BOARD)
    robot_T_base = invert(pose_from_rpy(*ROBOT_BASE.values()))
    line = SimpleNamespace(ports={"robot": free_port()})
    with NodeProcesses(tmp_path, "own") as nodes, background_node("drivers", "own") as node:
        nodes.start("cell", {"cell": file})
        nodes.start("line", {"cell": file, **line.ports})
        nodes.watch(lambda: "Serving" in nodes.log("line"), PATIENCE)
        drivers = Drivers(node)
        with connected(line) as ask:
            assert ask("hello ur") == [0]
            nodes.watch(lambda: ask("release") == [0], PATIENCE)
            for count, flange in enumerate(rig.flange_poses(7), 1):
                drivers.state, before = (flange, rig.picture(flange)), drivers.sent
                nodes.watch(lambda before=before: drivers.sent > before + 1, PATIENCE)
                assert ask(f"sample p{numbers_of(robot_T_base @ flange, 'ur')}") == [0, count]
            status, residual, *camera = ask("solve")
    millimetres, degrees = pose_error(pose_of(camera, "ur"), robot_T_base @ rig.mount_T_camera)
    assert status == 0 and residual < 0.001 and millimetres < 2 and degrees < 0.2
