import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from toy_cell import ToyCell, grasp_at

from bin_picking.errors import CellError
from bin_picking.outcomes import Outcome
from bin_picking.perception.scene.scene import Status
from bin_picking.tasks.choosing import SCANS_BEFORE_ENDING
from bin_picking.tasks.control import Control
from bin_picking.tasks.recovery.failed_spots import TRIES_AT_A_SPOT, FailedSpots
from bin_picking.tasks.recovery.part_check import PartCheck
from bin_picking.tasks.recovery.progress import FAILURES_IN_A_ROW, FAILURES_IN_DOUBT


def test_a_bin_is_emptied_and_each_scan_is_taken_from_home():
    cell = ToyCell({0.1: 0, 0.2: 0})
    summary = cell.run(clock=itertools.count().__next__)
    assert (summary.reason.code, summary.attempts, summary.successes) == ("empty", 2, 2)
    looks = ["capture"] * SCANS_BEFORE_ENDING
    assert cell.log == ["home", "capture", "pick", "place"] * 2 + ["home", *looks]
    assert [(one.number, one.scan_id) for one in cell.attempts] == [(1, 1), (2, 2)]
    stages = ["home", "capture", "find", "plan", "pick", "place"]
    assert cell.attempts[1].seconds == dict.fromkeys(stages, 1)


def test_a_failed_spot_waits_until_nothing_else_is_left():
    cell = ToyCell({0.1: 2, 0.2: 0, 0.3: 1})
    assert cell.run().reason.code == "empty"
    assert cell.tried == [0.1, 0.2, 0.3, 0.1, 0.3, 0.1]


def test_a_hopeless_spot_is_given_up():
    cell = ToyCell({0.1: 99, 0.2: 0})
    assert cell.run().reason.code == "repeated_failures"
    assert cell.tried.count(0.1) == TRIES_AT_A_SPOT


def test_a_broken_hand_ends_the_task_however_full_the_bin():
    summary = ToyCell({x / 10: 99 for x in range(50)}).run()
    assert (summary.reason.code, summary.attempts) == ("repeated_failures", FAILURES_IN_A_ROW)


@pytest.mark.parametrize(
    ("probability", "attempts"), [(0.3, FAILURES_IN_DOUBT), (0.6, FAILURES_IN_A_ROW)]
)
def test_grasps_that_fail_as_predicted_are_soon_given_up(probability, attempts):
    cell = ToyCell({x / 10: 99 for x in range(50)})

    def find(scan):
        scene, found = ToyCell.find(cell, scan)
        grasps = [replace(grasp, probability=probability) for grasp in found.grasps]
        return scene, replace(found, grasps=grasps)

    cell.find = find
    summary = cell.run()
    assert (summary.reason.code, summary.attempts) == ("repeated_failures", attempts)


def test_a_stuck_sensor_does_not_keep_the_cell_busy_for_ever():
    cell = ToyCell({0.1: 0})
    cell.pick = lambda scene, grasp: Outcome("ok")
    assert cell.run().reason.code == "no_progress"


def test_a_retry_turns_the_hand_and_a_pick_nearby_clears_the_record():
    spots, same, turned = FailedSpots(), grasp_at(0.1, np.pi), grasp_at(0.1, 1.0)
    spots.record(grasp_at(0.1), succeeded=False)
    assert spots.rank([same, turned]) == [turned, same]
    spots.record(grasp_at(0.12), succeeded=True)
    assert spots.rank([same, turned]) == [same, turned]


def test_a_pad_that_fails_twice_leaves_the_whole_part_alone():
    spots, (first, second, third, other) = (
        FailedSpots(),
        (replace(grasp_at(x), opening=0.0) for x in (0.1, 0.12, 0.11, 0.15)),
    )
    spots.record(first, succeeded=False)
    assert spots.rank([second, other]) == [other, second]
    spots.record(second, succeeded=False)
    assert spots.rank([third, other]) == [other]


def test_unreachable_grasps_are_passed_over_and_named_at_the_end():
    cell = ToyCell({0.1: 0, 0.2: 0}, unreachable=[0.1])
    reason = cell.run().reason
    assert cell.tried == [0.2]
    assert reason.code == "unreachable" and "1 out_of_reach" in reason.message


@pytest.mark.parametrize("status", [Status.EMPTY, Status.NOTHING_PICKABLE, Status.NO_DATA])
def test_one_bad_scan_does_not_end_the_task_but_several_do(status):
    assert ToyCell({0.1: 0}, glitches=[status] * 3).run().successes == 1
    assert ToyCell({0.1: 0}, glitches=[status] * 9).run().reason.code == status.value


