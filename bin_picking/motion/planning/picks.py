"""A whole pick, planned and checked before the arm moves at all."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.errors import CellError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, turn_about_z
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.motion.planning.aim import Aim
from bin_picking.motion.planning.moves import Moves, angle_about
from bin_picking.motion.planning.planner import Tool, World, grown
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.tooling import CLEARANCE, Tooling
from bin_picking.motion.planning.world import off_the_walls, retreat_length
from bin_picking.motion.timing.segments import limit_tool_acceleration
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import REFUSALS, Code
from bin_picking.prediction.thresholds import SURE_SEAL, is_below
from bin_picking.settings.cell import CellConfig, Recipe

if TYPE_CHECKING:
    from bin_picking.motion.planning.placing import Placing, Target

LEVELLING = math.radians(2)  # The tilt that an arm which cannot tilt may overlook.
HOVERS = (0.0, 0.03, 0.06, 0.10, 0.15, 0.22, 0.30)  # Distances back from a pose, tried in turn.
MOST_SPOTS = 6  # Of the poses of the hand that put a part at its target, so many are planned for.
TIP_CLEARANCE = 0.001  # From the fixture at a target: an arm follows its path only so well.
ABOVE_PART = 0.04  # How far the hand rises once it is off a part that it has set down.
PUT_BACK_HEIGHT = 0.02
RELEASE_HEIGHTS = 8  # Tried over a place pose, where the part would touch before the hand is there.
GENTLE_CARRY = 0.25  # A share of the usual acceleration.
UPRIGHT = math.cos(math.radians(25))


@dataclass(frozen=True, eq=False)
class Delivery:
    carry: Trajectory  # To the place pose.
    withdraw: Trajectory | None  # Straight back from it, unless the part falls clear of the hand.
    opening: float  # At which the hand lets go.
    placing: "Placing | None" = None  # If the part goes to the recipe's target.
    lower: Trajectory | None = None  # The straight end of a carry to the place pose.
    hang: float | None = None  # How far the part can reach past the hand, if that is known.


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
class PickPlanner:
    """For one recipe. The methods raise a `Refusal` when there is no plan."""

    moves: Moves
    tooling: Tooling
    base_T_place: Pose
    carry_acceleration: float
    target: "Target | None" = None

    @classmethod
    def for_recipe(
        cls, config: CellConfig, recipe: Recipe, moves: Moves, aim: Aim | None = None
    ) -> "PickPlanner":
        arm, tooling, target = config.arm, Tooling(config, recipe), None
        if recipe.cad and recipe.cad.target:
            from bin_picking.motion.planning.placing import Target  # Slow to import.

            fixtures = config.fixture_solids()
            target = Target(recipe.cad, tooling.gripper, fixtures, arm.release_gap, aim or Aim())
        return cls(moves, tooling, recipe.place.matrix(), arm.carry_acceleration, target)

    def with_carry_limit(self, grasp: Grasp | None) -> "PickPlanner":
        """A cup that is in doubt may be near the load that it holds, so it is carried gently."""
        is_cup = isinstance(self.tooling.gripper, VacuumGripper)
        if is_cup and grasp and is_below(grasp, SURE_SEAL):
            return replace(self, carry_acceleration=GENTLE_CARRY * self.carry_acceleration)
        return self

    def pick(self, start: Array, grasp: Grasp, bin: Bin, world: World) -> PickPlan:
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
        placing = None
        if self.target and grasp.base_T_part is not None:
            if not np.isfinite(grasp.base_T_part).all():
                raise Refusal(Code.BAD_GRASP)
            placing = self.target.placing(grasp, bottom)
        at_work, refusals = self.tooling.at_work(grasp), [Code.OUT_OF_REACH]
        for above in self.solutions(bottom @ make_pose((0.0, 0.0, -length)), start):
            descent = self.moves.straight(above, length * bottom[:3, 2], at_work)
            if descent is None or not self.moves.is_free(above, self.tooling.loaded):
                refusals.append(Code.APPROACH_BLOCKED)
                continue
            retreat = self._way_out(descent, bottom, bin, at_work)
            delivery, top = None, retreat.positions[-1]
            if placing:  # The hand may have been turned, and then is at the target too.
                turn = invert(bottom) @ self._grasp_pose(descent.positions[-1])
                try:
                    delivery = self.set_down(top, grasp, placing.turned(turn))
                except Refusal as refusal:
                    refusals.append(refusal.code)
                    continue
            if (transit := self.moves.free(start, above, self.tooling.empty)) is None:
                refusals.append(Code.NO_PATH)
                continue
            delivery = delivery or self.deliver(top, hang=self._hang(bottom, bin))
            return PickPlan(grasp, transit, descent, self.limit_acceleration(retreat), delivery)
        raise Refusal(max(refusals, key=list(REFUSALS).index))

    def deliver(
        self, start: Array, base_T_place: Pose | None = None, hang: float | None = None
    ) -> Delivery:
        """Direct moves are tried to ever higher points over the place pose, before any search.

        On the way down to the recipe's pose, the part is kept clear as well as the hand. Whoever
        names another pose knows how the part is to arrive there.
        """
        asked = self.base_T_place if base_T_place is None else base_T_place
        place = self.levelled(asked, LEVELLING, Code.PLACE_OUT_OF_REACH)
        loaded, at_work = self.tooling.loaded, self.tooling.at_work()
        code, detour = Code.PLACE_OUT_OF_REACH, None
        for hover in HOVERS:
            for above in self.solutions(place @ make_pose((0.0, 0.0, -hover)), start):
                code = Code.PLACE_BLOCKED
                if not self.moves.is_free(above, loaded):
                    continue
                lower = self.moves.straight(above, hover * place[:3, 2], at_work) if hover else None
                if hover and lower is None:
                    continue
                if hover and base_T_place is None:
                    try:
                        lower = self._lower_part(above, hover, hang or self.tooling.part_size)
                    except Refusal:
                        continue
                if carry := self.moves.direct(start, above, loaded):
                    return self._delivery(carry, lower, hang)
                detour = detour or (above, lower)
                break
        if detour and (carry := self.moves.free(start, detour[0], loaded)):
            return self._delivery(carry, detour[1], hang)
        raise Refusal(code)

    def set_down(self, start: Array, grasp: Grasp, placing: "Placing") -> Delivery:
        """The part goes straight into its target, however the hand is tilted."""
        loaded, code, detour = self.tooling.loaded, Code.TARGET_OUT_OF_REACH, None
        at_work = self.tooling.at_work(replace(grasp, opening=placing.opening))
        at_work = replace(at_work, tips=grown(at_work.tips, TIP_CLEARANCE))
        for spot in islice(self._best_first(placing.spots, start), MOST_SPOTS):
            down = self.moves.solve_near(spot @ invert(self.tooling.flange_T_grasp), start)
            if down is None:
                continue
            code = Code.TARGET_BLOCKED
            if not self.moves.is_free(down, at_work):
                continue
            lower = self._insertion(down, at_work)
            withdraw = lower and self._withdrawal(lower.positions[-1], placing.depth, at_work)
            if not (lower and withdraw):
                continue
            rest = Delivery(self.limit_acceleration(lower), withdraw, placing.opening, placing)
            if carry := self.moves.direct(start, lower.positions[0], loaded):
                return replace(rest, carry=self.limit_acceleration(carry).then(rest.carry))
            detour = detour or rest
        if detour is None:
            raise Refusal(code)
        if carry := self.moves.free(start, detour.carry.positions[0], loaded):
            return replace(detour, carry=self.limit_acceleration(carry).then(detour.carry))
        raise Refusal(Code.PLACE_BLOCKED)

    def set_down_again(self, start: Array, grasp: Grasp | None, old: Delivery) -> Delivery | None:
        """From another start. None if the part has no target, or cannot reach it from there."""
        with suppress(Refusal):
            if grasp and old.placing:
                return self.set_down(start, grasp, old.placing)
        return None

    def put_back(self, plan: PickPlan) -> Trajectory | None:
        """From the end of the retreat to a little above the grasp, since the pile has slumped."""
        top, bottom = self.moves.model.flange_pose(plan.retreat.positions[[-1, 0]])[:, :3, 3]
        shift = (bottom - top) * (1 - PUT_BACK_HEIGHT / math.dist(top, bottom))
        at_work = self.tooling.at_work(plan.grasp)
        move = self.moves.straight(plan.retreat.positions[-1], shift, at_work)
        return move and self.limit_acceleration(move)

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

    def _way_out(self, descent: Trajectory, bottom: Pose, bin: Bin, tool: Tool) -> Trajectory:
        """Away from the walls if that way is free, and else back along the descent."""
        top, low = self.moves.model.flange_pose(descent.positions[[0, -1]])[:, :3, 3]
        lift = off_the_walls(
            bottom, top - low, bin, self.tooling.part_size, self.tooling.gripper.reach
        )
        veers = not np.array_equal(lift, top - low)
        way = veers and self.moves.straight(descent.positions[-1], lift, tool, leaving=True)
        if way and self.moves.is_free(way.positions[-1], self.tooling.loaded):
            return way
        return descent.backwards()

    def _hang(self, bottom: Pose, bin: Bin) -> float:
        """How far the part can reach along the hand's axis, as it lay above the bin's floor."""
        bin_T_grasp, size = invert(bin.base_T_bin) @ bottom, self.tooling.part_size
        cosine = min(-bin_T_grasp[2, 2], 1.0)
        to_floor = (max(bin_T_grasp[2, 3], 0.0) + size * math.sqrt(1 - cosine**2)) / cosine
        return float(min(to_floor + CLEARANCE, size))

    def _lower_part(self, above: Array, hover: float, hang: float) -> Trajectory | None:
        """Down by `hover`, or less by up to `hang` if the part could touch. None for no way down.

        That much lifts the part over whatever lies under the place pose, and over nothing beside it
        that stands higher.
        """
        axis, tool = self._grasp_pose(above)[:3, 2], self.tooling.lowering(hang)
        for short in np.linspace(0.0, hang, RELEASE_HEIGHTS):
            if hover - short < CLEARANCE:
                return None
            if move := self.moves.straight(above, (hover - short) * axis, tool):
                return move
        raise Refusal(Code.PLACE_BLOCKED)

    def _delivery(
        self, carry: Trajectory, lower: Trajectory | None, hang: float | None
    ) -> Delivery:
        opening = self.tooling.release_opening
        if lower is None:
            return Delivery(self.limit_acceleration(carry), None, opening, hang=hang)
        dropped = self.moves.is_free(lower.positions[-1], self.tooling.loaded)
        withdraw = None if dropped else lower.backwards()
        whole = self.limit_acceleration(carry).then(self.limit_acceleration(lower))
        return Delivery(whole, withdraw, opening, lower=lower, hang=hang)

    def _best_first(self, spots: Array, near: Array) -> Iterator[Pose]:
        """The most upright first, and among equals the least turn of the hand.

        Fingers should open level above all: a part slides off a lower one, and may roll away.
        """
        tilts = np.arccos(np.clip(-spots[:, 2, 2], -1, 1))
        if self.tooling.gripper.symmetry:
            tilts += 3 * np.arcsin(np.minimum(abs(spots[:, 2, 1]), 1))
        tilts = (tilts - tilts.min()) // LEVELLING
        likeness = (spots[:, :3, :3] * self._grasp_pose(near)[:3, :3]).sum(axis=(1, 2))
        for spot in spots[np.lexsort((-likeness, tilts))]:
            with suppress(Refusal):
                yield self.levelled(spot, LEVELLING, Code.TARGET_OUT_OF_REACH)

    def _insertion(self, down: Array, tool: Tool) -> Trajectory | None:
        """From the least distance at which a free move with the part can end."""
        assert self.target
        flange, out = self.moves.model.flange_pose(down), self.target.way_out
        for hover in HOVERS[1:]:
            before = self.moves.planner.solve_ik((make_pose(hover * out) @ flange)[None], down)
            if before is None or hover > self.target.headroom:
                break
            if self.moves.is_free(before[0], self.tooling.loaded):
                return self.moves.straight(before[0], -hover * out, tool)
        return None

    def _withdrawal(self, down: Array, depth: float, tool: Tool) -> Trajectory | None:
        """Off the part along the hand's axis, and out, so that no free move can sweep it away."""
        assert self.target
        back, off, out = -self._grasp_pose(down)[:3, 2], depth + CLEARANCE, self.target.way_out
        if back @ out > UPRIGHT:
            return self.moves.straight(down, (off + ABOVE_PART) * back, tool)
        if (slide := self.moves.straight(down, off * back, tool)) is None:
            return None
        away = (ABOVE_PART + self.tooling.part_size) * out
        rise = self.moves.straight(slide.positions[-1], away, tool)
        return rise and slide.then(rise)

    def _grasp_pose(self, joints: Array) -> Pose:
        return self.moves.model.flange_pose(joints) @ self.tooling.flange_T_grasp

    def limit_acceleration(self, move: Trajectory) -> Trajectory:
        return limit_tool_acceleration(self.moves.model, move, self.carry_acceleration)

    def levelled(self, pose: Pose, tolerance: float, refusal: str) -> Pose:
        """An arm such as a SCARA has no solution for a pose that is tilted however slightly."""
        model = self.moves.model
        if (axis := model.only_axis()) is None:
            return pose
        have = (model.flange_pose(model.home) @ self.tooling.flange_T_grasp)[:3, :3]
        tilt, _ = Rotation.align_vectors([axis], [pose[:3, :3] @ have.T @ axis])
        if tilt.magnitude() > tolerance:
            raise Refusal(refusal)
        return make_pose(pose[:3, 3], tilt.as_matrix() @ pose[:3, :3])

    def solutions(self, base_T_grasp: Pose, near: Array) -> Iterator[Array]:
        """The joints for each turn of the hand that is the same grasp, quickest to reach first."""
        model, grasp_T_flange = self.moves.model, invert(self.tooling.flange_T_grasp)
        turns = self.tooling.gripper.symmetry
        if not turns:  # Any turn will do, so begin with one that hardly moves the last joint.
            aimed = self.moves.aimed(near, base_T_grasp @ grasp_T_flange)
            aimed[-1] = near[-1]
            natural = (model.flange_pose(aimed) @ self.tooling.flange_T_grasp)[:3, 0]
            angle = angle_about(base_T_grasp[:3, 2], base_T_grasp[:3, 0], natural)
            base_T_grasp, turns = base_T_grasp @ turn_about_z(angle), 4
        poses = [base_T_grasp @ turn_about_z(math.tau * i / turns) for i in range(turns)]
        flanges = [pose @ grasp_T_flange for pose in poses]

        def effort(flange: Pose) -> float:
            # The small pull towards home keeps the last joint from winding up, pick after pick.
            last = self.moves.aimed(near, flange)[-1]
            return float(abs(last - near[-1]) + 0.3 * abs(last - model.home[-1]))

        for flange in sorted(flanges, key=effort):
            if (joints := self.moves.solve_near(flange, near)) is not None:
                yield joints
