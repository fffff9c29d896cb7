"""Carries out picks on an arm and a hand, be they real or simulated."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from itertools import product
from typing import Any, TypeVar, cast

import numpy as np

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array, Pose, check_pose, make_pose, transform_points
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.motion.execution.contact import ignoring_contact
from bin_picking.motion.execution.mover import Mover
from bin_picking.motion.planning.deliveries import Delivery
from bin_picking.motion.planning.picks import (
    FEELING,
    MOST_REGRASPS,
    PUT_BACK_HEIGHT,
    Detour,
    PickPlan,
    Route,
)
from bin_picking.motion.planning.pushes import PushPlan, plan_push
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.shaking import plan_shake
from bin_picking.motion.planning.world import Seen
from bin_picking.motion.timing.segments import limit_tool_speed
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import PICKS, REFUSALS, Code, Outcome
from bin_picking.prediction.thresholds import (
    AS_GOOD,
    LIES_FREE,
    PROMISING,
    is_below,
    sorting_probability,
)

# These are slow to find, and seldom the fault of one grasp, so a few of them end the planning.
SHARED_FAULTS = (Code.NO_PATH, Code.PLACE_OUT_OF_REACH, Code.PLACE_BLOCKED)
_OF_THE_PICK = (Code.BAD_GRASP, Code.OUT_OF_REACH, Code.APPROACH_BLOCKED)  # No regrasp cures these.
_HAND_FULL = Outcome(Code.HAND_FULL, "A part is still in the hand; place it first.")
_OCCUPIED = Outcome(Code.TARGET_OCCUPIED, "The target is not known to be free; the part is held.")

_Job = TypeVar("_Job", bound=Callable[..., Outcome])


def reports_contact(job: _Job) -> _Job:
    """A contact ends the job, but is no fault. A part that caught in its bin is left there."""

    @wraps(job)
    def guarded(self: "PickExecutor", *args: Any, **named: Any) -> Outcome:
        try:
            return job(self, *args, **named)
        except CellError as error:
            if error.code != Code.CONTACT:
                raise
            self._grip.stop_pressing()
            hand = self.model.flange_pose(self._arm.positions()) @ self.tooling.flange_T_grasp
            if self._grip.closed and self._last_grasp and self._around.bin.is_under(hand):
                self._grip.release(self._last_grasp.opening)
            return Outcome(error.code, str(error))

    return cast(_Job, guarded)


class PickExecutor(Mover):
    """The `Arm` of a task."""

    def report_target(self, topic: str, is_free: bool) -> None:
        """From any thread. It holds until the next report, or until a part is put there."""
        (self._free_targets.add if is_free else self._free_targets.discard)(topic)

    @property
    def target_topic(self) -> str | None:
        """On which the present recipe's target is reported free, if it has one."""
        return self._picks.target.free_topic if self._picks.target else None

    def is_target_free(self) -> bool:
        if self._aim.is_free is not None:
            return self._aim.is_free
        return self.target_topic is None or self.target_topic in self._free_targets

    def reachable(self, scene: Seen, grasps: Sequence[Grasp]) -> list[str]:
        self._see(scene)
        return self._first_plan(self._start(), grasps)

    @reports_contact
    def pick(self, scene: Seen, grasp: Grasp) -> Outcome:
        if isinstance(plan := self._ready_plan(scene, grasp), Outcome):
            return plan
        return self._reach_and_grip(plan, plan.approach) or self._lift(plan)

    @reports_contact
    def push(self, scene: Seen, push: Push) -> Outcome:
        if self.is_holding():
            return _HAND_FULL
        if self._arm.driver.force() is None:
            return Outcome(Code.BAD_PUSH, "Any push can jam, and no wrench would tell.")
        self._see(scene)
        try:
            plan = self._plan_push(push)
        except Refusal as refusal:
            return Outcome(refusal.code, str(refusal))
        self._grip.release(plan.hand.opening)
        self._planned, self._delivery, self._last_grasp = None, None, plan.hand
        if push.spread and isinstance(hand := self.tooling.gripper, FingerGripper):
            # The wrist bears the force of both fingers, and no guard watches while they open.
            effort = min(self._config.arm.force_limit / 2 / hand.force, 1.0)
            self._follow(plan.approach)
            self._grip.press(plan.hand.opening, push.spread, effort)
            self._follow(plan.shove)
            self._grip.stop_pressing()
            self._follow(plan.rise)
        else:
            self._follow(plan.approach.then(plan.shove).then(plan.rise))
        return Outcome(Code.OK, "The push is done.")

    @reports_contact
    def place(self, base_T_grasp: Pose | None = None) -> Outcome:
        """Let go where the recipe says, or with the grasp frame at this pose."""
        if base_T_grasp is not None:
            check_pose(base_T_grasp)
        if not (self.is_holding() or self._grip.closed):
            return Outcome(Code.GRIP_EMPTY, "There is no part in the hand to place.")
        if base_T_grasp is None and not (self._last_grasp or self._owner()):
            self._held.require_one_place(has_gripped=self.gripped_for is not None)
        if base_T_grasp is None and self._doubt():
            self._divert_to_the_table()
        doubt = self._doubt() if base_T_grasp is None else ""
        delivery = self._delivery if base_T_grasp is None and not doubt else None
        is_regrasp = delivery and delivery.is_regrasp
        if base_T_grasp is None and not (doubt or is_regrasp or self.is_target_free()):
            return _OCCUPIED
        if not (
            delivery
            and self._around.world is self._planned_in
            and self._arm.is_at(delivery.carry.positions[0])
        ):
            start, escape = self._free_start(loaded=True)
            picks = self._picks.with_carry_limit(self._last_grasp)
            again = delivery and picks.set_down_again(start, self._last_grasp, delivery)
            if delivery and delivery.placing and not again:
                doubt = "no path leads to the target from where the arm stood"
            delivery = again or picks.deliver(
                start, base_T_grasp, delivery.hang if delivery else None
            )
            if escape:
                self._follow(escape)
        self._follow(delivery.carry)
        outcome = self._let_go(delivery)
        if doubt and outcome.code == Code.OK:
            return Outcome(Code.SET_ASIDE, f"The part was set aside: {doubt}.")
        return outcome

    def _divert_to_the_table(self) -> None:
        """A part that has turned in the fingers is looked at again. After a stop, it is not."""
        regrasp, grasp, old = self._picks.regrasp, self._last_grasp, self._delivery
        if regrasp and grasp and old and old.placing and self._regrasped < MOST_REGRASPS:
            with suppress(Refusal):
                placing = regrasp.as_it_hangs(grasp, self._around.bin)
                self._delivery = self._picks.set_down(self._arm.positions(), grasp, placing)

    def _ready_plan(self, scene: Seen, grasp: Grasp) -> PickPlan | Outcome:
        """The plan that `reachable` left, if it still holds; or a new one; or why there is none."""
        if self.is_holding():
            return _HAND_FULL
        self._see(scene)
        plan = self._planned
        if plan and plan.grasp.is_same_as(grasp) and self._arm.is_at(plan.transit.positions[0]):
            return plan
        (code,) = self._first_plan(self._arm.positions(), [grasp])
        return self._planned if self._planned and code == Code.OK else Outcome(code, REFUSALS[code])

    def _first_plan(self, start: Array, grasps: Sequence[Grasp]) -> list[str]:
        """The codes of `reachable`."""
        codes: dict[int, str] = {}
        for count, route in self._rounds(grasps):
            faults = 0
            for index, grasp in enumerate(grasps[:count]):
                if codes.get(index) in _OF_THE_PICK:
                    continue
                codes[index] = self._plan(start, grasp, route)
                if codes[index] == Code.OK:
                    return [*codes.values()][: index + 1]
                if (faults := faults + (codes[index] in SHARED_FAULTS)) == 3:
                    break
        return [*codes.values()]

    def _rounds(self, grasps: Sequence[Grasp]) -> list[tuple[int, Route]]:
        """How many of the first grasps to plan for, and by which route.

        No grasp gets a regrasp while a promising one can do with fewer. In the bin it must also be
        about as sure as the best, since a second part may ride along on a doubtful one.
        """
        if not (self._picks.regrasp and grasps):
            return [(len(grasps), 0)]
        left = MOST_REGRASPS - self._regrasped
        routes: list[Route] = [*range(left + 1), *[Detour.LOOK][:left]]
        worst = np.minimum.accumulate([sorting_probability(grasp) for grasp in grasps])
        sure = PROMISING if self._picks.is_at_table else worst[0] - AS_GOOD
        counts = {int((worst >= least).sum()) for least in (sure, PROMISING, 0.0)}
        return [*product(sorted(counts), routes), (len(grasps), Detour.ASIDE)]

    def _reach_and_grip(self, plan: PickPlan, approach: Trajectory) -> Outcome | None:
        """With an outcome only if the pick ends here."""
        self._grip.release(plan.grasp.opening)
        self._planned, self._delivery, self._last_grasp = None, None, plan.grasp
        self.gripped_for = self.recipe_name
        self.on_grip(self.recipe_name)
        if self._scale.can_weigh or self._is_blind_at(plan.grasp):
            self._follow(plan.transit)
            approach = plan.descent
        if self._scale.can_weigh:
            self._scale.tare()
        self._follow(self._feeling(approach, plan.grasp))
        self._delivery, self._planned_in = plan.delivery, self._around.world
        return self._if_caught(plan.grasp, lambda: self._grip.close(self._arm.jam_check()))

    def _if_caught(self, grasp: Grasp, step: Callable[[], None]) -> Outcome | None:
        """The hand's way was free, so a contact in this step says nothing of the cell."""
        with ignoring_contact():
            step()
            return None
        self._grip.release(grasp.opening)
        return Outcome(Code.WRONG_GRIP, "The part caught in the pile, and was let go.")

    def _lift(self, plan: PickPlan) -> Outcome:
        grasp = plan.grasp
        if caught := self._if_caught(grasp, lambda: self._follow(plan.retreat, is_lift=True)):
            return caught
        if not self.is_holding():
            # Whatever the hand did not notice falls back in the bin.
            self._grip.release(grasp.opening)
            return Outcome(Code.GRIP_EMPTY, "The hand came up empty.")
        fault, height = self._held.reason_to_put_back(grasp), PUT_BACK_HEIGHT
        if self._scale.shows_two() and not self._shakes_one_off(plan):
            fault = "The hand lifted more than one part's weight, and put it back."
            height = self.tooling.part_size if self._recipe.untangle else height  # To break it up.
        if fault and (back := self._picks.put_back(plan, height)):
            self._follow(back)
            self._grip.release(grasp.opening)
            self._delivery = None
            self._follow(back.backwards())
            return Outcome(Code.WRONG_GRIP, fault)
        return Outcome(Code.OK, "A part is in the hand.")

    def _shakes_one_off(self, plan: PickPlan) -> bool:
        """Whether one part is left. One that is bound for a target must not shift."""
        if not self._recipe.untangle or plan.delivery.placing:
            return False
        axes = self._around.bin.base_T_bin[:3, :3]
        if shake := plan_shake(self._picks, plan.retreat.positions[-1], axes):
            self._follow(shake)
        return self.is_holding() and not self._scale.shows_two()

    def _let_go(self, delivery: Delivery) -> Outcome:
        held = self.is_holding()
        if held and delivery.placing and self._doubt():  # It has moved in the fingers on the way.
            self._follow(delivery.carry.backwards())
            return self.place()
        self._may_command()
        self._delivery = None
        self._regrasped = self._regrasped + 1 if delivery.is_regrasp else 0
        if delivery.placing and not delivery.is_regrasp and (topic := self.target_topic):
            self.report_target(topic, is_free=False)
        self._grip.release(delivery.opening)
        self._last_grasp = None
        if delivery.withdraw:
            with ignoring_contact():  # The part is where it belongs all the same.
                self._follow(delivery.withdraw)
        if not held:
            return Outcome(Code.DROPPED, "The part was lost on the way to the place pose.")
        if delivery.is_regrasp:
            return Outcome(Code.ON_TABLE, PICKS[Code.ON_TABLE])
        return Outcome(Code.OK, "The part was placed.")

    def _see(self, scene: Seen) -> None:
        if not self._around.is_from(scene):
            self._planned = None
            self._around.see(scene)

    def _plan(self, start: Array, grasp: Grasp, route: Route) -> str:
        self._moves.raise_if_stopped()
        try:
            self._planned = self._make_plan(start, grasp, route)
        except Refusal as refusal:
            return refusal.code
        self.on_plan(self._planned)
        return Code.OK

    def _make_plan(self, start: Array, grasp: Grasp, route: Route) -> PickPlan:
        picks = self._picks.with_carry_limit(grasp)
        if route == 0 and picks.regrasp and not picks.is_at_table and self._may_bring_two(grasp):
            raise Refusal(Code.PART_WOULD_TURN)
        plan = None
        if len(self._around.blind_spots):
            with suppress(Refusal):  # The hand comes and goes higher up, if the arm can.
                heaped = self._around.heaped_by(self.tooling.part_size)
                plan = picks.pick(start, grasp, self._around.bin, heaped, route)
        plan = plan or picks.pick(start, grasp, self._around.bin, self._around.world, route)
        return replace(plan, retreat=self._feeling(plan.retreat, grasp))

    def _may_bring_two(self, grasp: Grasp) -> bool:
        """On the regrasp table a second part would be seen. At the target it would be loaded."""
        if grasp.base_T_part is None or (target := self._picks.target) is None:
            return False
        surface = transform_points(grasp.base_T_part, target.surface.points)
        return is_below(grasp, LIES_FREE) or self._around.lies_over(surface)

    def _plan_push(self, push: Push) -> PushPlan:
        start = self._arm.positions()
        plan = plan_push(self._picks, start, push, self._around.bin, self._around.world)
        end = replace(plan.hand, base_T_grasp=make_pose(push.shift) @ plan.hand.base_T_grasp)
        approach, rise = self._feeling(plan.approach, plan.hand), self._feeling(plan.rise, end)
        return replace(plan, approach=approach, rise=rise)

    def _is_blind_at(self, hand: Grasp) -> bool:
        return self._around.is_blind_near(hand.base_T_grasp, self.tooling.radius)

    def _feeling(self, move: Trajectory, hand: Grasp) -> Trajectory:
        return limit_tool_speed(self.model, move, FEELING) if self._is_blind_at(hand) else move

    def _doubt(self) -> str:
        return self._held.reason_to_set_aside(self._last_grasp, self._delivery)

    def _start(self) -> Array:
        """Where the next pick will begin."""
        return self._arm.positions()
