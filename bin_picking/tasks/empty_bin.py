"""Scan, choose, pick and place, until the bin is empty or there is a named reason to end."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grasp import Grasp
from bin_picking.perception.scene.scene import Scene
from bin_picking.tasks.choosing import Choice, Chooser
from bin_picking.tasks.control import Control
from bin_picking.tasks.journal import Journal
from bin_picking.tasks.protocols import Outcome
from bin_picking.tasks.recovery.failed_spots import SPOT_RADIUS, distance
from bin_picking.tasks.recovery.height_offset import Deepening
from bin_picking.tasks.recovery.wariness import Wariness
from bin_picking.tasks.stages import STOPPED, Stages
from bin_picking.tasks.task import Task

FAILURES_IN_A_ROW = 20
FAILURES_IN_DOUBT = 4  # After so many in a row, a grasp that is predicted to fail is not tried.
REPEATS_AT_A_SPOT = 12
TARGET_POLL = 0.1  # Seconds between two questions whether the target is free.

REASONS = {
    "empty": "The bin is empty.",
    "nothing_pickable": "Something is left in the bin, but the hand has no grasp on it.",
    "no_data": "The scans show too little of the bin; check the camera.",
    "wrong_part": "Nothing that is seen in the bin matches the recipe's mesh; check the bin, the "
    "recipe and cad.scale.",
    "unreachable": "The arm cannot carry out any of the grasps that are left.",
    "repeated_failures": "Picking keeps failing; check the hand and the calibration.",
    "no_progress": "The same spot was picked again and again; check the part-present signal.",
    "limit_reached": "The requested number of picks is done.",
    "dry_run": "A pick was planned, and nothing was moved.",
    "stopped": STOPPED,
}


@dataclass(frozen=True, eq=False)
class Attempt:
    """`seconds` has the time in each stage since the attempt before, fruitless scans included."""

    number: int  # From 1.
    scan_id: int
    grasp: Grasp
    outcome: Outcome
    seconds: dict[str, float]
    policy: str = ""  # The recipe that chose the grasp, where a journal is kept.


@dataclass(frozen=True)
class Summary:
    reason: Outcome  # One of `REASONS`, or the fault that ended the task.
    attempts: int
    successes: int  # The attempts that ended "ok".
    set_aside: int = 0


def empty_bin(
    task: Task,
    *,
    max_attempts: int | None = None,
    dry_run: bool = False,
    control: Control | None = None,
    on_stage: Callable[[str], None] = lambda stage: None,
    on_plan: Callable[[Scene, list[Grasp], list[str]], None] = lambda scene, grasps, codes: None,
    on_attempt: Callable[[Attempt], None] = lambda attempt: None,
    clock: Callable[[], float] = time.perf_counter,
) -> Summary:
    """Run to the end. A fault is not raised: it is the summary's reason.

    `on_stage` hears home, capture, find, plan, look, push, pick, place, target_occupied, paused
    and disk_full as each begins. `on_plan` hears the grasps offered to the arm, with a code for
    each that it tried. `on_attempt` hears of every attempt, also one that a fault cut short. A push
    is no attempt.

    With `task.ahead`, the stage pick includes the place, and wait is the time by which the choosing
    outlasts it.
    """
    task = replace(task, views=None) if dry_run else task
    run = _Run(task, control or Control(), on_stage, on_plan, on_attempt, clock)
    try:
        code = run.dry() if dry_run else run.pick_until(max_attempts)
        reason = Outcome(code, f"{REASONS[code]} {run.chooser.details(code)}".strip())
    except CellError as error:
        reason = Outcome(error.code, str(error))
    except InputError as error:
        reason = Outcome("bad_input", str(error))
    finally:
        if task.ahead:
            task.ahead.discard()
    return Summary(reason, run.codes.total(), run.codes["ok"], run.codes["set_aside"])


class _Run:
    def __init__(
        self,
        task: Task,
        control: Control,
        on_stage: Callable[[str], None],
        on_plan: Callable[[Scene, list[Grasp], list[str]], None],
        on_attempt: Callable[[Attempt], None],
        clock: Callable[[], float],
    ) -> None:
        self.task, self.control, self.on_stage, self.on_attempt = (
            task,
            control,
            on_stage,
            on_attempt,
        )
        self.arm, self.journal = task.arm, task.journal
        self.pushing, self.ahead = task.pushing, task.ahead
        self.stages, self.wariness = Stages(control, on_stage, clock), Wariness(task.cup_misses)
        self.chooser = Chooser(
            task.camera,
            task.grasp_source,
            task.arm,
            self.stages,
            on_plan,
            task.views,
            deepening=Deepening(task.deepen),
            doubts=self._doubts,
            sleep=task.sleep,
            part_check=task.part_check,
            has_target=task.has_target,
        )
        self.codes: Counter[str] = Counter()  # Of the attempts' outcomes.
        self.pause_reason = "paused"
        self._aside = self.stages.aside()

    def dry(self) -> str:
        choice = self.chooser.choose()
        return choice if isinstance(choice, str) else "dry_run"

    def pick_until(self, max_attempts: int | None) -> str:
        failures = repeats = 0
        last: Grasp | None = None
        self._empty_the_hand()
        while True:
            ending = ""
            if self.codes.total() == max_attempts:
                ending = "limit_reached"
            elif failures == FAILURES_IN_A_ROW:
                ending = "repeated_failures"
            elif repeats == REPEATS_AT_A_SPOT:
                ending = "no_progress"
            ready = self._chosen_ahead()
            if ready is None or ending or self.control.paused:
                ready = None
                self.chooser.face_the_bin()
            # A pause comes before an ending, which would lose an outcome that is still unwritten.
            if self.control.paused and (self._has_unwritten() or not ending):
                if ready is None:
                    self._wait_to_resume()
                continue  # The arm may have been jogged meanwhile.
            if ending:
                return ending
            choice = ready or self.chooser.choose()
            if self._pushes_instead(choice):
                continue
            if isinstance(choice, str):
                return choice
            if self.wariness.refuses(choice.grasp):
                return "nothing_pickable"
            if failures >= FAILURES_IN_DOUBT and not choice.grasp.is_promising:
                return "repeated_failures"
            self.stages.end_if_stopped()
            if self.control.paused or not self._begun(choice):
                continue  # This scan will be stale by the time that the cell resumes.
            is_last = self.codes.total() + 1 == max_attempts
            failures = 0 if self._attempt(choice, is_last) else failures + 1
            repeats = repeats + 1 if last and distance(last, choice.grasp) < SPOT_RADIUS else 0
            last = choice.grasp

    def _empty_the_hand(self) -> None:
        """A run that was stopped may have left a part in it. Placing that is no attempt."""
        self.stages.end_if_stopped()
        if self.arm.is_holding():
            with self.stages("place"):
                self.arm.go_home()
                outcome = self.arm.place()
            self._place_once_free(outcome)
            self.stages.take_seconds()

    def _doubts(self, grasp: Grasp) -> bool:
        if self.pushing is None:
            return self.wariness.refuses(grasp)
        return self.pushing.doubts(grasp) or self.wariness.would_push(grasp, self.pushing.in_a_row)

    def _pushes_instead(self, choice: Choice | str) -> bool:
        scene = self.chooser.stuck_in(choice)
        if scene is None or self.pushing is None or self.pushing.is_spent:
            return False
        if self.control.paused:
            return True  # Once the cell resumes, and on a new scan.
        with self.stages("push"):
            push = self.pushing.push(scene)
        if push:
            self.chooser.spots.forget_near(push.base_T_start[:3, 3] + push.shift / 2)
        return push is not None

    def _begun(self, choice: Choice) -> bool:
        return self._written(lambda journal: journal.begin(choice))

    def _attempt(self, choice: Choice, is_last: bool) -> bool:
        try:
            outcome = self._place_once_free(self._pick_and_place(choice, is_last))
        except CellError as error:
            self._report(choice, Outcome(error.code, str(error)))
            raise
        self._report(choice, outcome)
        if self.ahead and not outcome.left_the_bin:
            self.ahead.discard()  # The part may have fallen back in the bin since that scan.
        return outcome.left_the_bin

    def _pick_and_place(self, choice: Choice, is_last: bool) -> Outcome:
        with self.stages("pick"):
            if self.ahead:
                aside = replace(self.chooser, stages=self._aside)
                choose = partial(aside.choose_at_once, choice.scene)
                return self.ahead.transfer(choice.scene, choice.grasp, None if is_last else choose)
            outcome = self.arm.pick(choice.scene, choice.grasp)
        if outcome.code != "ok":
            return outcome
        with self.stages("place"):
            return self.arm.place()

    def _place_once_free(self, outcome: Outcome) -> Outcome:
        """A pause holds the arm here too: someone may be reaching in to clear the target."""
        while outcome.code == "target_occupied":
            with self.stages("target_occupied"):
                while self.control.paused or not self.task.is_target_free():
                    self.stages.end_if_stopped()
                    (self.task.sleep or time.sleep)(TARGET_POLL)
            with self.stages("place"):
                outcome = self.arm.place()
        return outcome

    def _chosen_ahead(self) -> Choice | None:
        if not (self.ahead and self.ahead.is_under_way):
            return None
        with self.stages("wait"):
            choice = self.ahead.take()
        self.stages.add(self._aside.take_seconds())
        # The last success may have made a push due, and that needs a scan from home.
        return None if choice and self.chooser.doubts(choice.grasp) else choice

    def _report(self, choice: Choice, outcome: Outcome) -> None:
        self.codes[outcome.code] += 1
        self.chooser.spots.record(choice.grasp, outcome.left_the_bin)
        self.chooser.deepening.note(choice.scene, choice.grasp, outcome.code)
        self.wariness.note(choice.grasp, outcome.left_the_bin)
        if self.pushing:
            self.pushing.note(choice.grasp, outcome.left_the_bin)
        if self.task.part_check and outcome.left_the_bin:
            self.task.part_check.note_pick()
        seconds, policy = self.stages.take_seconds(), self.journal.chosen_by if self.journal else ""
        try:
            self._written(lambda journal: journal.finish(outcome, seconds))
        finally:
            number, scan_id = self.codes.total(), choice.scene.scan.id
            self.on_attempt(Attempt(number, scan_id, choice.grasp, outcome, seconds, policy))

    def _written(self, write: Callable[[Journal], None]) -> bool:
        """A full disk pauses the cell, rather than let it pick without a record."""
        try:
            if self.journal:
                write(self.journal)
        except CellError as error:
            if error.code != "disk_full":
                raise
            self.pause_reason = "disk_full"
            self.control.pause()
            return False
        return True

    def _has_unwritten(self) -> bool:
        return self.journal is not None and self.journal.has_unwritten

    def _wait_to_resume(self) -> None:
        self.on_stage(self.pause_reason)
        self.pause_reason = "paused"
        self.control.wait_while_paused()
        self._written(Journal.catch_up)
