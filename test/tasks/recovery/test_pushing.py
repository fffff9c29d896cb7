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
from bin_picking.tasks.recovery.remedies import pushing, time_to_a_good_part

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
    summary, pushed = run(altering(ToyCell({0.1: 0}), probability=0.2))
    assert (summary.reason.code, summary.successes, len(pushed)) == ("empty", 1, 2)


def test_a_likely_grasp_is_not_pushed_for():
    assert run(altering(ToyCell({0.1: 0}), probability=0.9))[1] == []


def test_the_expected_time_is_that_of_trying_until_a_pick_holds():
    failures = np.random.default_rng(0).geometric(0.6, 200_000) - 1
    assert time_to_a_good_part(0.6) == pytest.approx(np.mean(1 + 5 * failures), rel=0.01)


def test_a_remedy_that_brings_nothing_is_given_up_and_one_that_helps_is_not():
    futile, helpful = pushing(), pushing()
    for _ in range(8):
        for remedy, after in (futile, 0.7), (helpful, 0.95):
            remedy.use(0.7)
            remedy.note(after)
    assert futile.saving(0.7) < 0 < helpful.saving(0.7)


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


def test_pushes_that_bring_nothing_come_to_an_end():
    pushes = [
        run_a_cup(dict.fromkeys(np.arange(count) / 10, 0), 0.75, 1)[1] for count in (1, 12, 24)
    ]
    assert 0 < pushes[0] <= pushes[1] == pushes[2]


def test_doubted_grasps_that_keep_holding_earn_another_miss():
    def ending(holds):
        slips = dict.fromkeys(np.arange(holds) / 10, 0) | {9.0: 1}
        return run_a_cup(slips, 0.75, 1)[0].reason.code

    assert (ending(1), ending(20)) == ("nothing_pickable", "empty")
