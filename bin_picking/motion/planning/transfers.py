"""Picks and pushes as unbroken moves, and when in a carry the bin can be scanned."""

import bisect
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, invert, make_pose, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.motion.planning.blending import Line, blend
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.picks import PickPlan, PickPlanner, Transfer
from bin_picking.motion.planning.planner import Tool, World
from bin_picking.motion.planning.pushes import PushPlan
from bin_picking.motion.timing.trajectory import Trajectory

# Kept clear around the camera's sight of the bin: at the rim, and at the camera, whose projector
# or second lens is to one side.
_MARGINS = (0.03, 0.08)
_SLICES = 8
_LOWER_JOINS = (0.6, 0.0)  # In parts' sizes. An empty hand needs less height than a loaded one.


def plan_transfer(
    picks: PickPlanner, plan: PickPlan, world: World, sight: World | None, brisk: bool = False
) -> Transfer:
    """Whatever cannot be blended, or gains nothing by it, is left as it was planned."""
    moves, loaded, delivery = picks.moves, picks.tooling.loaded, plan.delivery
    lift = Line(plan.retreat.positions, picks.tooling.at_work(plan.grasp))
    approach = _blended_approach(picks, plan.approach, replace(lift, states=plan.descent.positions))
    carry = plan.retreat.then(delivery.carry)
    if not delivery.placing:  # A part that goes to a target must not shift in the hand.
        end: Line | Array = carry.positions[-1]
        if delivery.lower:
            touches_down = delivery.withdraw is not None
            end = Line(delivery.lower.positions, picks.tooling.at_work(), touches_down)
        lift = replace(lift, gentle=not brisk)
        carry = _quicker(carry, blend(moves, lift, end, loaded, picks.carry_acceleration))
    if sight is None:
        return Transfer(approach, carry, None)
    moves.planner.set_world(sight)
    try:
        return Transfer(approach, carry, _clear_from(moves, carry, delivery.withdraw, loaded))
    finally:
        moves.planner.set_world(world)


def blended_push(picks: PickPlanner, plan: PushPlan) -> PushPlan:
    """With no halt on the way in, and if it can be, a way out that goes on to home."""
    plan = replace(plan, approach=_blended_approach(picks, plan.approach, plan.descent))
    for line in _shortened(picks, Line(plan.rise.positions[::-1], plan.descent.tool)):
        rise = Line(line.states[::-1], line.tool, gentle=False)
        if move := blend(picks.moves, rise, picks.moves.model.home, picks.tooling.empty):
            return replace(plan, rise=move)
    return plan


def sight_of(bin: Bin, camera: Array) -> World:
    """Boxes that cover the space between a bin and a camera at this point."""
    eye = transform_points(invert(bin.base_T_bin), camera)
    half = np.divide(bin.size[:2], 2) + bin.wall + _MARGINS[0]
    rim = np.array([[*-half, bin.size[2]], [*half, bin.size[2]]])
    apex = eye + np.outer((-1, 1), (_MARGINS[1], _MARGINS[1], 0))
    sections = [rim + share * (apex - rim) for share in np.linspace(0, 1, _SLICES + 1)]
    boxes: list[Box] = []
    for corners in map(np.vstack, pairwise([rim * (1, 1, 0), *sections])):
        low, high = corners.min(axis=0), corners.max(axis=0)
        x, y, z = np.maximum(high - low, 1e-3).tolist()
        pose = bin.base_T_bin @ make_pose((low + high) / 2)
        boxes.append(Box(f"sight_{len(boxes)}", pose, (x, y, z)))
    return World(tuple(boxes))


def _blended_approach(picks: PickPlanner, approach: Trajectory, descent: Line) -> Trajectory:
    for line in _shortened(picks, descent):
        if move := blend(picks.moves, approach.positions[0], line, picks.tooling.empty):
            return _quicker(approach, move)
    return approach


def _shortened(picks: PickPlanner, descent: Line) -> Iterator[Line]:
    """The descent from ever higher up, and at last whole."""
    points = picks.moves.model.flange_pose(descent.states)[:, :3, 3]
    down = np.linalg.norm(points - points[0], axis=1)
    for share in _LOWER_JOINS:
        join = int(np.searchsorted(down, min(share * picks.tooling.part_size, down[-1] / 2)))
        yield replace(descent, states=descent.states[join:])


def _quicker(planned: Trajectory, blended: Trajectory | None) -> Trajectory:
    return blended if blended and blended.duration < planned.duration else planned


def _clear_from(
    moves: Moves, carry: Trajectory, withdraw: Trajectory | None, tool: Tool
) -> int | None:
    states = carry.then(withdraw).positions if withdraw else carry.positions
    count = len(carry.times)
    first = bisect.bisect_left(
        range(count), True, key=lambda index: not moves.planner.collides(states[index:], tool)
    )
    return first if first < count else None
