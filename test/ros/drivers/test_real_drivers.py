"""The whole cell on ros2_control, with UR's controllers on mock hardware and Robotiq's driver."""

import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from box_scenes import block, looking_down, scan_of
from robotiq_line import RobotiqLine
from sensor_msgs.msg import CameraInfo, Image

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import make_pose
from bin_picking.geometry.solids import Box
from bin_picking.motion.arm.description import resolve
from bin_picking.motion.arm.model import ArmModel
from bin_picking.ros.client import CellClient
from bin_picking.ros.convert.messages import camera_to_msg, make_header
from bin_picking.ros.drivers.readings import listen_to_joints
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.ros.simulated.camera import depth_message
from bin_picking.settings.cell import load_cell

pytestmark = pytest.mark.ros2_control

JOINTS = [
    f"{name}_joint"
    for name in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
]
HOME = [0.7146, -1.8186, 2.0108, -1.763, -1.5708, 0.0]
KNUCKLE, ARM = "robotiq_85_left_knuckle_joint", "scaled_joint_trajectory_controller"
BIN = Bin(make_pose((0.5, -0.1, 0.005)), (0.3, 0.24, 0.05))
TABLE = Box("table", make_pose((0.5, 0.0, -0.025)), (0.7, 1.4, 0.05))
AT_THE_PART = 128  # The count at which the fingers are 40 mm apart.

URDF = """<robot xmlns:xacro="http://wiki.ros.org/xacro" name="ur">
  <xacro:include filename="$(find ur_robot_driver)/urdf/ur.urdf.xacro"/>
  <xacro:include filename="$(find robotiq_description)/urdf/robotiq_2f_85_macro.urdf.xacro"/>
  <xacro:robotiq_gripper name="hand" prefix="" parent="tool0" com_port="{port}">
    <origin xyz="0 0 0.011"/>
  </xacro:robotiq_gripper>
</robot>"""
SRDF = """<robot xmlns:xacro="http://wiki.ros.org/xacro" name="ur">
  <xacro:include filename="$(find ur_moveit_config)/srdf/ur_macro.srdf.xacro"/>
  <xacro:ur_srdf/>
  <disable_collisions link1="wrist_3_link" link2="robotiq_85_base_link" reason="Adjacent"/>
</robot>"""
CONTROLLERS = {
    "joint_state_broadcaster": ("joint_state_broadcaster/JointStateBroadcaster", {}),
    "force_torque_sensor_broadcaster": (
        "force_torque_sensor_broadcaster/ForceTorqueSensorBroadcaster",
        {"sensor_name": "tcp_fts_sensor", "frame_id": "tool0"},
    ),
    "io_and_status_controller": ("ur_controllers/GPIOController", {}),
    ARM: (
        "ur_controllers/ScaledJointTrajectoryController",
        {
            "joints": JOINTS,
            "command_interfaces": ["position"],
            "state_interfaces": ["position", "velocity"],
        },
    ),
    "gripper_controller": (
        "parallel_gripper_action_controller/GripperActionController",
        {"joint": KNUCKLE, "allow_stalling": True, "stall_timeout": 0.05, "goal_tolerance": 0.02},
    ),
}


def write_cell(folder, port):
    (folder / "arm.urdf.xacro").write_text(URDF.format(port=port))
    (folder / "arm.srdf.xacro").write_text(SRDF)
    (folder / "start.yaml").write_text(yaml.safe_dump(dict(zip(JOINTS, HOME, strict=True))))
    arguments = {
        "name": "ur",
        "ur_type": "ur5e",
        "use_mock_hardware": True,
        "mock_sensor_commands": True,
    }
    cell = {
        "version": 1,
        "log": "picks.sqlite",
        "arm": {
            "model": "arm.urdf.xacro",
            "srdf": "arm.srdf.xacro",
            "joint_limits": "package://ur_moveit_config/config/joint_limits.yaml",
            "xacro_args": arguments | {"initial_positions_file": str(folder / "start.yaml")},
            "home": HOME,
            "speed": 0.5,
            "tracking_lag": 0.3,  # This computer has no real-time kernel, and is busy.
            "trajectory_action": f"{ARM}/follow_joint_trajectory",
        },
        "hand": {
            "mount": {"xyz": [0, 0, 0.011], "rpy": [0, 0, np.pi / 2]},
            "fingers": {
                "interface": "parallel_gripper_command",
                "joint": KNUCKLE,
                "stroke": [[0.001, 0.7929], [0.023, 0.6], [0.0453, 0.4], [0.0663, 0.2], [0.085, 0]],
            },
        },
        "camera": {"pose": {"xyz": [0.5, -0.1, 0.7], "rpy": [np.pi, 0, 0]}},
        "bins": {"main": {"pose": {"xyz": [0.5, -0.1, 0.005]}, "size": list(BIN.size)}},
        "recipes": {
            "blocks": {
                "bin": "main",
                "gripper": "robotiq-2f-85",
                "place": {"xyz": [0.3, 0.4, 0.12], "rpy": [np.pi, 0, 0]},
            }
        },
        "fixtures": {"table": {"pose": {"xyz": [0.55, 0, -0.025]}, "size": [0.7, 1.4, 0.05]}},
    }
    (folder / "cell.yaml").write_text(yaml.safe_dump(cell))
    return folder / "cell.yaml"


