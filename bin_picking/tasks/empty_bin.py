"""Scan, choose, pick and place, until the bin is empty or there is a named reason to end."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grasp import Grasp
from bin_picking.motion.execution.contact import ignoring_contact
from bin_picking.outcomes import ENDINGS, Code, Outcome
from bin_picking.perception.scene.scene import Scene
from bin_picking.tasks.choosing import Chooser
from bin_picking.tasks.control import Control
from bin_picking.tasks.journal import Journal
from bin_picking.tasks.protocols import Choice
from bin_picking.tasks.recovery.progress import Progress
from bin_picking.tasks.regrasping import Regrasper
from bin_picking.tasks.stages import Stages
from bin_picking.tasks.task import Task

TARGET_POLL = 0.1  # Seconds between two questions whether the target is free.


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
    reason: Outcome  # One of `ENDINGS`, or the fault that ended the task.
    attempts: int
    successes: int  # The attempts that ended "ok".
    set_aside: int = 0


@dataclass(frozen=True)
class Observer:
    """Hears how a run goes.

    The stages are home, capture, find, plan, look, push, pick, place, target_occupied, paused,
    obstructed and disk_full.

    With a lookahead, pick includes the place, and wait is the time by which the choosing
    outlasts it. A push is no attempt, but one that a fault cut short is.
    """

    on_stage: Callable[[str], None] = lambda stage: None
    # The grasps that were offered to the arm, with a code for each that it tried.
    on_plan: Callable[[Scene, list[Grasp], list[str]], None] = lambda scene, grasps, codes: None
    on_attempt: Callable[[Attempt], None] = lambda attempt: None
    clock: Callable[[], float] = time.perf_counter


def empty_bin(
    task: Task,
    observer: Observer | None = None,
    control: Control | None = None,
    max_attempts: int | None = None,
    dry_run: bool = False,
) -> Summary:
    """Run to the end. A fault is not raised: it is the summary's reason."""
    task = replace(task, views=None) if dry_run else task
    progress = Progress(max_attempts, task.loader.ending)
    run = _Run(task, observer or Observer(), control or Control(is_attended=False), progress)
    try:
        code = run.plan_once() if dry_run else run.pick_all()
        reason = Outcome(code, f"{ENDINGS[code]} {run.chooser.details(code)}".strip())
    except CellError as error:
        reason = Outcome(error.code, str(error))
    except InputError as error:
        reason = Outcome(Code.BAD_INPUT, str(error))
    finally:
        if task.lookahead:
            task.lookahead.discard()
    counts = run.progress.outcomes
    return Summary(reason, counts.total(), counts[Code.OK], counts[Code.SET_ASIDE])


