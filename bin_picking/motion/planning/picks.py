"""A whole pick, planned and checked before the arm moves at all."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bin_picking.errors import CellError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, invert, make_pose
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.motion.planning.aim import Aim
from bin_picking.motion.planning.deliveries import (
    LEVELLING,
    TIP_CLEARANCE,
    Delivery,
    DeliveryPlanner,
)
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.planner import Tool, World
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.tooling import CLEARANCE, Tooling
from bin_picking.motion.planning.world import off_the_walls, retreat_length
from bin_picking.motion.timing.segments import limit_tool_speed
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import REFUSALS, Code
from bin_picking.prediction.thresholds import SURE_SEAL, is_below
from bin_picking.settings.cell import CellConfig, Recipe

if TYPE_CHECKING:
    from bin_picking.motion.planning.placing import Placing, Target
    from bin_picking.motion.planning.regrasp import Regrasp

PUT_BACK_HEIGHT = 0.02
FEELING = 0.08  # Metres a second: a hand that meets something unseen so fast can stop in time.
DEEP_LIFT = 0.4  # Metres a second, out of a deep bin. A halt from more can trip the robot.
VEER = 0.1  # Away from a deep bin's wall, for each metre of a lift.
_LIFT_SHARES = (1.0, 0.7)  # Of the descent's height. Off its line, the arm may not reach so high.
GENTLE_CARRY = 0.25  # A share of the usual acceleration.
MOST_REGRASPS = 6  # Three quarter turns show every side, and three more may turn it over.


class Detour(Enum):
    """For a part to whose target no number of regrasps is known to lead."""

    LOOK = auto()  # It is put on the table to be looked at.
    ASIDE = auto()


Route: TypeAlias = int | Detour  # A number is of regrasps.


@dataclass(frozen=True, eq=False)
class Transfer:
    """A pick and its place as two unbroken moves."""

    approach: Trajectory
    carry: Trajectory  # From the grasp to the place.
    clear_from: int | None  # The point of `carry` from which the bin stays in full view, if any.


@dataclass(frozen=True, eq=False)
class PickPlan:
    grasp: Grasp
    transit: Trajectory  # A free move to above the grasp.
    descent: Trajectory
    retreat: Trajectory
    delivery: Delivery
    transfer: Transfer | None = None

    @property
    def approach(self) -> Trajectory:
        return self.transit.then(self.descent)


@dataclass(frozen=True, eq=False)
class PickPlanner(DeliveryPlanner):
    """For one recipe. The methods raise a `Refusal` when there is no plan."""

    target: "Target | None" = None
    regrasp: "Regrasp | None" = None
    is_at_table: bool = False  # Whether the picks are from the regrasp table.

    @classmethod
    def for_recipe(
        cls, config: CellConfig, recipe: Recipe, moves: Moves, aim: Aim | None = None
    ) -> "PickPlanner":
        arm, tooling, target = config.arm, Tooling(config, recipe), None
        if recipe.cad and recipe.cad.target:
            from bin_picking.motion.planning.placing import Handling, Target  # Slow to import.

            fixtures, how = config.fixture_solids(), Handling.of(config, recipe)
            target = Target(recipe.cad, tooling.gripper, fixtures, how, aim or Aim())
        picks = cls(moves, tooling, recipe.place.matrix(), arm.carry_acceleration, target)
        if not recipe.regrasp:
            return picks
        from bin_picking.motion.planning.regrasp import regrasp_for

        regrasp = regrasp_for(config, recipe)
        return replace(picks, regrasp=regrasp, is_at_table=recipe.bin == recipe.regrasp)

    def with_carry_limit(self, grasp: Grasp | None) -> "PickPlanner":
        """A cup that is in doubt may be near the load that it holds, so it is carried gently."""
        is_cup = isinstance(self.tooling.gripper, VacuumGripper)
        if is_cup and grasp and is_below(grasp, SURE_SEAL):
            return replace(self, carry_acceleration=GENTLE_CARRY * self.carry_acceleration)
        return self

    def pick(
        self, start: Array, grasp: Grasp, bin: Bin, world: World, route: Route = 0
    ) -> PickPlan:
        """With regrasps, the part goes to the table, in a pose that so many more grasps suit."""
        gripper = self.tooling.gripper
        lenient = LEVELLING  # `auto` offers a seal upright too, with a probability of its own.
        if isinstance(gripper, VacuumGripper) and grasp.method != "auto":
            lenient = gripper.max_tilt
        if not (np.isfinite(grasp.base_T_grasp).all() and self.tooling.can_open_to(grasp.opening)):
            raise Refusal(Code.BAD_GRASP)
        contact = self.levelled(grasp.base_T_grasp, lenient, Code.OUT_OF_REACH)
        room = (invert(bin.base_T_bin) @ contact)[2, 3] - TIP_CLEARANCE
        bottom = contact @ make_pose((0.0, 0.0, self.tooling.depth_for(grasp, room)))
        length = retreat_length(bottom, bin, world, self.tooling.part_size)
        if grasp.base_T_part is not None and not np.isfinite(grasp.base_T_part).all():
            raise Refusal(Code.BAD_GRASP)
        placings = self._placings(grasp, bottom, bin, route)
        at_work, refusals = self.tooling.at_work(grasp), [Code.OUT_OF_REACH]
        for above in self.solutions(bottom @ make_pose((0.0, 0.0, -length)), start):
            descent = self.moves.straight(above, length * bottom[:3, 2], at_work)
            if descent is None or not self.moves.is_free(above, self.tooling.loaded):
                refusals.append(Code.APPROACH_BLOCKED)
                continue
            retreat = self._way_out(descent, bottom, bin, at_work)
            delivery, top = None, retreat.positions[-1]
            # The hand may have been turned, and then is at the target too.
            turn = invert(bottom) @ self._grasp_pose(descent.positions[-1])
            for placing in placings:
                try:
                    delivery = self.set_down(top, grasp, placing.turned(turn))
                    break
                except Refusal as refusal:
                    refusals.append(refusal.code)
            if placings and not delivery:
                continue
            if (transit := self.moves.free(start, above, self.tooling.empty)) is None:
                refusals.append(Code.NO_PATH)
                continue
            delivery = delivery or self.deliver(top, hang=self._hang(bottom, bin))
            return PickPlan(grasp, transit, descent, self.limit_acceleration(retreat), delivery)
        raise Refusal(max(refusals, key=list(REFUSALS).index))

    def put_back(self, plan: PickPlan, height: float) -> Trajectory | None:
        """From the end of the retreat to `height` above the grasp, since the pile has slumped.

        The part may have swung down in the fingers, so the hand feels its way for that length.
        """
        top, bottom = self.moves.model.flange_pose(plan.retreat.positions[[-1, 0]])[:, :3, 3]
        shift = (bottom - top) * max(1 - height / math.dist(top, bottom), 0.1)
        at_work = self.tooling.at_work(plan.grasp)
        near = shift * min(self.tooling.part_size / np.linalg.norm(shift), 0.9)
        fast = self.moves.straight(plan.retreat.positions[-1], shift - near, at_work)
        if not (fast and (slow := self.moves.straight(fast.positions[-1], near, at_work))):
            return None
        return self.limit_acceleration(fast).then(limit_tool_speed(self.moves.model, slow, FEELING))

    def back_out(self, start: Array, grasp: Grasp | None, loaded: bool) -> Trajectory | None:
        """Straight back along the hand's axis until a free move can start. None if one can now."""
        tool = self.tooling.loaded if loaded else self.tooling.empty
        if self.moves.is_free(start, tool):
            return None
        axis = self._grasp_pose(start)[:3, 2]
        for distance in np.arange(0.01, 0.5, 0.01):
            move = self.moves.straight(start, -distance * axis, self.tooling.backing_out(grasp))
            if move is None:
                break
            if self.moves.is_free(move.positions[-1], tool):
                return move.at_speed(0.5)
        raise CellError(
            Code.START_BLOCKED,
            "The arm is too close to an obstacle to plan from here; jog it clear by hand.",
        )

    def _placings(self, grasp: Grasp, bottom: Pose, bin: Bin, route: Route) -> "list[Placing]":
        """None at all for a part that goes to the place pose."""
        if self.regrasp and route is Detour.LOOK:
            if not self.is_at_table:
                return [self.regrasp.as_it_hangs(grasp, bin)]
            if grasp.id and grasp.base_T_part is None:
                return [self.regrasp.quarter_turned(grasp)]
            raise Refusal(Code.WRONG_WAY_UP)
        if isinstance(route, Detour) or not self.target:
            return []
        if grasp.base_T_part is None and not self.regrasp:
            return []
        if grasp.base_T_part is None:
            raise Refusal(Code.PART_WOULD_TURN)
        if not (self.regrasp and route):
            return [self.target.placing(grasp, bottom)]
        if placings := self.regrasp.placings(
            grasp, bottom, route, self.is_at_table, self.can_set_down
        ):
            return placings
        raise Refusal(Code.WRONG_WAY_UP)

    def _way_out(self, descent: Trajectory, bottom: Pose, bin: Bin, tool: Tool) -> Trajectory:
        """Never towards a near wall if there is another way, and else back along the descent."""
        top, low = self.moves.model.flange_pose(descent.positions[[0, -1]])[:, :3, 3]
        # A wall that is lower than the fingers reach is passed before the lift is fast.
        is_deep = bin.size[2] - (invert(bin.base_T_bin) @ bottom)[2, 3] > self.tooling.gripper.reach
        lift = off_the_walls(bottom, top - low, bin, self.tooling.part_size, VEER * is_deep)
        way = descent.backwards()
        for share in _LIFT_SHARES if math.dist(lift, top - low) > TIP_CLEARANCE else ():
            line = self.moves.straight(descent.positions[-1], share * lift, tool, leaving=True)
            if line and self.moves.is_free(line.positions[-1], self.tooling.loaded):
                way = line
                break
        return limit_tool_speed(self.moves.model, way, DEEP_LIFT) if is_deep else way

    def _hang(self, bottom: Pose, bin: Bin) -> float:
        """How far the part can reach along the hand's axis, as it lay above the bin's floor."""
        bin_T_grasp, size = invert(bin.base_T_bin) @ bottom, self.tooling.part_size
        cosine = min(-bin_T_grasp[2, 2], 1.0)
        to_floor = (max(bin_T_grasp[2, 3], 0.0) + size * math.sqrt(1 - cosine**2)) / cosine
        return float(min(to_floor + CLEARANCE, size))