def test_a_bin_is_not_called_empty_on_a_tie():
    cell = ToyCell({}, glitches=[Status.EMPTY, Status.NOTHING_PICKABLE] * 2)
    assert cell.run().reason.code == "nothing_pickable"


def test_a_fault_is_the_reason_and_its_attempt_is_reported():
    def place():
        raise CellError("controller_aborted", "It gave up.")

    cell = ToyCell({0.1: 0})
    cell.place = place
    assert cell.run().reason == Outcome("controller_aborted", "It gave up.")
    assert [attempt.outcome.code for attempt in cell.attempts] == ["controller_aborted"]


def test_a_part_left_in_the_hand_is_placed_first():
    cell = ToyCell({0.1: 0})
    cell.is_holding = lambda: True
    assert cell.run().attempts == 1
    assert cell.log[:6] == ["home", "place", "home", "capture", "pick", "place"]


def test_a_single_pick_ends_at_home():
    cell = ToyCell({0.1: 1, 0.2: 0, 0.3: 0})
    summary = cell.run(max_attempts=1)
    assert (summary.reason.code, summary.attempts) == ("limit_reached", 1)
    assert cell.log[-1] == "home"


def test_a_dry_run_only_scans_and_plans():
    cell, heard = ToyCell({0.1: 0}), []
    summary = cell.run(dry_run=True, on_plan=lambda scene, grasps, codes: heard.append(codes))
    assert (summary.reason.code, cell.log, heard) == ("dry_run", ["capture"], [["ok"]])


@pytest.mark.parametrize(("release", "ending"), [("resume", "empty"), ("stop", "stopped")])
def test_a_pause_holds_the_arm_and_discards_its_scan(release, ending):
    cell, control = ToyCell({0.1: 0}), Control()

    def on_stage(stage):
        if stage == "plan" and cell.log.count("capture") == 1:
            control.pause()
        elif stage == "paused":
            assert "pick" not in cell.log
            threading.Timer(0.01, getattr(control, release)).start()

    assert cell.run(control=control, on_stage=on_stage).reason.code == ending
    assert [attempt.scan_id for attempt in cell.attempts] == ([2] if ending == "empty" else [])


def test_a_part_that_is_set_aside_is_no_success():
    cell = ToyCell({0.1: 0, 0.2: 0})
    cell.place = iter([Outcome("set_aside"), Outcome("ok")]).__next__
    summary = cell.run()
    assert (summary.reason.code, summary.successes, summary.set_aside) == ("empty", 1, 1)


def test_the_cell_waits_for_its_target_and_says_so():
    cell, stages, answers = ToyCell({0.1: 0}), [], [False, False, True]
    cell.place = lambda: Outcome("target_occupied" if answers else "ok")
    summary = cell.run(is_target_free=lambda: answers.pop(0), sleep=id, on_stage=stages.append)
    assert (summary.successes, answers, stages.count("target_occupied")) == (1, [], 1)


@pytest.mark.parametrize(("poses", "ending"), [([], "wrong_part"), (["a pose"], "empty")])
def test_nothing_is_picked_from_a_bin_of_another_part(poses, ending):
    cell = ToyCell({0.1: 0})
    cell.poses = poses
    summary = cell.run(part_check=PartCheck(cell))
    assert (summary.reason.code, summary.attempts) == (ending, len(poses))


def test_contacts_end_the_task_even_between_successes():
    cell = ToyCell({x / 10: 0 for x in range(20)})
    pick, turns = cell.pick, itertools.count()
    cell.pick = lambda scene, grasp: Outcome("contact") if next(turns) % 3 else pick(scene, grasp)
    summary = cell.run()
    assert (summary.reason.code, summary.attempts, summary.successes) == ("repeated_contact", 5, 2)


@pytest.mark.parametrize("is_attended", [True, False])
def test_something_that_reaches_in_pauses_the_cell_if_anyone_can_resume_it(is_attended):
    cell, control, stages = ToyCell({0.1: 0}), Control(is_attended), []
    find = cell.find

    def obstructed(scan):
        scene, found = find(scan)
        return scene, replace(found, status=Status.OBSTRUCTED, grasps=())

    def on_stage(stage):
        stages.append(stage)
        if stage == "obstructed":
            assert control.paused and not cell.tried
            cell.find = find
            control.resume()

    cell.find = obstructed
    summary = cell.run(control=control, on_stage=on_stage)
    assert ("obstructed" in stages) == is_attended == bool(summary.successes)
    assert summary.reason.code == ("empty" if is_attended else "obstructed")
