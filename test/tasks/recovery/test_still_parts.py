from dataclasses import replace

import numpy as np
import pytest

from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.geometry.solids import Cylinder
from bin_picking.grasping.grippers import load_gripper
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.listing import best_grasps
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.library import Part
from bin_picking.sim.parts.shapes import triangles_of
from bin_picking.sim.world import World
from bin_picking.tasks.choosing import Chooser
from bin_picking.tasks.control import Control
from bin_picking.tasks.recovery.still_parts import RollWatch
from bin_picking.tasks.stages import Stages
from bin_picking.tasks.task import Task

CELL, CUP = load_cell("scara"), load_gripper("vacuum")
BIN, RADIUS = CELL.bins["main"].nominal(), 0.008


class RodCell:
    """A rod that is at the next of these places after each sleep."""

    def __init__(self, *places):
        solid = Cylinder("body", np.eye(4), RADIUS, 0.04)
        rod = Part("rod", (solid,), triangles_of([solid]), 2700.0)
        self.places, self.sleeps = places, 0
        self.cell = SimulatedCell(World(CELL, CUP, {"main": BIN}, [rod], [self._pose()]))
        self.capture = self.cell.camera.capture

    def _pose(self):
        x = self.places[min(self.sleeps, len(self.places) - 1)]
        return BIN.base_T_bin @ pose_from_rpy((x, 0, RADIUS), (np.pi / 2, 0, 0))

    def sleep(self, seconds):
        self.sleeps += 1
        self.cell.world.put_back(0, self._pose())
        self.cell.wait(seconds)

    def find(self, scan):
        return (scene := segment(scan, BIN)), best_grasps(scene, CUP)

    def reachable(self, scene, grasps):
        return ["ok"]


@pytest.mark.parametrize(
    ("shift", "rolls"), [(0, False), (0.0006, True), (-0.002, True), (0.03, True)]
)
def test_a_roll_of_under_a_millimetre_is_noticed_for_a_cup_alone(shift, rolls):
    cell, watch = RodCell(0, shift), RollWatch()
    watch.note(cell.find(cell.capture())[0])
    cell.sleep(0.4)
    scene, found = cell.find(cell.capture())
    assert watch.is_rolling(found.grasps[0], scene) == rolls
    assert not watch.is_rolling(replace(found.grasps[0], opening=0.03), scene)


@pytest.mark.parametrize(
    ("places", "waits"), [((0, 0), 0), ((0, 0.004, 0.006), 2), (np.arange(20) * 0.003, 8)]
)
def test_the_cell_waits_until_the_rod_rests_but_not_for_ever(places, waits):
    cell, stages = RodCell(*places), Stages(Control(), lambda stage: None, lambda: 0.0)
    chooser = Chooser(Task(cell, cell, cell, sleep=cell.sleep), stages, lambda *heard: None)
    chooser.choose()
    cell.sleep(0.4)
    in_bin = chooser.choose().grasp.base_T_grasp[0, 3] - BIN.base_T_bin[0, 3]
    assert (cell.sleeps - 1, in_bin) == (
        waits,
        pytest.approx(places[min(waits + 1, len(places) - 1)], abs=0.001),
    )
