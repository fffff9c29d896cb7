"""Strong fingers that close off the middle of a part which cannot give way."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.resources import config_dir
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.perception.scene.in_cell import segment_in_cell
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.library import mesh_part
from bin_picking.sim.world import World


def test_they_let_go_before_the_robot_trips_and_the_arm_goes_home():
    config = load_cell("deep-box")
    bin = config.bins["main"].nominal()
    anvil = replace(mesh_part(config_dir() / "parts" / "block.obj"), density=1e7)
    lying = bin.base_T_bin @ make_pose((0, 0, anvil.extents[2] / 2))
    cell = SimulatedCell(
        World(config, load_gripper("parallel-heavy"), {"main": bin}, [anvil], [lying])
    )
    cell.wait(0.5)
    scene = segment_in_cell(cell.camera.capture(), config, "")
    hand = bin.base_T_bin @ pose_from_rpy((0, 0.012, 0.004), (np.pi, 0, 0))
    with closing(PickExecutor(config, cell.arm, cell.hand)) as arm:
        outcome = arm.pick(scene, Grasp(hand, 0.07, 1.0, (0, 0), "test"))
        assert (outcome.code, cell.world.arm.is_paused) == ("wrong_grip", False)
        arm.go_home()
    assert not cell.referee.collisions
