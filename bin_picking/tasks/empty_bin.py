"""Scan, choose, pick and place, until the bin is empty or there is a named reason to end."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grasp import Grasp
from bin_picking.perception.scene import Scene
from bin_picking.tasks.ahead import Ahead
from bin_picking.tasks.choosing import Choice, Chooser
from bin_picking.tasks.control import Control
from bin_picking.tasks.deepening import Deepening
from bin_picking.tasks.failed_spots import SPOT_RADIUS, distance
from bin_picking.tasks.journal import Journal
from bin_picking.tasks.protocols import Arm, Camera, GraspSource, Outcome
from bin_picking.tasks.pushing import Pushing
from bin_picking.tasks.stages import STOPPED, Stages
from bin_picking.tasks.viewpoints import Viewpoints
from bin_picking.tasks.wariness import Wariness

FAILURES_IN_A_ROW = 20
FAILURES_IN_DOUBT = 4  # After so many in a row, a grasp that is predicted to fail is not tried.
REPEATS_AT_A_SPOT = 12

REASONS = {
    "empty": "The bin is empty.",
    "nothing_pickable": "Something is left in the bin, but the hand has no grasp on it.",
    "no_data": "The scans show too little of the bin; check the camera.",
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
    successes: int


def empty_bin(
    camera: Camera,
    grasp_source: GraspSource,
    arm: Arm,
    *,
    max_attempts: int | None = None,
    max_picks: int | None = None,
    dry_run: bool = False,
    control: Control | None = None,
    views: Viewpoints | None = None,
    journal: Journal | None = None,
    pushing: Pushing | None = None,
    ahead: Ahead | None = None,
    deepen: float = 0.0,
    cup_misses: int | None = None,
    on_stage: Callable[[str], None] = lambda stage: None,
    on_plan: Callable[[Scene, list[Grasp], list[str]], None] = lambda scene, grasps, codes: None,
    on_attempt: Callable[[Attempt], None] = lambda attempt: None,
    clock: Callable[[], float] = time.perf_counter,
    sleep: Callable[[float], None] | None = None,
) -> Summary:
    """Run to the end. A fault is not raised: it is the summary's reason.

    `max_picks` counts parts placed. `on_stage` hears home, capture, find, plan, look, push, pick,
    place, paused and disk_full as each begins. `on_plan` hears the grasps offered to the arm, with
    a code for each that it tried. `on_attempt` hears of every attempt, also one that a fault cut
    short. A push is no attempt.

    With `ahead`, each pick is chosen while the last part is carried, if the cell can. The stage
    pick then includes the place, and wait is the time by which the choosing outlasts it. `deepen`
    is the most by which fingers may reach lower than the scans say, after misses on thin parts.
    `cup_misses` makes a cup push more, and is how many of its doubted grasps may fail. With
    `sleep`, which lets so many seconds pass, a pad waits for a rolling part.
    """
    control = control or Control()
    stages = Stages(control, on_stage, clock)
    views, wariness = None if dry_run else views, Wariness(cup_misses)

    def doubts(grasp: Grasp) -> bool:
        if pushing is None:
            return wariness.refuses(grasp)
        return pushing.doubts(grasp) or wariness.would_push(grasp, pushing.in_a_row)

    chooser = Chooser(
        camera,
        grasp_source,
        arm,
        stages,
        on_plan,
        views,
        deepening=Deepening(deepen),
        doubts=doubts,
        sleep=sleep,
    )
    run = _Run(
        chooser, arm, journal, pushing, wariness, ahead, control, stages, on_stage, on_attempt
    )
    try:
        code = run.dry() if dry_run else run.pick_until(max_attempts, max_picks)
        details = chooser.rejections if code == "unreachable" else ""
        reason = Outcome(code, REASONS[code] + details)
    except CellError as error:
        reason = Outcome(error.code, str(error))
    except InputError as error:
        reason = Outcome("bad_input", str(error))
    finally:
        if ahead:
            ahead.discard()
    return Summary(reason, run.attempts, run.successes)


@dataclass
class _Run:
    chooser: Chooser
    arm: Arm
    journal: Journal | None
    pushing: Pushing | None
    wariness: Wariness
    ahead: Ahead | None
    control: Control
    stages: Stages
    on_stage: Callable[[str], None]
    on_attempt: Callable[[Attempt], None]
    attempts: int = 0
    successes: int = 0
    pause_reason: str = "paused"
    _aside: Stages = field(init=False)

    def __post_init__(self) -> None:
        self._aside = self.stages.aside()

    def dry(self) -> str:
        choice = self.chooser.choose()
        return choice if isinstance(choice, str) else "dry_run"

    def pick_until(self, max_attempts: int | None, max_picks: int | None) -> str:
        failures = repeats = 0
        last: Grasp | None = None
        self._empty_the_hand()
        while True:
            ending = ""
            if self.attempts == max_attempts or self.successes == max_picks:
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
            is_last = self.attempts + 1 == max_attempts or self.successes + 1 == max_picks
            failures = 0 if self._attempt(choice, is_last) else failures + 1
            repeats = repeats + 1 if last and distance(last, choice.grasp) < SPOT_RADIUS else 0
            last = choice.grasp

    def _empty_the_hand(self) -> None:
        """A run that was stopped may have left a part in it. Placing that is no attempt."""
        self.stages.end_if_stopped()
        if self.arm.is_holding():
            with self.stages("place"):
                self.arm.go_home()
                self.arm.place()
            self.stages.take_seconds()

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
            outcome = self._pick_and_place(choice, is_last)
        except CellError as error:
            self._report(choice, Outcome(error.code, str(error)))
            raise
        self._report(choice, outcome)
        if self.ahead and outcome.code != "ok":
            self.ahead.discard()  # The part may have fallen back in the bin since that scan.
        return outcome.code == "ok"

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

    def _chosen_ahead(self) -> Choice | None:
        if not (self.ahead and self.ahead.is_under_way):
            return None
        with self.stages("wait"):
            choice = self.ahead.take()
        self.stages.add(self._aside.take_seconds())
        # The last success may have made a push due, and that needs a scan from home.
        return None if choice and self.chooser.doubts(choice.grasp) else choice

    def _report(self, choice: Choice, outcome: Outcome) -> None:
        self.attempts += 1
        self.successes += outcome.code == "ok"
        self.chooser.spots.record(choice.grasp, outcome.code == "ok")
        self.chooser.deepening.note(choice.scene, choice.grasp, outcome.code)
        self.wariness.note(choice.grasp, outcome.code == "ok")
        if self.pushing:
            self.pushing.note(choice.grasp, outcome.code == "ok")
        seconds, policy = self.stages.take_seconds(), self.journal.chosen_by if self.journal else ""
        try:
            self._written(lambda journal: journal.finish(outcome, seconds))
        finally:
            scan_id = choice.scene.scan.id
            self.on_attempt(Attempt(self.attempts, scan_id, choice.grasp, outcome, seconds, policy))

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
