"""Carries out picks on an arm and a hand, be they real or simulated."""

import threading
from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Array, Pose, check_pose
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import PadGripper, ThreeFingerOpeningGripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.execution.drivers import ArmDriver, HandDriver, Watch
from bin_picking.motion.execution.grip import Grip
from bin_picking.motion.execution.held_part import HeldPart
from bin_picking.motion.execution.surroundings import Surroundings
from bin_picking.motion.execution.tracked_arm import TrackedArm
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.picks import Delivery, PickPlan, PickPlanner
from bin_picking.motion.planning.planner import Planner, Tool, World
from bin_picking.motion.planning.pushes import PushPlan, plan_push
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.world import Seen
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code, Outcome
from bin_picking.settings.cell import CellConfig

# These are slow to find, and seldom the fault of one grasp, so a few of them end the planning.
SHARED_FAULTS = (Code.NO_PATH, Code.PLACE_OUT_OF_REACH, Code.PLACE_BLOCKED)
_HAND_FULL = Outcome(Code.HAND_FULL, "A part is still in the hand; place it first.")
_OCCUPIED = Outcome(Code.TARGET_OCCUPIED, "The target is not known to be free; the part is held.")


class PickExecutor:
    """The `Arm` of a task. One thread at a time may use it, but any may set `stop`.

    Once `stop` is set, planning and moving raise the code "stopped" until it is cleared. A driver
    that can halt a move under way should watch the same event. With `dry_run`, all is planned and
    nothing is commanded. `on_plan` hears of each pick that is planned.

    `gripped_for` names the recipe of the latest grip, and `on_grip` hears it before each. Whoever
    keeps it across a restart, and sets it again, lets a part that is found in the hand go home.
    """

    def __init__(
        self,
        config: CellConfig,
        arm: ArmDriver,
        hand: HandDriver,
        recipe: str = "",
        planner: Planner | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        self.planner = planner or make_planner(ArmModel(config.arm), config.arm.planner)
        self.model = self.planner.model
        self.stop = stop or threading.Event()
        self.speed = config.arm.speed
        self.dry_run = False
        self.hands: dict[str, HandDriver] = {}  # By recipe, where they are not all the same.
        self.on_plan: Callable[[PickPlan], None] = lambda plan: None
        self.on_grip: Callable[[str], None] = lambda recipe: None
        self.gripped_for: str | None = None
        self._free_targets: set[str] = set()  # By topic. None is taken to be free unheard.
        self._config, self._owns_planner = config, planner is None
        self._arm = TrackedArm(arm, self.model, self._may_command)
        self._moves = Moves(self.planner, self.stop)
        self._grip = Grip(hand, self._may_command)
        self._idle_grip: Grip | None = None
        self._last_grasp: Grasp | None = None
        self._planned: PickPlan | None = None
        self._delivery: Delivery | None = None  # For the part in the hand.
        self._planned_in: World | None = None
        self._around: Surroundings
        self._load(recipe, hand)

    @property
    def speed(self) -> float:
        """The share of the full speed, from the next move on."""
        return self._speed

    @speed.setter
    def speed(self, share: float) -> None:
        if not 0 < share <= 1:
            raise InputError(f"the speed is a share above 0 and up to 1, not {share:g}")
        self._speed = share

    def use_recipe(self, name: str, hand: HandDriver | None = None) -> None:
        """Switch recipes, and to another hand's driver if its gripper needs one."""
        if self._config.recipe(name) is self._recipe:
            return
        hand = hand or self.hands.get(name, self._grip.driver)
        if self._grip.may_be_holding() if self._last_grasp else self._grip.is_holding():
            raise CellError(Code.HAND_FULL, "A part is in the hand; place it with its own recipe.")
        self._load(name, hand)

    def is_holding(self) -> bool:
        """Asks the hand's sensor anew, so a part that has fallen is noticed.

        If the state of the hand is not known, this finds it out, by gripping if need be.
        """
        if not (self._grip.known or self.dry_run):
            self._grip.find_out(self._has_room_to_grip)
            if isinstance(self.tooling.gripper, PadGripper) and not self._grip.closed:
                self._grip.release(0.0)  # A pad that was left on could yet catch a part.
            if self._grip.closed and (owner := self._owner()) not in (None, self._name):
                self._load(owner, self._grip.driver)
        return self._grip.is_holding()

    def report_target(self, topic: str, is_free: bool) -> None:
        """From any thread. It holds until the next report, or until a part is put there."""
        (self._free_targets.add if is_free else self._free_targets.discard)(topic)

    @property
    def target_topic(self) -> str | None:
        """On which the present recipe's target is reported free, if it has one."""
        return self._picks.target.free_topic if self._picks.target else None

    def is_target_free(self) -> bool:
        return self.target_topic is None or self.target_topic in self._free_targets

    def go_home(self) -> None:
        if not self.dry_run:
            self.move_to(self.model.home)

    def move_to(self, joints: ArrayLike) -> None:
        """A free move, after backing straight out if the hand was left in the bin."""
        goal = self.model.checked(joints, "the goal")
        if self._arm.is_at(goal):
            return
        loaded = self.is_holding()
        tool = self.tooling.loaded if loaded else self.tooling.empty
        if not self._moves.is_free(goal, tool):
            raise CellError(Code.GOAL_BLOCKED, "At the goal, the arm or hand would hit something.")
        start, escape = self._free_start(loaded)
        if (move := self._moves.free(start, goal, tool)) is None:
            raise CellError(Code.NO_PATH, "No free path leads to the goal.")
        if loaded:
            move = self._picks.with_carry_limit(self._last_grasp).limit_acceleration(move)
        self._follow(escape.then(move) if escape else move)

    def move_flange_to(self, base_T_flange: Pose) -> None:
        """A free move that keeps out of the bin, which may have been refilled since its scan."""
        check_pose(base_T_flange)
        if (joints := self._moves.solve_near(base_T_flange, self._arm.positions())) is None:
            raise CellError(Code.OUT_OF_REACH, "The arm cannot reach that pose.")
        self._around.assume_refilled()
        self._planned = None
        self.move_to(joints)

    def reachable(self, scene: Seen, grasps: Sequence[Grasp]) -> list[str]:
        start, codes = self._start(), []
        self._see(scene)
        for grasp in grasps:
            try:
                self._plan(start, grasp)
            except Refusal as refusal:
                codes.append(refusal.code)
                if sum(code in SHARED_FAULTS for code in codes) == 3:
                    break
            else:
                return [*codes, Code.OK]
        return codes

    def pick(self, scene: Seen, grasp: Grasp) -> Outcome:
        if isinstance(plan := self._ready_plan(scene, grasp), Outcome):
            return plan
        self._reach_and_grip(plan, plan.approach)
        return self._lift(plan)

    def push(self, scene: Seen, push: Push) -> Outcome:
        if self.is_holding():
            return _HAND_FULL
        self._see(scene)
        try:
            plan = self._plan_push(push)
        except Refusal as refusal:
            return Outcome(refusal.code, str(refusal))
        self._grip.release(plan.hand.opening)
        self._planned, self._delivery, self._last_grasp = None, None, plan.hand
        if push.spread:
            self._follow(plan.approach)
            self._grip.press(plan.hand.opening, push.spread)
            self._follow(plan.shove)
            self._grip.stop_pressing()
            self._follow(plan.rise)
        else:
            self._follow(plan.approach.then(plan.shove).then(plan.rise))
        return Outcome(Code.OK, "The push is done.")

    def place(self, base_T_grasp: Pose | None = None) -> Outcome:
        """Let go where the recipe says, or with the grasp frame at this pose."""
        if base_T_grasp is not None:
            check_pose(base_T_grasp)
        if not (self.is_holding() or self._grip.closed):
            return Outcome(Code.GRIP_EMPTY, "There is no part in the hand to place.")
        if base_T_grasp is None and not (self._last_grasp or self._owner()):
            self._held.require_one_place(has_gripped=self.gripped_for is not None)
        doubt = self._doubt() if base_T_grasp is None else ""
        delivery = self._delivery if base_T_grasp is None and not doubt else None
        if delivery and not self.is_target_free():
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

    def close(self) -> None:
        if self._owns_planner:
            self.planner.close()

    def _ready_plan(self, scene: Seen, grasp: Grasp) -> PickPlan | Outcome:
        """The plan that `reachable` left, if it still holds; or a new one; or why there is none."""
        if self.is_holding():
            return _HAND_FULL
        self._see(scene)
        plan = self._planned
        if plan and plan.grasp.is_same_as(grasp) and self._arm.is_at(plan.approach.positions[0]):
            return plan
        try:
            return self._plan(self._arm.positions(), grasp)
        except Refusal as refusal:
            return Outcome(refusal.code, str(refusal))

    def _reach_and_grip(self, plan: PickPlan, approach: Trajectory) -> None:
        self._grip.release(plan.grasp.opening)
        self._planned, self._delivery, self._last_grasp = None, None, plan.grasp
        self.gripped_for = self._name
        self.on_grip(self._name)
        self._follow(approach)
        self._delivery, self._planned_in = plan.delivery, self._around.world
        self._grip.close()

    def _lift(self, plan: PickPlan) -> Outcome:
        grasp = plan.grasp
        self._follow(plan.retreat)
        if not self.is_holding():
            # Whatever the hand did not notice falls back in the bin.
            self._grip.release(grasp.opening)
            return Outcome(Code.GRIP_EMPTY, "The hand came up empty.")
        if (fault := self._held.reason_to_put_back(grasp)) and (back := self._picks.put_back(plan)):
            self._follow(back)
            self._grip.release(grasp.opening)
            self._delivery = None
            self._follow(back.backwards())
            return Outcome(Code.WRONG_GRIP, fault)
        return Outcome(Code.OK, "A part is in the hand.")

    def _let_go(self, delivery: Delivery) -> Outcome:
        held = self.is_holding()
        if held and delivery.placing and self._doubt():  # It has moved in the fingers on the way.
            self._follow(delivery.carry.backwards())
            return self.place()
        self._may_command()
        self._delivery = None
        if delivery.placing and (topic := self.target_topic):
            self.report_target(topic, is_free=False)
        self._grip.release(delivery.opening)
        self._last_grasp = None
        if delivery.withdraw:
            self._follow(delivery.withdraw)
        if not held:
            return Outcome(Code.DROPPED, "The part was lost on the way to the place pose.")
        return Outcome(Code.OK, "The part was placed.")

    def _load(self, name: str, hand: HandDriver) -> None:
        recipe = self._config.recipe(name)
        self._picks = PickPlanner.for_recipe(self._config, recipe, self._moves)
        self.tooling = self._picks.tooling
        self._name, self._recipe = self._config.recipe_name(name), recipe
        self._last_grasp = self._planned = self._delivery = None
        if hand is not self._grip.driver:
            # A hand that stayed on the flange is as we left it. One that was changed may not be.
            kept = self._idle_grip if self._config.hand.pad_mount else None
            self._idle_grip = self._grip
            self._grip = kept if kept and kept.driver is hand else Grip(hand, self._may_command)
        self._held = HeldPart(self._config, recipe, self.tooling.gripper, self._grip)
        self._around = Surroundings(self._config, recipe.bin, self.planner)

    def _see(self, scene: Seen) -> None:
        if not self._around.is_from(scene):
            self._planned = None
            self._around.see(scene)

    def _plan(self, start: Array, grasp: Grasp) -> PickPlan:
        self._moves.raise_if_stopped()
        self._planned = self._make_plan(start, grasp)
        self.on_plan(self._planned)
        return self._planned

    def _make_plan(self, start: Array, grasp: Grasp) -> PickPlan:
        picks = self._picks.with_carry_limit(grasp)
        return picks.pick(start, grasp, self._around.bin, self._around.world)

    def _plan_push(self, push: Push) -> PushPlan:
        start = self._arm.positions()
        return plan_push(self._picks, start, push, self._around.bin, self._around.world)

    def _doubt(self) -> str:
        return self._held.reason_to_set_aside(self._last_grasp, self._delivery)

    def _owner(self) -> str | None:
        """The recipe of a part that is found in this hand, if that is known."""
        name, hand = self.gripped_for, self._grip.driver
        return name if name in self._config.recipes and self.hands.get(name, hand) is hand else None

    def _free_start(self, loaded: bool) -> tuple[Array, Trajectory | None]:
        self._grip.stop_pressing()  # After a stop in mid-drag.
        here = self._arm.positions()
        escape = self._picks.back_out(here, self._last_grasp, loaded)
        return (escape.positions[-1] if escape else here), escape

    def _start(self) -> Array:
        """Where the next pick will begin."""
        return self._arm.positions()

    def _may_command(self) -> None:
        self._moves.raise_if_stopped()
        if self.dry_run:
            raise CellError(Code.DRY_RUN, "The motion was planned, and nothing was moved.")

    def _has_room_to_grip(self) -> bool:
        """Closing fingers stay within the room that they have, but spreading ones need more."""
        spreads = isinstance(self.tooling.gripper, ThreeFingerOpeningGripper)
        sweep = Tool(tips=self.tooling.at_work(self._last_grasp).tips)
        return not spreads or self._moves.is_free(self._arm.positions(), sweep)

    def _follow(self, move: Trajectory, watch: Watch | None = None) -> None:
        self._may_command()
        delivery, self._delivery = self._delivery, None  # A sudden halt may shift the part.
        self._arm.follow(move.at_speed(self.speed), watch)
        self._delivery = delivery
