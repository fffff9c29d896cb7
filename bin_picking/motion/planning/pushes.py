"""A whole push, planned and checked before the arm moves at all."""

from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, make_pose
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import ParallelGripper
from bin_picking.grasping.hand_units import enlargement
from bin_picking.grasping.pushing.candidate import LONGEST, pushing_opening
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.motion.planning.blending import Line
from bin_picking.motion.planning.deliveries import LEVELLING
from bin_picking.motion.planning.picks import PickPlanner
from bin_picking.motion.planning.planner import World
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.world import retreat_length
from bin_picking.motion.timing.segments import limit_tool_speed
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code

PUSH_SPEED = 0.05


@dataclass(frozen=True, eq=False)
class PushPlan:
    hand: Grasp  # As it comes down.
    descent: Line
    approach: Trajectory  # A free move, and the descent.
    shove: Trajectory
    rise: Trajectory


def plan_push(picks: PickPlanner, start: Array, push: Push, bin: Bin, world: World) -> PushPlan:
    """Raises a `Refusal`."""
    moves, tooling = picks.moves, picks.tooling
    length, opening = np.linalg.norm(push.shift), push.opening or pushing_opening(tooling.gripper)
    up, longest = bin.base_T_bin[:3, 2], LONGEST / enlargement(tooling.gripper)
    is_level = abs(push.shift @ up) <= LEVELLING * length
    if not (np.isfinite(push.base_T_start).all() and is_level and 0 < length < longest + 1e-6):
        raise Refusal(Code.BAD_PUSH)
    can_drag = isinstance(tooling.gripper, ParallelGripper) and push.spread > opening
    fits = all(map(tooling.can_open_to, (opening, push.spread or opening)))
    if not fits or (push.spread and not can_drag):
        raise Refusal(Code.BAD_PUSH)
    bottom = picks.levelled(push.base_T_start, LEVELLING, Code.OUT_OF_REACH)
    axis = moves.model.only_axis()
    up = up if axis is None else axis
    shift = push.shift - (push.shift @ up) * up
    hand = Grasp(bottom, opening, 0.0, (0, 0), "push")
    hand_tool = tooling.pushing(opening, push.spread)
    height = retreat_length(bottom, bin, world, picks.tooling.part_size)
    down, code = height * bottom[:3, 2], Code.OUT_OF_REACH
    for above in picks.solutions(bottom @ make_pose((0.0, 0.0, -height)), start):
        code = Code.APPROACH_BLOCKED
        descent = moves.straight(above, down, hand_tool)
        shove = descent and moves.straight(descent.positions[-1], shift, hand_tool)
        rise = shove and moves.straight(shove.positions[-1], -down, hand_tool)
        if not (descent and shove and rise and moves.is_free(rise.positions[-1], tooling.empty)):
            continue
        code = Code.NO_PATH
        if transit := moves.free(start, above, tooling.empty):
            shove = limit_tool_speed(moves.model, shove, PUSH_SPEED)
            line = Line(descent.positions, hand_tool)
            return PushPlan(hand, line, transit.then(descent), shove, rise)
    raise Refusal(code)
