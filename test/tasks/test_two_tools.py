"""Fingers and a cup on one flange, in MuJoCo, with the probabilities set by the test."""

from dataclasses import replace
from functools import cache, partial

import pytest

from bin_picking.errors import InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.pick_log.reader import read_log
from bin_picking.pick_log.writer import PickLog
from bin_picking.pipeline import Pipeline
from bin_picking.settings.cell import CellConfig, load_cell
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.tasks.empty_bin import Observer, empty_bin
from bin_picking.tasks.journal import Journal
from bin_picking.tasks.task import Task
from bin_picking.tasks.two_tools import TwoTools

CELL = load_cell("two-tools")


def test_the_likelier_tool_makes_each_pick_and_is_logged(tmp_path):
    cell = SimulatedCell(fill_world(CELL, "block", 3, seed=0, tuning=True))
    arm, pipeline, attempts = PickExecutor(CELL, cell.arm, cell.hand), Pipeline(CELL), []
    arm.hands = {name: cell.hands[load_gripper(r.gripper)] for name, r in CELL.recipes.items()}

    def find(name, scan):
        findings = pipeline.find(scan, name)
        chance = 0.9 if name == ("default", "cup")[len(attempts) % 2] else 0.6
        grasps = tuple(replace(grasp, probability=chance) for grasp in findings.candidates.grasps)
        return findings.scene, replace(findings.candidates, grasps=grasps)

    tools = TwoTools({name: partial(find, name) for name in CELL.recipes}, arm)
    log = cache(partial(PickLog, tmp_path / "log.sqlite"))
    journal = Journal(log, CELL, "default", cell.world.gripper, origin=tools.origin)
    summary = empty_bin(
        Task(cell.camera, tools, tools, journal), Observer(on_attempt=attempts.append)
    )
    cell.wait(0.3)
    log().close()
    score = cell.referee.score()
    assert (summary.reason.code, score["successes"], cell.referee.collisions) == ("empty", 3, [])
    with read_log(tmp_path / "log.sqlite") as rows:
        logged = list(rows.query("SELECT policy, gripper FROM attempts ORDER BY id"))
    assert logged[:3] == [("default", "parallel"), ("cup", "vacuum"), ("default", "parallel")]

    # A part that a stopped run left on the cup is found, though the fingers' recipe comes first.
    restarted = PickExecutor(CELL, cell.arm, cell.hand, planner=arm.planner)
    restarted.hands = arm.hands
    arm.hands["cup"].may_be_holding = arm.hands["cup"].is_holding = lambda: True
    assert TwoTools(dict.fromkeys(CELL.recipes), restarted).is_holding()
    assert restarted.tooling.gripper.type == "vacuum"


def test_fingers_that_were_left_half_open_need_not_close_after_a_change_of_tool():
    cell = SimulatedCell(fill_world(CELL, "block", 0, seed=0, tuning=True))
    arm = PickExecutor(CELL, cell.arm, cell.hand)
    arm.hands = {name: cell.hands[load_gripper(r.gripper)] for name, r in CELL.recipes.items()}
    assert not arm.is_holding()
    cell.hand.release(0.02)
    for name in ("cup", "default"):
        arm.use_recipe(name)
        assert not arm.is_holding()
    assert cell.hand.finger_gap() == pytest.approx(0.02, abs=2e-4)


def test_the_idle_hand_is_kept_clear_too():
    names = {
        name: {s.name for s in Tooling(CELL, r).at_work().solids}
        for name, r in CELL.recipes.items()
    }
    assert names == {
        "default": {"adapter", "palm", "pad"},
        "cup": {"adapter", "palm", "finger_0", "finger_1"},
    }


@pytest.mark.parametrize(
    ("section", "change", "complaint"),
    [
        ("hand", {"pad_mount": None}, "needs hand.pad_mount"),
        ("default", {"other_tool": "nonesuch"}, "must name a recipe"),
        ("default", {"other_tool": "default"}, "must name a recipe"),
        ("cup", {"gripper": "parallel-85"}, "one gripper with fingers and one pad"),
    ],
)
def test_a_wrong_pair_of_tools_is_refused(section, change, complaint):
    values = CELL.model_dump()
    (values["recipes"].get(section) or values[section]).update(change)
    with pytest.raises((ValueError, InputError), match=complaint):
        cell = CellConfig.model_validate(values)
        Tooling(cell, cell.recipe())
