"""The loads that the holding network learns, against statics and against whole picks."""

import numpy as np
import pytest

from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.lab.training.lifts import lift
from bin_picking.settings.cell import load_cell
from bin_picking.sim.parts.library import Part
from bin_picking.sim.parts.shapes import slab, triangles_of
from bin_picking.sim.world import World

CUP, CELL = load_gripper("vacuum"), load_cell("scara")
BIN, RADIUS, SIZE = CELL.bins["main"].nominal(), 0.005, (0.05, 0.02, 0.008)
WEIGHT = 2700 * np.prod(SIZE) * 9.81


def picker_with(*places):
    solid = slab("body", np.eye(4), SIZE)
    poses = [BIN.base_T_bin @ pose_from_rpy(xyz, (0, 0, turn)) for *xyz, turn in places]
    parts = [Part("box", (solid,), triangles_of([solid]), 2700.0)] * len(poses)
    return QuickPicker(World(CELL, CUP, {"main": BIN}, parts, poses))


def on_top(*xs):
    return BIN.base_T_bin[:3, 3] + [(x, 0, SIZE[2]) for x in xs]


def test_a_free_part_loads_the_cup_by_its_weight_and_its_lever():
    world = picker_with((0, 0, 0.004, 0)).world
    before, lifted = world.data.qpos.copy(), lift(world, 0, 1.0)
    statics = (1 + 1 / 9.81) * (1 + np.array([0, 0.005, 0.015]) / RADIUS)
    assert lifted.loads(on_top(0, 0.005, -0.015), RADIUS) == pytest.approx(statics, rel=0.03)
    assert lifted.is_alone
    assert np.array_equal(world.data.qpos, before)


def test_a_part_that_lies_across_comes_up_too_and_is_balanced_by_a_cup_nearer_to_it():
    lifted = lift(picker_with((0, 0, 0.004, 0), (0.018, 0, 0.012, np.pi / 2)).world, 0, 1.0)
    statics = (1 + 1 / 9.81) * (2 + np.array([0.018, 0.038]) / RADIUS)
    between, *aside = lifted.loads(on_top(0.009, 0, -0.01), RADIUS)
    assert aside == pytest.approx(statics, rel=0.1)
    assert between < aside[0] / 2
    assert not lifted.is_alone


@pytest.mark.parametrize("x", [-0.012, 0.0])
def test_one_lift_tells_the_strain_of_a_pick_anywhere_on_the_part(x):
    picker = picker_with((0, 0, 0.004, 0), (0.018, 0, 0.012, np.pi / 2))
    picker.carry_acceleration = 0.5
    told = lift(picker.world, 0, 0.5).loads(on_top(x), RADIUS)[0] * WEIGHT / CUP.pull
    grasp = Grasp(pose_from_rpy(on_top(x)[0], (np.pi, 0, 0)), 0.0, 1.0, (0, 0), "test")
    assert picker.trial(grasp).strain == pytest.approx(told, rel=0.1)