def start_drivers(stack, folder, urdf):
    manager = {"update_rate": 500} | {name: {"type": it[0]} for name, it in CONTROLLERS.items()}
    parameters = {name: it[1] for name, it in CONTROLLERS.items() if it[1]} | {
        "controller_manager": manager,
        "robot_state_publisher": {"robot_description": urdf, "publish_frequency": 500.0},
    }
    file = folder / "drivers.yaml"
    file.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in parameters.items()}))
    log = stack.enter_context((folder / "drivers.log").open("w"))

    def program(package, name):
        return str(resolve(f"package://{package}/").parents[1] / "lib" / package / name)

    for command in ["robot_state_publisher"] * 2, ["controller_manager", "ros2_control_node"]:
        arguments = [program(*command), "--ros-args", "--params-file", file]
        process = stack.enter_context(subprocess.Popen(arguments, stdout=log, stderr=log))
        stack.callback(process.kill)
    spawner = [sys.executable, "-m", "controller_manager.spawner", *CONTROLLERS]
    subprocess.run(spawner, stdout=log, stderr=log, check=True, timeout=180)


def stream(node, camera, done):
    """One block, with new noise in each frame."""
    boxes = [TABLE, *BIN.solids(), block(0.5, -0.1, (0.06, 0.04, 0.03), 0.3, 0.005)]
    view = looking_down(distance=0.7, at=(0.5, -0.1))
    scans = [scan_of(boxes, view, seed=seed) for seed in range(7)]
    depth = node.create_publisher(Image, camera.depth_topic, 1)
    info = node.create_publisher(CameraInfo, camera.info_topic, 1)
    for number in count():
        if done.wait(0.15):
            return
        scan, header = scans[number % 7], make_header(time.time(), camera.frame)
        scan.depth[0, 0] = 0.5 + number % 100 / 1000
        info.publish(camera_to_msg(scan.camera, header))
        depth.publish(depth_message(scan, camera, header))


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    from controller_manager_msgs.srv import SwitchController

    folder, done = tmp_path_factory.mktemp("drivers"), threading.Event()
    with ExitStack() as stack:
        line = stack.enter_context(closing(RobotiqLine(AT_THE_PART)))
        file = write_cell(folder, line.port)
        config = load_cell(file)
        model = ArmModel(config.arm)
        start_drivers(stack, folder, model.description.urdf)
        nodes = stack.enter_context(NodeProcesses(folder))
        for name in CELL_NODES:
            nodes.start(name, {"cell": file})
        node = stack.enter_context(background_node("rig"))
        camera = threading.Thread(target=stream, args=(node, config.camera, done))
        camera.start()
        stack.callback(camera.join)
        stack.callback(done.set)
        cell = CellClient(node)
        nodes.watch(cell.is_ready, 600)
        caller = ServiceCaller(node, SwitchController, "controller_manager/switch_controller", "")
        joints = listen_to_joints(node, "joint_states", threading.Event())

        def switch(**change):
            assert caller.call(SwitchController.Request(strictness=2, **change), 30).ok

        def height():
            return model.flange_pose(joints.fresh(JOINTS))[2, 3]

        yield SimpleNamespace(cell=cell, line=line, switch=switch, height=height, file=file)


def has_ended(rig):
    return rig.cell.status.state == "idle" and rig.cell.status.ending.code


def test_the_cell_picks_and_the_fingers_have_closed_before_it_lifts(rig):
    heights, ended = [], []
    task = threading.Thread(target=lambda: ended.append(rig.cell.empty_bin(max_attempts=2)))
    task.start()
    while task.is_alive():
        height = rig.height()
        if rig.line.goal > AT_THE_PART > rig.line.position:
            heights.append(height)
    assert (ended[0].reason.code, ended[0].successes) == ("limit_reached", 2)
    assert len(heights) > 5 and np.ptp(heights) < 0.0005


def test_it_survives_a_controller_that_is_deactivated_in_mid_move(rig):
    rig.cell.set_speed(0.1)
    start = rig.height()
    rig.cell.start()
    assert wait_until(lambda: abs(rig.height() - start) > 0.02, 120)
    rig.switch(deactivate_controllers=[ARM])
    assert wait_until(lambda: has_ended(rig), 60)
    assert rig.cell.status.ending.code == "controller_aborted"
    assert rig.cell.empty_bin(max_attempts=1).reason.code == "controller_rejected"
    rig.switch(activate_controllers=[ARM])
    rig.cell.set_speed(0.5)
    assert rig.cell.empty_bin(max_attempts=1).successes == 1


def test_doctor_finds_no_error(rig):
    command = [sys.executable, "-m", "bin_picking", "doctor", "--cell", Path(rig.file)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
