"""An arm and its hand under one recipe: what they hold, and moves from wherever they stand."""

import threading
from collections.abc import Callable

from numpy.typing import ArrayLike

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Array, Pose, check_pose
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import PadGripper, ThreeFingerOpeningGripper
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.execution.contact import Scale
from bin_picking.motion.execution.drivers import ArmDriver, HandDriver, Watch
from bin_picking.motion.execution.grip import Grip
from bin_picking.motion.execution.held_part import HeldPart
from bin_picking.motion.execution.surroundings import Surroundings
from bin_picking.motion.execution.tracked_arm import TrackedArm
from bin_picking.motion.planning.aim import Aim
from bin_picking.motion.planning.deliveries import Delivery
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.picks import PickPlan, PickPlanner
from bin_picking.motion.planning.planner import Planner, Tool, World
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code
from bin_picking.settings.cell import CellConfig, Recipe


class Mover:
    """One thread at a time may use it, but any may set `stop`.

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
        self._arm = TrackedArm(arm, self.model, config, self._may_command)
        self._moves = Moves(self.planner, self.stop)
        self._grip = Grip(hand, self._may_command)
        self._idle_grip: Grip | None = None
        self._last_grasp: Grasp | None = None
        self._planned: PickPlan | None = None
        self._delivery: Delivery | None = None  # For the part in the hand.
        self._planned_in: World | None = None
        self._aim = Aim()
        self._regrasped = 0  # How often the present part has been put on the table.
        self._recipe: Recipe
        self._picks: PickPlanner
        self._around: Surroundings
        self._scale: Scale
        self.recipe_name: str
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
        self.require_empty_hand()
        self._load(name, hand or self.hands.get(name, self._grip.driver))

    def require_empty_hand(self) -> None:
        if self._grip.may_be_holding() if self._last_grasp else self._grip.is_holding():
            raise CellError(Code.HAND_FULL, "A part is in the hand; place it with its own recipe.")

    def use_config(self, config: CellConfig) -> None:
        """It differs only in its recipes, and `hands` has theirs. The hand must be empty."""
        self._config = config
        name = (
            self.recipe_name if self.recipe_name in config.all_recipes() else config.recipe_name()
        )
        self._load(name, self.hands[name])

    def aim_at(self, aim: Aim) -> None:
        """A part that was picked for another slot or target is set aside."""
        if aim.base_T_target is not None:
            check_pose(aim.base_T_target)
        before, self._aim = self._aim, aim
        if self._picks.target and not aim.is_at(before):
            self._picks = PickPlanner.for_recipe(self._config, self._recipe, self._moves, aim)
            self._around.stand(self._picks.target.placed if self._picks.target else ())
            self._planned = self._delivery = None

    def is_holding(self) -> bool:
        """Asks the hand's sensor anew, so a part that has fallen is noticed.

        If the state of the hand is not known, this finds it out, by gripping if need be.
        """
        if not (self._grip.known or self.dry_run):
            self._grip.find_out(self._has_room_to_grip)
            if isinstance(self.tooling.gripper, PadGripper) and not self._grip.closed:
                self._grip.release(0.0)  # A pad that was left on could yet catch a part.
            if self._grip.closed and (owner := self._owner()) not in (None, self.recipe_name):
                self._load(owner, self._grip.driver)
        return self._grip.is_holding()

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

    def close(self) -> None:
        if self._owns_planner:
            self.planner.close()

    def _load(self, name: str, hand: HandDriver) -> None:
        recipe = self._config.recipe(name)
        self._picks = PickPlanner.for_recipe(self._config, recipe, self._moves, self._aim)
        self.tooling = self._picks.tooling
        self.recipe_name, self._recipe = self._config.recipe_name(name), recipe
        self._last_grasp = self._planned = self._delivery = None
        self._regrasped *= self._picks.is_at_table
        if hand is not self._grip.driver:
            # A hand that stayed on the flange is as we left it. One that was changed may not be.
            kept = self._idle_grip if self._config.hand.pad_mount else None
            self._idle_grip = self._grip
            self._grip = kept if kept and kept.driver is hand else Grip(hand, self._may_command)
        self._scale = Scale(self._arm.driver, recipe.part_mass)
        self._around = Surroundings(self._config, recipe.bin, self.planner)
        if self._picks.target and self._picks.target.placed:
            self._around.stand(self._picks.target.placed)
        self._held = HeldPart(self._config, recipe, self.tooling.gripper, self._grip, self._around)

    def _owner(self) -> str | None:
        """The recipe of a part that is found in this hand, if that is known."""
        name, hand = self.gripped_for, self._grip.driver
        return (
            name
            if name in self._config.all_recipes() and self.hands.get(name, hand) is hand
            else None
        )

    def _free_start(self, loaded: bool) -> tuple[Array, Trajectory | None]:
        self._grip.stop_pressing()  # After a stop in mid-drag.
        here = self._arm.positions()
        escape = self._picks.back_out(here, self._last_grasp, loaded)
        return (escape.positions[-1] if escape else here), escape

    def _may_command(self) -> None:
        self._moves.raise_if_stopped()
        if self.dry_run:
            raise CellError(Code.DRY_RUN, "The motion was planned, and nothing was moved.")

    def _has_room_to_grip(self) -> bool:
        """Closing fingers stay within the room that they have, but spreading ones need more."""
        spreads = isinstance(self.tooling.gripper, ThreeFingerOpeningGripper)
        sweep = Tool(tips=self.tooling.at_work(self._last_grasp).tips)
        return not spreads or self._moves.is_free(self._arm.positions(), sweep)

    def _follow(self, move: Trajectory, watch: Watch | None = None, is_lift: bool = False) -> None:
        self._may_command()
        delivery, self._delivery = self._delivery, None  # A sudden halt may shift the part.
        load = (self._recipe.part_mass or 0.0) if self._grip.closed else None
        self._arm.follow(move.at_speed(self.speed), watch, load, is_lift)
        self._delivery = delivery
