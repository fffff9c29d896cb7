"""A whole pick, planned and checked before the arm moves at all."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.errors import CellError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, turn_about_z
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.motion.moves import Moves, angle_about
from bin_picking.motion.planner import World
from bin_picking.motion.timing import limit_tool_acceleration
from bin_picking.motion.tooling import CLEARANCE, Tooling
from bin_picking.motion.trajectory import Trajectory
from bin_picking.motion.world import top_of_pile

LEVELLING = math.radians(2)  # The tilt that an arm which cannot tilt may overlook.
SHORTEST_LINE = 0.03
HOVERS = (0.0, 0.03, 0.06, 0.10, 0.15, 0.22, 0.30)  # Distances back from a pose, tried in turn.

# In the order in which planning meets them.
REFUSALS = {
    "bad_grasp": "The grasp does not fit this hand, or does not point into the bin.",
    "out_of_reach": "The arm cannot reach the grasp, or cannot lift a part clear of the rim.",
    "approach_blocked": "The straight way to the grasp is blocked.",
    "no_path": "No free path leads to the grasp.",
    "place_out_of_reach": "The arm cannot reach the recipe's place pose.",
    "place_blocked": "No free path leads to the place pose with a part in the hand.",
}


class Refusal(CellError):
    """One of `REFUSALS`."""

    def __init__(self, code: str) -> None:
        super().__init__(code, REFUSALS[code])


@dataclass(frozen=True, eq=False)
class Delivery:
    carry: Trajectory  # To the place pose.
    withdraw: Trajectory | None  # Straight back from it, unless the part falls clear of the hand.


@dataclass(frozen=True, eq=False)
class PickPlan:
    grasp: Grasp
    approach: Trajectory  # A free move to above the grasp, and the straight descent.
    retreat: Trajectory
    delivery: Delivery


@dataclass(frozen=True, eq=False)
class PickPlanner:
    """For one recipe. The methods raise a `Refusal` when there is no plan."""

    moves: Moves
    tooling: Tooling
    base_T_place: Pose
    carry_acceleration: float

    def pick(self, start: Array, grasp: Grasp, bin: Bin, world: World) -> PickPlan:
        gripper = self.tooling.gripper
        lenient = gripper.max_tilt if isinstance(gripper, VacuumGripper) else LEVELLING
        if not (np.isfinite(grasp.base_T_grasp).all() and self.tooling.can_open_to(grasp.opening)):
            raise Refusal("bad_grasp")
        contact = self._levelled(grasp.base_T_grasp, lenient, "out_of_reach")
        bottom = contact @ make_pose((0.0, 0.0, self.tooling.press))
        length = self._retreat_length(bottom, bin, world)
        at_work, refusals = self.tooling.at_work(grasp), ["out_of_reach"]
        for above in self._solutions(bottom @ make_pose((0.0, 0.0, -length)), start):
            descent = self.moves.straight(above, length * bottom[:3, 2], at_work)
            if descent is None or not self.moves.is_free(above, self.tooling.loaded):
                refusals.append("approach_blocked")
            elif (transit := self.moves.free(start, above, self.tooling.empty)) is None:
                refusals.append("no_path")
            else:
                retreat = self.carefully(descent.backwards())
                return PickPlan(grasp, transit.then(descent), retreat, self.deliver(above))
        raise Refusal(max(refusals, key=list(REFUSALS).index))

    def deliver(self, start: Array, base_T_place: Pose | None = None) -> Delivery:
        """Direct moves are tried to ever higher points over the place pose, before any search.

        The last, straight stretch is checked for the hand alone: the part is meant to arrive.
        """
        asked = self.base_T_place if base_T_place is None else base_T_place
        place = self._levelled(asked, LEVELLING, "place_out_of_reach")
        loaded, at_work = self.tooling.loaded, self.tooling.at_work()
        code, detour = "place_out_of_reach", None
        for hover in HOVERS:
            for above in self._solutions(place @ make_pose((0.0, 0.0, -hover)), start):
                code = "place_blocked"
                if not self.moves.is_free(above, loaded):
                    continue
                lower = self.moves.straight(above, hover * place[:3, 2], at_work) if hover else None
                if hover and lower is None:
                    continue
                if carry := self.moves.direct(start, above, loaded):
                    return self._delivery(carry, lower)
                detour = detour or (above, lower)
                break
        if detour and (carry := self.moves.free(start, detour[0], loaded)):
            return self._delivery(carry, detour[1])
        raise Refusal(code)

    def back_out(self, start: Array, grasp: Grasp | None, loaded: bool) -> Trajectory | None:
        """Straight back along the hand's axis until a free move can start. None if one can now."""
        tool = self.tooling.loaded if loaded else self.tooling.empty
        if self.moves.is_free(start, tool):
            return None
        axis = (self.moves.model.flange_pose(start) @ self.tooling.flange_T_grasp)[:3, 2]
        for distance in np.arange(0.01, 0.5, 0.01):
            move = self.moves.straight(start, -distance * axis, self.tooling.backing_out(grasp))
            if move is None:
                break
            if self.moves.is_free(move.positions[-1], tool):
                return move.at_speed(0.5)
        raise CellError(
            "start_blocked",
            "The arm is too close to an obstacle to plan from here; jog it clear by hand.",
        )

    def _delivery(self, carry: Trajectory, lower: Trajectory | None) -> Delivery:
        if lower is None:
            return Delivery(self.carefully(carry), None)
        dropped = self.moves.is_free(lower.positions[-1], self.tooling.loaded)
        withdraw = None if dropped else lower.backwards()
        return Delivery(self.carefully(carry).then(self.carefully(lower)), withdraw)

    def carefully(self, move: Trajectory) -> Trajectory:
        return limit_tool_acceleration(self.moves.model, move, self.carry_acceleration)

    def _retreat_length(self, bottom: Pose, bin: Bin, world: World) -> float:
        """How far back the hand must go for a hanging part to clear the rim and the pile."""
        bin_T_grasp, reach = invert(bin.base_T_bin) @ bottom, self.tooling.part_size + CLEARANCE
        cosine = min(-bin_T_grasp[2, 2], 1.0)
        if cosine < 0.3:
            raise Refusal("bad_grasp")
        lowest = bin_T_grasp[2, 3] - reach * (cosine + math.sqrt(1 - cosine**2))
        top = top_of_pile(world, bin, bottom[:3, 3], 2 * reach)
        return float(max((top + CLEARANCE - lowest) / cosine, SHORTEST_LINE))

    def _levelled(self, pose: Pose, tolerance: float, refusal: str) -> Pose:
        """An arm such as a SCARA has no solution for a pose that is tilted however slightly."""
        model = self.moves.model
        if (axis := model.only_axis()) is None:
            return pose
        have = (model.flange_pose(model.home) @ self.tooling.flange_T_grasp)[:3, :3]
        tilt, _ = Rotation.align_vectors([axis], [pose[:3, :3] @ have.T @ axis])
        if tilt.magnitude() > tolerance:
            raise Refusal(refusal)
        return make_pose(pose[:3, 3], tilt.as_matrix() @ pose[:3, :3])

    def _solutions(self, base_T_grasp: Pose, near: Array) -> Iterator[Array]:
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