class _Run:
    def __init__(
        self, task: Task, observer: Observer, control: Control, progress: Progress
    ) -> None:
        self.task, self.observer, self.control, self.progress = task, observer, control, progress
        self.stages = Stages(control, observer.on_stage, observer.clock)
        self.chooser = Chooser(task, self.stages, observer.on_plan)
        self._stages_ahead = self.stages.aside()
        self._pause_reason = "paused"
        self._table = task.table and Regrasper(
            Chooser(task.table, self.stages, observer.on_plan), task.use_table
        )

    def pick_all(self) -> str:
        """The cycle. Gives the code of its ending."""
        self._empty_the_hand()
        while True:
            if self._table and not self.progress.ending:
                self._table.clear(self._regrasp)  # Of what a stop has left there. It is no attempt.
            planned = self._take_position()
            if ending := self.progress.ending:
                return ending
            choice = planned or self.chooser.choose()
            if self._pauses_for(choice) or self._pushes_instead(choice):
                continue
            if isinstance(choice, str):
                return choice
            if self.task.push_rule.gives_up_on(choice.grasp):
                return Code.NOTHING_PICKABLE
            if self.progress.gives_up_on(choice.grasp):
                return Code.REPEATED_FAILURES
            if self._may_begin(choice):
                self._attempt(choice)

    def plan_once(self) -> str:
        self.task.loader.aim()
        choice = self.progress.ending or self.chooser.choose()
        return choice if isinstance(choice, str) else Code.DRY_RUN

    def _empty_the_hand(self) -> Outcome | None:
        """A stop or a contact may have left a part in it. Placing that is no attempt."""
        self.stages.end_if_stopped()
        self.task.loader.take_up(is_holding := self.task.arm.is_holding())
        if not is_holding:
            return None
        with self.stages("place"):
            with ignoring_contact():  # The way to the place is planned from anywhere.
                self.task.arm.go_home()
            outcome = self.task.loader.place(self.task.arm.place)
        if (outcome := self._place_once_free(outcome)).code == Code.CONTACT:
            raise CellError(Code.REPEATED_CONTACT, ENDINGS[Code.REPEATED_CONTACT])
        self.stages.take_seconds()
        return outcome

    def _take_position(self) -> Choice | None:
        """Go to where the camera sees the bin, unless the next pick is chosen already."""
        choice = self._chosen_ahead()
        if choice and not (self.progress.ending or self.control.paused):
            return choice
        self.chooser.face_the_bin()
        # An ending waits for a pause only while that would lose an outcome that is unwritten.
        journal = self.task.journal
        while self.control.paused and (
            journal and journal.has_unwritten or not self.progress.ending
        ):
            self.observer.on_stage(self._pause_reason)
            self._pause_reason = "paused"
            self.control.wait_while_paused()
            self._written(Journal.catch_up)
            self.chooser.face_the_bin()  # The arm may have been jogged meanwhile.
        return None

    def _chosen_ahead(self) -> Choice | None:
        if not (self.task.lookahead and self.task.lookahead.is_under_way):
            return None
        with self.stages("wait"):
            choice = self.task.lookahead.take()
        self.stages.add(self._stages_ahead.take_seconds())
        # The last success may have made a push due, and that needs a scan from home.
        return None if choice and self.task.push_rule.needs_push(choice.grasp) else choice

    def _pauses_for(self, choice: Choice | str) -> bool:
        if pauses := choice == Code.OBSTRUCTED and self.control.is_attended:
            self._pause_reason = Code.OBSTRUCTED
            self.control.pause()
        return pauses

    def _pushes_instead(self, choice: Choice | str) -> bool:
        scene = self.chooser.stuck_in(choice)
        if scene is None or self.task.push_rule.is_spent:
            return False
        if self.control.paused:
            return True  # Once the cell resumes, and on a new scan.
        rule, chance = (
            self.task.push_rule,
            choice.grasp.probability if isinstance(choice, Choice) else None,
        )
        with self.stages("push"):
            made = rule.push(scene)
        if made is None:
            return False
        push, outcome = made
        if chance is not None:
            rule.remedy.use(chance)
        self.chooser.spots.forget_near(push.base_T_start[:3, 3] + push.shift / 2)
        self._written(lambda journal: journal.note_push(scene, push, outcome, chance))
        return True

    def _may_begin(self, choice: Choice) -> bool:
        """Not during a pause, after which the scan is stale; nor without a row in the log."""
        self.stages.end_if_stopped()
        return not self.control.paused and self._written(lambda journal: journal.begin(choice))

    def _attempt(self, choice: Choice) -> None:
        try:
            outcome = self._carry_out(choice)
            if self._table and outcome.code == Code.ON_TABLE:
                self._table.is_clear = False
                lost = Outcome(Code.DROPPED, "The part fell off the regrasp table.")
                outcome = self._table.clear(self._regrasp) or lost
        except CellError as error:
            self._report(choice, Outcome(error.code, str(error)))
            raise
        self._report(choice, outcome)
        if self.task.lookahead and not outcome.left_the_bin:
            self.task.lookahead.discard()  # The part may have fallen back since that scan.
        if outcome.code == Code.CONTACT:
            self._empty_the_hand()

    def _regrasp(self, choice: Choice) -> Outcome:
        """The hand must be empty before the arm turns back to the table, or to the bin."""
        outcome = self._carry_out(choice)
        return (self._empty_the_hand() if outcome.code == Code.CONTACT else None) or outcome

    def _carry_out(self, choice: Choice) -> Outcome:
        return self._place_once_free(self._pick_and_place(choice))

    def _pick_and_place(self, choice: Choice) -> Outcome:
        with self.stages("pick"):
            if lookahead := self.task.lookahead:
                chooser = replace(self.chooser, stages=self._stages_ahead)
                is_last = self.progress.attempts + 1 == self.progress.max_attempts
                choose = None if is_last else partial(chooser.choose_at_once, choice.scene)
                return lookahead.transfer(choice.scene, choice.grasp, choose)
            outcome = self.task.arm.pick(choice.scene, choice.grasp)
        if outcome.code != Code.OK:
            return outcome
        with self.stages("place"):
            return self.task.loader.place(self.task.arm.place)

    def _place_once_free(self, outcome: Outcome) -> Outcome:
        """A pause holds the arm here too: someone may be reaching in to clear the target."""
        while outcome.code == Code.TARGET_OCCUPIED:
            with self.stages("target_occupied"):
                while self.control.paused or not self.task.loader.may_place(
                    self.task.is_target_free
                ):
                    self.stages.end_if_stopped()
                    (self.task.sleep or time.sleep)(TARGET_POLL)
            with self.stages("place"):
                outcome = self.task.loader.place(self.task.arm.place)
        return outcome

    def _report(self, choice: Choice, outcome: Outcome) -> None:
        task, grasp = self.task, choice.grasp
        self.progress.note(grasp, outcome)
        self.chooser.spots.record(grasp, outcome.left_the_bin)
        task.height_offset.note(choice.scene, grasp, outcome.code)
        task.push_rule.note(grasp, outcome.left_the_bin)
        if task.part_check and outcome.left_the_bin:
            task.part_check.note_pick()
        seconds, policy = self.stages.take_seconds(), task.journal.chosen_by if task.journal else ""
        try:
            self._written(lambda journal: journal.finish(outcome, seconds))
        finally:
            number, scan_id = self.progress.attempts, choice.scene.scan.id
            self.observer.on_attempt(Attempt(number, scan_id, grasp, outcome, seconds, policy))

    def _written(self, write: Callable[[Journal], None]) -> bool:
        """A full disk pauses the cell, rather than let it pick without a record."""
        try:
            if self.task.journal:
                write(self.task.journal)
        except CellError as error:
            if error.code != Code.DISK_FULL:
                raise
            self._pause_reason = "disk_full"
            self.control.pause()
            return False
        return True
