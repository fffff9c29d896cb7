import math

import numpy as np
import pytest
from scripted import cell_with, deliver, lift, lying, move

from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy
from bin_picking.geometry.solids import Box, Cylinder
from bin_picking.grasping.grippers import load_gripper
from bin_picking.sim.hands.holdable import can_hold
from bin_picking.sim.hands.holds import jamming_holds, vacuum_holds
from bin_picking.sim.parts.library import FAMILIES, Part
from bin_picking.sim.parts.shapes import triangles_of

ON_ITS_SIDE = (0, math.pi / 2, 0)


def part_of(family, size=0.04):
    return FAMILIES[family](size, np.random.default_rng(1))


def block(size=(0.04, 0.02, 0.01), mass=0.02):
    box = Box("block", make_pose(), size)
    return Part("block", (box,), triangles_of([box]), mass / math.prod(size))


def alone(gripper, part, rpy=(0, 0, 0), **changes):
    """A cell with this part on the floor, and the height of the part's top."""
    heights = part.surface @ pose_from_rpy((0, 0, 0), rpy)[2, :3]
    return cell_with(gripper, [part], [lying(-heights.min(), rpy=rpy)], **changes), np.ptp(heights)


@pytest.mark.parametrize(
    "gripper, family, rpy, depth, opening",
    [
        ("parallel", "thin-strip", (0, 0, 0), 1, 0.03),
        ("parallel", "coil-spring", ON_ITS_SIDE, 1, 0.04),
        ("three-finger-closing", "ring", (0, 0, 0), 1, 0.055),
        ("three-finger-opening", "ring", (0, 0, 0), 1, 0.0),
        ("vacuum", "block", (0, 0, 0), 0.002, 0.0),
        ("jamming", "cylinder", ON_ITS_SIDE, 0.012, 0.0),
    ],
)
def test_each_hand_delivers_a_part_that_it_has_held_still(gripper, family, rpy, depth, opening):
    cell, top = alone(gripper, part_of(family), rpy)
    assert lift(cell, (0, 0, max(top - depth, 0.001)), opening)
    assert deliver(cell, opening, pause=0.5) == "success"
    assert cell.referee.score()["remaining"] == 0
    assert cell.referee.collisions == []
    assert cell.world.at_rest  # The delivered part costs no more time.


@pytest.mark.parametrize("gripper", ["parallel", "three-finger-closing", "vacuum", "jamming"])
def test_gripping_air_is_a_miss(gripper):
    cell, _ = alone(gripper, block())
    assert not lift(cell, (0, 0, 0.03), 0.04)
    assert deliver(cell, 0.04) == "miss"


@pytest.mark.parametrize("share, holds", [(0.6, True), (1.2, False)])
def test_fingers_carry_what_coulomb_friction_allows(share, holds):
    cell, _ = alone("parallel", block(mass=share * 2 * 0.6 * 2.0 / 9.81), force=2.0)
    assert lift(cell, (0, 0, 0.001), 0.03) == holds


def test_a_held_part_does_not_slide_in_fast_swings():
    cell, _ = alone("parallel", block(mass=0.1))
    lift(cell, (0.005, 0, 0.001), 0.03)
    before = invert(cell.world.base_T_grasp) @ cell.world.part_pose(0)
    move(cell, (-0.22, 0.35, 0.14), 0.45)
    cell.wait(2.0)
    after = invert(cell.world.base_T_grasp) @ cell.world.part_pose(0)
    assert math.dist(before[:3, 3], after[:3, 3]) < 0.0005


def test_fingers_notice_a_sheet_held_across_its_thickness():
    cell, _ = alone("parallel", block((0.025, 0.0015, 0.006), mass=0.002))
    assert lift(cell, (0, 0, 0.001), 0.01)
    assert cell.world.hand.opening == pytest.approx(0.0015, abs=0.0007)


def test_a_finger_that_lands_on_a_part_gives_way_instead_of_piercing_it():
    cell, top = alone("parallel", block((0.03, 0.03, 0.015), mass=0.004))
    cell.hand.release(0.01)
    move(cell, (0, 0, 0.14), 0.8)
    move(cell, (0, 0, 0.002))
    assert cell.world.overloaded
    assert cell.world.base_T_grasp[2, 3] == pytest.approx(0.005 + top, abs=0.001)
    cell.hand.grip()
    assert cell.referee.attempts[0].overloaded


@pytest.mark.parametrize(
    "share, offset, holds",
    [(0.7, 0, True), (1.1, 0, False), (0.3, 0.005, True), (0.3, 0.014, False)],
)
def test_vacuum_lets_go_beyond_its_force_and_moment(share, offset, holds):
    pull = 60e3 * math.pi * 0.005**2
    cell, top = alone("vacuum", block(mass=share * pull / 9.81))
    assert lift(cell, (offset, 0, top - 0.002)) == holds


def under_pad(part, z, x=0.0, rpy=(0, 0, 0)):
    return part, pose_from_rpy((x, 0, z), rpy)


def test_the_cup_needs_a_seal():
    cup, plate = load_gripper("vacuum"), block((0.04, 0.04, 0.002))
    assert list(vacuum_holds(cup, {7: under_pad(plate, 0.0)})) == [7]
    assert vacuum_holds(cup, {0: under_pad(plate, 0.0, rpy=(0.4, 0, 0))})
    assert not vacuum_holds(cup, {0: under_pad(plate, 0.0, rpy=(0.6, 0, 0))})
    assert not vacuum_holds(cup, {0: under_pad(plate, 0.003)})
    assert not vacuum_holds(cup, {0: under_pad(plate, 0.0, x=0.017)})
    assert not vacuum_holds(cup, {0: under_pad(plate, 0, 0.02), 1: under_pad(plate, 0, -0.02)})
    for radius, seals in ((0.012, True), (0.0052, False)):
        rod = Cylinder("rod", make_pose(), radius, 0.04)
        part = Part("rod", (rod,), triangles_of([rod]), 1000.0)
        assert (
            bool(vacuum_holds(cup, {0: under_pad(part, radius - 0.003, 0, ON_ITS_SIDE)})) == seals
        )


def test_the_bag_needs_two_free_sides_and_grips_harder_when_deeper():
    bag, bar = load_gripper("jamming"), block((0.06, 0.015, 0.02))
    shallow, deep = (jamming_holds(bag, {0: under_pad(bar, z)})[0] for z in (0.008, 0.0))
    assert shallow.pull < deep.pull <= 2 * 0.8 * bag.force
    assert not jamming_holds(bag, {0: under_pad(block((0.06, 0.06, 0.02)), 0.0)})
    packed = {i: (bar, make_pose((0, 0.0151 * (i - 1), 0))) for i in range(3)}
    assert not jamming_holds(bag, packed)


@pytest.mark.parametrize(
    "gripper, yes, no",
    [
        ("vacuum", "bent-sheet", "coil-spring"),
        ("three-finger-opening", "ring", "block"),
    ],
)
def test_parts_that_a_hand_cannot_hold_are_told_apart(gripper, yes, no):
    assert can_hold(load_gripper(gripper), part_of(yes))
    assert not can_hold(load_gripper(gripper), part_of(no))


@pytest.mark.parametrize("gripper", ["parallel", "jamming"])
def test_a_part_wider_than_the_hand_cannot_be_held(gripper):
    assert can_hold(load_gripper(gripper), block())
    assert not can_hold(load_gripper(gripper), block((0.07, 0.07, 0.01)))
