"""A user's arm, as such descriptions come: a xacro in a package, under a `world` link, with a
mesh, a continuous joint, a hand with a mimic finger, and other names for everything."""

import numpy as np
import pytest
import trimesh
import yaml
from motion_scenes import box, edited, grasp_at, pile_in

from bin_picking.errors import InputError
from bin_picking.io.resources import config_dir
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.motion.execution.rehearsal import Rehearsal
from bin_picking.motion.planning.planner import Tool, World
from bin_picking.settings.cell import load_cell

FINGER = """
  <link name="{0}"><collision><geometry><box size="0.3 0.3 0.3"/></geometry></collision></link>
  <joint name="{0}_joint" type="prismatic"><parent link="tcp"/><child link="{0}"/>{1}
    <limit lower="0" upper="0.04" effort="1" velocity="1"/></joint>"""
EXTRAS = f"""
  <xacro:arg name="height" default="0"/>
  <link name="world"/>
  <joint name="stand" type="fixed"><parent link="world"/><child link="base_link"/>
    <origin xyz="1 2 $(arg height)" rpy="0 0 ${{pi / 3}}"/></joint>
  <link name="hose"><collision><geometry>
    <mesh filename="package://my_robot/hose.stl" scale="0.001 0.001 0.001"/>
  </geometry></collision></link>
  <joint name="hose_clip" type="fixed"><parent link="shoulder_link"/><child link="hose"/>
    <origin xyz="0 0 0.9"/></joint>
  {FINGER.format("left", "")}{FINGER.format("right", '<mimic joint="left_joint"/>')}
</robot>"""
SEMANTICS = """
  <virtual_joint name="floor" type="fixed" parent_frame="map" child_link="world"/>
  <group name="hand"><joint name="left_joint"/></group>
  <end_effector name="hand" parent_link="tcp" group="hand"/>
  <group name="manipulator">"""


@pytest.fixture
def own_cell(tmp_path, monkeypatch):
    share, shipped = tmp_path / "share" / "my_robot", config_dir() / "arms" / "six-axis"
    share.mkdir(parents=True)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")
    trimesh.creation.box((100, 100, 100)).export(share / "hose.stl")
    urdf, srdf = ((shipped / f"arm.{kind}").read_text() for kind in ("urdf", "srdf"))
    urdf = urdf.replace("<robot ", '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" ')
    urdf = urdf.replace('"wrist_3_joint" type="revolute"', '"wrist_3_joint" type="continuous"')
    srdf = srdf.replace('<group name="arm">', SEMANTICS)
    (share / "robot.urdf.xacro").write_text(
        urdf.replace("</robot>", EXTRAS).replace("tool0", "tcp")
    )
    (share / "robot.srdf").write_text(srdf.replace("tool0", "tcp"))

    kinematics = {"manipulator": yaml.safe_load((shipped / "kinematics.yaml").read_text())["arm"]}
    ompl = {
        "planner_configs": {"Mine": {"type": "geometric::RRTConnect", "range": 0.5}},
        "manipulator": {"default_planner_config": "Mine", "planner_configs": ["Mine"]},
    }
    wrapped = {"/**": {"ros__parameters": {"robot_description_kinematics": kinematics}}}
    (share / "kinematics.yaml").write_text(yaml.safe_dump(wrapped))
    (share / "ompl_planning.yaml").write_text(yaml.safe_dump(ompl))
    return edited(
        load_cell("six-axis"),
        arm__model="package://my_robot/robot.urdf.xacro",
        arm__xacro_args={"height": 0.8},
        arm__srdf="package://my_robot/robot.srdf",
        arm__joint_limits=str(shipped / "joint_limits.yaml"),
        arm__kinematics="package://my_robot/kinematics.yaml",
        arm__ompl="package://my_robot/ompl_planning.yaml",
        arm__flange_frame="tcp",
        hand__mount={"xyz": (0, 0, 0.02), "rpy": (0, 0, 0.5)},
        fixtures__fence={"pose": {"xyz": (0.4, 0.17, 0.16)}, "size": (0.1, 0.004, 0.32)},
    )


def test_an_own_arm_picks_with_no_change_to_the_code(own_cell, back_end):
    cell = edited(own_cell, arm__planner=back_end)
    robot = Rehearsal(np.array(cell.arm.home))
    arm = PickExecutor(cell, robot, robot)
    try:
        assert arm.model.group == "manipulator"
        np.testing.assert_allclose(arm.model.root_T_base[:3, 3], (1, 2, 0.8))
        assert arm.pick(pile_in(cell.bins["main"].nominal()), grasp_at()).code == "ok"
        assert arm.place().code == "ok"
        flange = ArmModel(load_cell("six-axis").arm).flange_pose(robot.moves[0][0].positions[-1])
        np.testing.assert_allclose(flange[:3, 3], (0.42, 0, 0.01 + 0.13 + 0.02), atol=1e-4)

        for height, hits in ((1.12, True), (1.14, False)):  # The mesh's top is at 1.1125.
            arm.planner.set_world(World((box((0, 0, height), (0.3, 0.3, 0.02)),)))
            assert arm.planner.collides(arm.model.home[None], Tool()) == hits
    finally:
        arm.close()


def test_a_missing_mesh_or_a_broken_xacro_is_named(own_cell, back_end, tmp_path):
    (tmp_path / "share" / "my_robot" / "hose.stl").unlink()
    with pytest.raises(InputError, match="hose.stl"):
        make_planner(ArmModel(own_cell.arm), back_end)
    xacro = tmp_path / "share" / "my_robot" / "robot.urdf.xacro"
    xacro.write_text(xacro.read_text().replace("pi / 3", "tilt"))
    with pytest.raises(InputError, match="xacro failed.*tilt"):
        ArmModel(own_cell.arm)
