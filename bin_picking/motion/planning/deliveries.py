"""The way of a gripped part: to the place pose, or straight into a target."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.geometry.poses import Array, Pose, invert, make_pose, turn_about_z
from bin_picking.grasping.grasp import Grasp
from bin_picking.motion.planning.moves import Moves, angle_about
from bin_picking.motion.planning.planner import Tool, grown
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.tooling import CLEARANCE, Tooling
from bin_picking.motion.timing.segments import limit_tool_acceleration
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code

if TYPE_CHECKING:
    from bin_picking.motion.planning.placing import Placing

LEVELLING = math.radians(2)  # The tilt that an arm which cannot tilt may overlook.
HOVERS = (0.0, 0.03, 0.06, 0.10, 0.15, 0.22, 0.30)  # Distances back from a pose, tried in turn.
MOST_SPOTS = 6  # Of the poses of the hand that put a part at its target, so many are planned for.
TIP_CLEARANCE = 0.001  # From the fixture at a target: an arm follows its path only so well.
ABOVE_PART = 0.04  # How far the hand rises once it is off a part that it has set down.
RELEASE_HEIGHTS = 8  # Tried over a place pose, where the part would touch before the hand is there.
UPRIGHT = math.cos(math.radians(25))


@dataclass(frozen=True, eq=False)
class Delivery:
    carry: Trajectory  # To the place pose.
    withdraw: Trajectory | None  # Straight back from it, unless the part falls clear of the hand.
    opening: float  # At which the hand lets go.
    placing: "Placing | None" = None  # If the part goes to the recipe's target.
    lower: Trajectory | None = None  # The straight end of a carry to the place pose.
    hang: float | None = None  # How far the part can reach past the hand, if that is known.

    @property
    def is_regrasp(self) -> bool:
        return bool(self.placing and self.placing.on_table)


@dataclass(frozen=True, eq=False)
class DeliveryPlanner:
    """The methods raise a `Refusal` when there is no plan."""

    moves: Moves
    tooling: Tooling
    base_T_place: Pose
    carry_acceleration: float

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
        at_work, empty = self._letting_go(grasp, placing), self.tooling.empty
        for spot in islice(self._best_first(placing.spots, start), MOST_SPOTS):
            down = self.moves.solve_near(spot @ invert(self.tooling.flange_T_grasp), start)
            if down is None:
                continue
            code = Code.TARGET_BLOCKED
            if not self.moves.is_free(down, at_work):
                continue
            lower = self._insertion(down, placing, at_work)
            withdraw = lower and self._withdrawal(lower.positions[-1], placing, at_work)
            # The next free move begins where the hand has withdrawn to.
            if not (lower and withdraw and self.moves.is_free(withdraw.positions[-1], empty)):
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

    def can_set_down(self, grasp: Grasp, placing: "Placing") -> bool:
        """A quick answer, which leaves out the way there."""
        home, grasp_T_flange = self.moves.model.home, invert(self.tooling.flange_T_grasp)
        spots = islice(self._best_first(placing.spots, home), MOST_SPOTS)
        states = (self.moves.solve_near(spot @ grasp_T_flange, home) for spot in spots)
        tool = self._letting_go(grasp, placing)
        return any(state is not None and self.moves.is_free(state, tool) for state in states)

    def _letting_go(self, grasp: Grasp, placing: "Placing") -> Tool:
        at_work = self.tooling.at_work(replace(grasp, opening=placing.opening))
        return replace(at_work, tips=grown(at_work.tips, TIP_CLEARANCE))

    def set_down_again(self, start: Array, grasp: Grasp | None, old: Delivery) -> Delivery | None:
        """From another start. None if the part has no target, or cannot reach it from there."""
        with suppress(Refusal):
            if grasp and old.placing:
                return self.set_down(start, grasp, old.placing)
        return None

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

    def _insertion(self, down: Array, placing: "Placing", tool: Tool) -> Trajectory | None:
        """From the least distance at which a free move with the part can end."""
        flange, out = self.moves.model.flange_pose(down), placing.way_out
        for hover in HOVERS[1:]:
            before = self.moves.planner.solve_ik((make_pose(hover * out) @ flange)[None], down)
            if before is None or hover > placing.headroom:
                break
            if self.moves.is_free(before[0], self.tooling.loaded):
                return self.moves.straight(before[0], -hover * out, tool)
        return None

    def _withdrawal(self, down: Array, placing: "Placing", tool: Tool) -> Trajectory | None:
        """Off the part along the hand's axis, and out, so that no free move can sweep it away."""
        back, off, out = -self._grasp_pose(down)[:3, 2], placing.depth + CLEARANCE, placing.way_out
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
