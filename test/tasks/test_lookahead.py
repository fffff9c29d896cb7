"""Choosing the next pick during the carry: what is kept, what is thrown away, and the time."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from toy_cell import ToyCell, grasp_at

from bin_picking.errors import CellError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.lab.benchmark.timekeeping import FRAME_TIME, Timekeeper
from bin_picking.outcomes import Outcome
from bin_picking.tasks.control import Control
from bin_picking.tasks.lookahead import Lookahead
from bin_picking.tasks.recovery import push_rule


class Carrying(ToyCell):
    """`endings` are the outcomes of the first carries, or their faults."""

    def __init__(self, slips, endings=()):
        super().__init__(slips)
        self.endings = list(endings)

    def run(self, **options):
        with ThreadPoolExecutor(1) as worker:
            return super().run(lookahead=Lookahead(self, worker), **options)

    def transfer(self, scene, grasp, on_clear):
        if (outcome := self.pick(scene, grasp)).code != "ok":
            return outcome
        on_clear()
        ending = self.endings.pop(0) if self.endings else "ok"
        if isinstance(ending, CellError):
            raise ending
        return Outcome(ending)


def done_at_once(work):
    future = Future()
    future.set_result(work())
    return future


def test_the_arm_goes_home_only_at_the_ends():
    cell = Carrying({0.1: 0, 0.2: 0, 0.3: 0})
    assert cell.run(max_attempts=3).successes == 3
    assert cell.log == ["home", *["capture", "pick"] * 3, "home"]
    assert {"capture", "find", "plan", "wait", "pick"} == set(cell.attempts[1].seconds)


def test_a_scan_from_before_a_drop_is_not_used():
    cell = Carrying({0.1: 0, 0.2: 0}, ["dropped"])
    assert cell.run().reason.code == "empty"
    assert [attempt.scan_id for attempt in cell.attempts] == [1, 3]
    assert cell.log[:6] == ["home", "capture", "pick", "capture", "home", "capture"]


def test_a_pause_is_taken_at_home_and_its_scan_is_not_used():
    cell, control = Carrying({0.1: 0, 0.2: 0}), Control()

    def on_stage(stage):
        if stage == "wait" and len(cell.attempts) == 1:
            control.pause()
        elif stage == "paused":
            assert cell.log[-1] == "home"
            control.resume()

    cell.run(control=control, on_stage=on_stage)
    assert [attempt.scan_id for attempt in cell.attempts] == [1, 3]


def test_a_push_that_the_last_success_makes_due_rests_on_a_new_scan(monkeypatch):
    """During the carry the pushes are spent, so a fair grasp is chosen. The success renews them."""
    cell, ages = Carrying({0.1: 0, 0.2: 0}), []
    pushes = [Push(grasp_at(x).base_T_grasp, np.array([0.02, 0, 0])) for x in (0.3, 0.4)]
    monkeypatch.setattr(push_rule, "find_pushes", lambda scene, gripper, **allowed: pushes)

    def find(scan):
        scene, found = ToyCell.find(cell, scan)
        chance = 0.78 if len(cell.slips) == 2 else 0.6
        return scene, replace(found, grasps=[replace(g, probability=chance) for g in found.grasps])

    def push(scene, _):
        before = [step for step in cell.log if step != "capture"][-1]
        ages.append((cell.log.count("capture") - scene.scan.id, before))
        return Outcome("ok")

    cell.find, cell.push = find, push
    at_once = SimpleNamespace(submit=done_at_once)
    options = {
        "lookahead": Lookahead(cell, at_once),
        "push_rule": push_rule.PushRule(cell, load_gripper("parallel"), 2),
    }
    assert ToyCell.run(cell, **options).successes == 2
    assert len(ages) > 2 and set(ages) == {(0, "home")}


def test_a_camera_fault_lets_the_part_in_hand_be_placed_and_then_ends_the_task():
    cell = Carrying({0.1: 0, 0.2: 0})

    def capture(further_look):
        if cell.tried:
            raise CellError("camera_timeout", "")
        return ToyCell.capture(cell)

    cell.capture = capture
    summary = cell.run()
    assert (summary.reason.code, summary.successes) == ("camera_timeout", 1)


def test_an_arms_fault_is_the_reason_whatever_was_chosen_ahead():
    cell = Carrying({0.1: 0, 0.2: 0}, [CellError("controller_aborted", "")])
    assert (cell.run().reason.code, cell.tried) == ("controller_aborted", [0.1])


@pytest.mark.parametrize(("moving", "late"), [(0.1, 0.2 + FRAME_TIME), (0.5, 0.0)])
def test_only_the_work_that_outlasts_a_move_is_waited_for(monkeypatch, moving, late):
    processor = [0.0]
    monkeypatch.setattr(time, "process_time", lambda: processor[0])

    def spend(seconds):
        processor[0] += seconds

    config = SimpleNamespace(camera=SimpleNamespace(latency=0.0))
    cell = SimpleNamespace(
        world=SimpleNamespace(time=0.0, config=config),
        camera=SimpleNamespace(
            capture=lambda _: spend(7.0) or ToyCell({}).capture()
        ),  # Rendering is no real cell's work.
        stepping_seconds=0.0,
    )
    keeper = Timekeeper(cell)
    spend(0.05)
    work = keeper.submit(lambda: (keeper.capture(), spend(0.3)))
    cell.world.time, cell.stepping_seconds = moving, 7.3
    work.result()
    assert (keeper.waited, keeper.waited_ahead) == pytest.approx((0.05 + late, late))
