"""Joining straight lines by a rounded free move, so that the arm does not halt between them.

The lines stay as they were planned. Only the free move between them changes: it leaves and meets
them along their own directions. The whole is then timed as one path, and checked again.
"""

from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.planner import Tool
from bin_picking.motion.planning.verification import is_safe_in_stretches
from bin_picking.motion.timing.curves import time_path
from bin_picking.motion.timing.segments import GENTLE_DISTANCE
from bin_picking.motion.timing.trajectory import Trajectory

OVERSHOOTS = (0.07, 0.02)  # How far past a line's end its bend aims, tried in turn.
_BEND = 0.49  # The share of the free move that each bend replaces.
_SHARES = np.linspace(0.0, 1.0, 25)[:, None]
_GENTLE = GENTLE_DISTANCE + 0.002  # Smoothing blurs where the slow stretch begins.


@dataclass(frozen=True, eq=False)
class Line:
    """The states of a checked straight move. A gentle one is slow at its outer end."""

    states: Array
    tool: Tool
    gentle: bool = True


def blend(
    moves: Moves,
    before: Line | Array,
    after: Line | Array,
    tool: Tool,
    tool_acceleration: float | None = None,
) -> Trajectory | None:
    """From a line or a state at rest to another, with `tool` in between. None if that collides."""
    model = moves.model
    head = before.states if isinstance(before, Line) else before[None]
    tail = after.states if isinstance(after, Line) else after[None]
    gentle = [_GENTLE * (isinstance(end, Line) and end.gentle) for end in (before, after)]
    tools = [end.tool if isinstance(end, Line) else tool for end in (before, after)]
    for overshoot in OVERSHOOTS:
        out, back = _aim(moves, head, overshoot), _aim(moves, tail[::-1], overshoot)
        if np.abs(out - back).max() < 0.05:
            return None  # The path would double back on itself.
        arch = np.vstack([_bend(head[-1], out, back), _bend(tail[0], back, out)[::-1]])
        states = np.vstack([head[:-1], arch, tail[1:]])
        move, passing = time_path(model, states, (gentle[0], gentle[1]), tool_acceleration)
        joins = passing[[0, len(head) - 1, len(states) - len(tail), -1]]
        moves.raise_if_stopped()
        lines = zip(tools, joins[::2], joins[1::2], strict=True)
        stretches = [(carried, (start, end)) for carried, start, end in lines if end > start]
        if is_safe_in_stretches(moves.planner, move, [(tool, (joins[1], joins[2])), *stretches]):
            return move
    return None


def _aim(moves: Moves, line: Array, overshoot: float) -> Array:
    """The state that the line would reach if it went on."""
    if len(line) == 1:
        return np.asarray(line[0])
    last, end = moves.model.flange_pose(line[-2:])[:, :3, 3]
    return np.asarray(line[-1] + (line[-1] - line[-2]) * overshoot / np.linalg.norm(end - last))


def _bend(start: Array, corner: Array, towards: Array) -> Array:
    """A parabola from `start` that rounds the corner."""
    end = corner + _BEND * (towards - corner)
    if np.array_equal(start, corner):
        return np.asarray(start + _SHARES * (end - start))
    return np.asarray(
        (1 - _SHARES) ** 2 * start + 2 * _SHARES * (1 - _SHARES) * corner + _SHARES**2 * end
    )
