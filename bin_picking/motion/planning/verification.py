"""The dense check that every trajectory passes before it is sent, whichever planner made it."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.geometry.solids import Box
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.planner import Planner, Tool
from bin_picking.motion.timing.trajectory import Trajectory

# The furthest that a point moves between two checked states. The arm and, in free moves, the tool
# keep more than half of this clear, so nothing can be touched in between.
STEP = 0.006
LINK_RADIUS = 0.1
AT_REST = 0.001  # An arm with this `gap` to a state is in it.
JOINT_SLACK = 1e-4  # Encoders read a joint on its limit as just beyond it.

Span: TypeAlias = tuple[float, float]


def is_safe(planner: Planner, move: Trajectory, tool: Tool) -> bool:
    """Whether the curve that the controller will follow is within limits and free of collision."""
    return is_safe_in_stretches(planner, move, [(tool, None)])


def is_safe_in_stretches(
    planner: Planner, move: Trajectory, stretches: Iterable[tuple[Tool, Span | None]]
) -> bool:
    """The same, with a tool for each span of time. Together they must cover the move."""
    if not np.isfinite([move.positions, move.velocities]).all() or move.velocities[[0, -1]].any():
        return False
    if not (np.diff(move.times) > 0).all() or max(limit_ratios(planner.model, move)) > 1 + 1e-6:
        return False
    return all(_is_clear(planner, move, tool, span) for tool, span in stretches)


def _is_clear(planner: Planner, move: Trajectory, tool: Tool, span: Span | None) -> bool:
    model, spline = planner.model, move.spline()
    times = np.union1d(move.times, (move.times[1:] + move.times[:-1]) / 2)
    times = np.unique(np.clip(times, *span)) if span else times
    states = spline(times)
    if (states < model.lower - JOINT_SLACK).any() or (states > model.upper + JOINT_SLACK).any():
        return False
    return not planner.collides(spline(_even_steps(model, times, states, tool)), tool)


def limit_ratios(model: ArmModel, move: Trajectory) -> tuple[float, float]:
    """The peak velocity and acceleration between the points too, as shares of the limits.

    A jerk past its limit counts as the acceleration that the same slowing would cure.
    """
    cubic, square, linear, _ = move.spline().c
    span = np.diff(move.times)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        crest = np.fmin(np.fmax(-square / (3 * cubic), 0.0), span)
    velocity = np.abs([linear, linear + 2 * square * crest + 3 * cubic * crest**2])
    acceleration = np.abs([2 * square, 2 * square + 6 * cubic * span])
    too_jerky = float(abs(6 * cubic / model.max_jerk).max()) ** (2 / 3)
    return (
        float((velocity / model.max_velocity).max()),
        max(float((acceleration / model.max_acceleration).max()), too_jerky),
    )


def densify(model: ArmModel, corners: Array, tool: Tool) -> Array:
    """States about `STEP` apart on the straight lines between these corners."""
    if len(corners) == 1:
        return corners

    def at(places: Array) -> Array:
        return np.array([np.interp(places, range(len(corners)), joint) for joint in corners.T]).T

    places = np.linspace(0, len(corners) - 1, 8 * (len(corners) - 1) + 1)
    return at(_even_steps(model, places, at(places), tool))


def travel(model: ArmModel, states: Array, tool: Tool) -> Array:
    """A bound on how far any point of the arm or the tool moves from each state to the next."""
    links = model.link_poses(states)
    poses = np.array([links[joint.child] for joint in model.joints] + [links[model.flange_frame]])
    change = np.diff(poses, axis=1)
    radii = [LINK_RADIUS] * len(model.joints) + [_radius(tool)]
    turn = np.linalg.norm(change[..., :3, :3], axis=(-2, -1)) / np.sqrt(2)
    moved = np.linalg.norm(change[..., :3, 3], axis=-1) + np.array(radii)[:, None] * turn
    return np.asarray(moved.max(axis=0))


def gap(model: ArmModel, first: Array, second: Array) -> float:
    """A bound on how far apart the arm's points are in two states."""
    halfway = (first + second) / 2  # So that a whole turn of a joint is not taken for none.
    return float(travel(model, np.array([first, halfway, second]), Tool()).sum())


def _even_steps(model: ArmModel, places: Array, states: Array, tool: Tool) -> Array:
    distance = np.concatenate([[0.0], np.cumsum(travel(model, states, tool))])
    marks = np.linspace(0.0, distance[-1], int(distance[-1] / STEP) + 2)
    return np.asarray(np.interp(marks, distance, places))


def _radius(tool: Tool) -> float:
    reach = 0.0
    for solid in tool.solids + tool.tips:
        size = solid.size if isinstance(solid, Box) else (2 * solid.radius, solid.length)
        reach = max(reach, float(np.linalg.norm(solid.pose[:3, 3]) + np.linalg.norm(size) / 2))
    return reach
