from dataclasses import replace

import numpy as np
import pytest
from toy_cell import ToyCell, grasp_at

from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.outcomes import Outcome
from bin_picking.perception.scene.scene import Status
from bin_picking.settings.cell import Recipe
from bin_picking.tasks.recovery import push_rule
from bin_picking.tasks.recovery.push_rule import PushRule

CUP = load_gripper("vacuum")


@pytest.fixture(autouse=True)
def _many_pushes(monkeypatch):
    pushes = [Push(grasp_at(x / 10).base_T_grasp, np.array([0.02, 0, 0])) for x in range(9)]
    monkeypatch.setattr(push_rule, "find_pushes", lambda scene, gripper, **allowed: pushes)


def run(cell, code="ok"):
    pushed = []
    cell.push = lambda scene, push: pushed.append(push) or Outcome(code)
    return cell.run(push_rule=PushRule(cell, CUP, 2)), pushed


def test_pushes_are_bounded_and_never_repeated():
    summary, pushed = run(ToyCell({0.1: 0}, glitches=[Status.NOTHING_PICKABLE] * 99))
    assert (summary.reason.code, summary.attempts, len(set(pushed))) == ("nothing_pickable", 0, 2)


def test_refused_pushes_leave_the_ending_as_it_was():
    cell = ToyCell({0.1: 0}, glitches=[Status.NOTHING_PICKABLE] * 4)
    assert run(cell, "approach_blocked")[0].reason.code == "nothing_pickable"


def altering(cell, **changes):
    def find(scan):
        scene, found = ToyCell.find(cell, scan)
        return scene, replace(found, grasps=[replace(g, **changes) for g in found.grasps])

    cell.find = find
    return cell


def test_a_doubtful_grasp_is_tried_once_the_pushes_are_spent():
    summary, pushed = run(altering(ToyCell({0.1: 0, 0.2: 0}), probability=0.2))
    assert (summary.reason.code, summary.successes, len(pushed)) == ("empty", 2, 4)


@pytest.mark.parametrize(
    ("probability", "slips", "pushes"), [(0.9, 0, 0), (0.7, 0, 2), (0.7, 1, 4)]
)
def test_a_fair_chance_is_pushed_for_until_one_has_held(probability, slips, pushes):
    summary, pushed = run(altering(ToyCell({0.1: 0, 0.2: slips}), probability=probability))
    assert (summary.successes, len(pushed)) == (2, pushes)


def test_a_part_that_only_a_tilted_hand_could_take_is_pushed():
    leaning = pose_from_rpy((0.1, 0, 0), (np.pi, 0.3, 0))
    assert len(run(altering(ToyCell({0.1: 0}, unreachable=[0.1]), base_T_grasp=leaning))[1]) == 2


def test_nothing_is_pushed_unasked_nor_blindly():
    assert Recipe(bin="main", gripper="parallel", place={}).pushes == 0
    assert run(ToyCell({0.1: 0}, glitches=[Status.NO_DATA] * 4))[1] == []
    assert run(ToyCell({0.1: 0}, unreachable=[0.1]))[1] == []


def run_a_cup(slips, probability, misses, opening=0.0):
    cell, pushed = altering(ToyCell(slips), probability=probability, opening=opening), []
    cell.push = lambda scene, push: pushed.append(push) or Outcome("ok")
    return cell.run(push_rule=PushRule(cell, CUP, 4, cup_misses=misses)), len(pushed)


@pytest.mark.parametrize(("probability", "pushes"), [(0.95, 0), (0.9, 2), (0.7, 4)])
def test_a_wary_cup_pushes_more_the_more_it_doubts(probability, pushes):
    summary, pushed = run_a_cup({0.1: 0}, probability, 1)
    assert (summary.reason.code, pushed) == ("empty", pushes)


@pytest.mark.parametrize(
    ("probability", "misses", "opening", "ending", "attempts"),
    [
        (0.7, 0, 0.0, "nothing_pickable", 0),
        (0.7, 1, 0.0, "nothing_pickable", 1),
        (0.7, 2, 0.0, "empty", 2),
        (0.7, None, 0.0, "empty", 2),
        (0.9, 1, 0.0, "empty", 2),
        (0.7, 0, 0.03, "empty", 2),
    ],
)
def test_only_a_cups_doubted_grasps_end_with_its_misses(
    probability, misses, opening, ending, attempts
):
    summary, _ = run_a_cup({0.1: 1}, probability, misses, opening)
    assert (summary.reason.code, summary.attempts) == (ending, attempts)


def test_doubted_grasps_that_keep_holding_earn_fewer_pushes():
    pushes = [
        run_a_cup(dict.fromkeys(np.arange(count) / 10, 0), 0.75, 1)[1] for count in (1, 12, 24)
    ]
    assert 0 < pushes[0] < pushes[1] == pushes[2]


def test_doubted_grasps_that_keep_holding_earn_another_miss():
    def ending(holds):
        slips = dict.fromkeys(np.arange(holds) / 10, 0) | {9.0: 1}
        return run_a_cup(slips, 0.75, 1)[0].reason.code

    assert (ending(1), ending(20)) == ("nothing_pickable", "empty")


def test_a_cup_doubts_the_place_of_its_last_miss():
    rule = PushRule(cup_misses=0)
    here, there = (replace(grasp_at(x), probability=0.97, opening=0.0) for x in (0.1, 0.2))
    rule.note(here, False)
    assert rule.gives_up_on(here) and not rule.gives_up_on(there)
    rule.note(there, True)
    assert not rule.gives_up_on(here)
