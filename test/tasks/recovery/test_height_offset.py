"""Fingers that reach lower after a miss, on scans that owe nothing to the simulator."""

from dataclasses import replace

import pytest
from box_scenes import BIN, TABLE, block, scan_of

from bin_picking.geometry.poses import make_pose
from bin_picking.grasping.grippers import load_gripper
from bin_picking.outcomes import Outcome
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.listing import best_grasps
from bin_picking.settings.cell import Recipe
from bin_picking.tasks.empty_bin import empty_bin
from bin_picking.tasks.recovery.height_offset import HeightOffset
from bin_picking.tasks.task import Task

THIN, THICK = 0.0025, 0.015


def seen(thickness, too_high, hand="parallel"):
    scan = scan_of([*BIN.solids(), TABLE, block(size=(0.04, 0.015, thickness))])
    scan = replace(scan, base_T_camera=make_pose((0, 0, too_high)) @ scan.base_T_camera)
    scene = segment(scan, BIN)
    return scene, best_grasps(scene, load_gripper(hand))


def tip_after(codes, scene, grasp, most=0.002):
    deepening = HeightOffset(most)
    for code in codes:
        deepening.note(scene, deepening.lowered(scene, [grasp])[0], code)
    return deepening.lowered(scene, [grasp])[0].base_T_grasp[2, 3]


@pytest.mark.parametrize(("too_high", "most"), [(0.001, 0.005), (0.002, 0.005), (0.002, 0.001)])
def test_misses_make_up_for_the_error_and_no_more(too_high, most):
    scene, found = seen(THIN, too_high)
    tip = tip_after(["grip_empty"] * 20, scene, grasp := found.grasps[0], most)
    lowered = grasp.base_T_grasp[2, 3] - tip
    assert lowered < min(too_high, most) + 2e-4
    # It ends at its limit, or once the fingers truly reach 1.5 mm down the part.
    assert lowered == pytest.approx(most) or THIN - tip > 0.0015 - 2e-4
    assert tip > 0.00079


@pytest.mark.parametrize(
    ("thickness", "too_high", "hand", "code"),
    [
        (THIN, 0.0, "parallel", "grip_empty"),
        (THIN, -0.001, "parallel", "grip_empty"),
        (THICK, 0.002, "parallel", "grip_empty"),
        (THIN, 0.002, "parallel", "ok"),
        (THIN, 0.002, "parallel", "wrong_grip"),
        (THIN, 0.002, "vacuum", "grip_empty"),
    ],
)
def test_nothing_else_lowers_the_hand(thickness, too_high, hand, code):
    scene, found = seen(thickness, too_high, hand)
    grasp = found.grasps[0]
    assert tip_after([code] * 5, scene, grasp) == grasp.base_T_grasp[2, 3]


def test_a_later_scan_that_is_right_is_not_lowered_into_the_floor():
    scene, found = seen(THIN, 0.0)
    lowered = HeightOffset(0.002, depth=0.002).lowered(scene, found.grasps)
    assert min(grasp.base_T_grasp[2, 3] for grasp in lowered) == pytest.approx(0.0008)


class HighCell:
    """Its fingers hold the part if they truly reach a millimetre down it."""

    def __init__(self):
        self.view = seen(THIN, 0.002)
        self.go_home = self.capture = self.is_holding = lambda *_: None
        self.find, self.place = lambda scan: self.view, lambda: Outcome("ok")
        self.reachable = lambda scene, grasps: ["ok"]

    def pick(self, scene, grasp):
        return Outcome("ok" if grasp.base_T_grasp[2, 3] < THIN - 0.001 else "grip_empty")


def test_a_task_deepens_only_if_it_is_asked_to():
    cell = HighCell()
    assert Recipe(bin="main", gripper="parallel", place={}).deepen == 0
    assert empty_bin(Task(cell, cell, cell)).successes == 0
    # Three steps make up 2 mm.
    for attempts, has_succeeded in (1, False), (4, True):
        task = Task(cell, cell, cell, height_offset=HeightOffset(0.002))
        assert bool(empty_bin(task, max_attempts=attempts).successes) == has_succeeded
