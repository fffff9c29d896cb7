"""The quickest way along a curved path, within the joints' limits and the flange's.

Every limit is linear in the path's acceleration and its squared speed, so one pass backwards finds
the speeds from which the arm can still stop, and one forwards the quickest of them.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.verification import limit_ratios
from bin_picking.motion.timing.segments import GENTLE_SPEED, RAMP_TIME, limit_tool_acceleration
from bin_picking.motion.timing.trajectory import Trajectory

_STEPS = 160
_TICK = 0.002
_SAMPLE_TIME = 0.01  # With fewer points, the controller's curve would overshoot each ramp.
_RESERVE = 0.97  # Of each acceleration limit, for what smoothing and sampling add.
_TURN_RADIUS = 0.05  # Makes a length of the joints' turns, so that a mere spin has one too.
_SIDES = (np.arange(10) + 0.5) * math.pi / 10  # Of a polygon within the flange's round limit.


def time_path(
    model: ArmModel, states: Array, gentle: tuple[float, float], tool_acceleration: float | None
) -> tuple[Trajectory, Array]:
    """The move from rest to rest through `states`, and when it passes each of them.

    It is slow for the `gentle` distances from its start and its end.
    """
    points = model.flange_pose(states)[:, :3, 3]
    steps = np.linalg.norm(np.diff(np.hstack([points, _TURN_RADIUS * states]), axis=0), axis=1)
    knots = np.concatenate([[0.0], np.cumsum(steps)])
    path, flange = CubicSpline(knots, states), CubicSpline(knots, points)
    grid = np.linspace(0.0, knots[-1], _STEPS + 1)
    # Through the grid's own places, so that no bend can hide between two of them.
    path, flange = CubicSpline(grid, path(grid)), CubicSpline(grid, flange(grid))

    slope, bend = path(grid, 1), path(grid, 2)
    fastest = 1 / ((slope / model.max_velocity) ** 2).max(axis=1)
    slope, bend = slope / model.max_acceleration, bend / model.max_acceleration
    heading = flange(grid, 1)
    pace = np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-6)
    if tool_acceleration:
        along = (flange(grid, 2) * heading).sum(axis=1, keepdims=True) / pace
        across = np.linalg.norm(np.cross(flange(grid, 2), heading), axis=1, keepdims=True) / pace
        limit = tool_acceleration * math.cos(_SIDES[0])
        slope = np.hstack([slope, pace * np.cos(_SIDES) / limit])
        bend = np.hstack([bend, (along * np.cos(_SIDES) + across * np.sin(_SIDES)) / limit])
    gone = (np.cumsum(pace) - pace[0]) * grid[1]
    is_gentle = (gone < gentle[0]) | (gone[-1] - gone < gentle[1])
    fastest[is_gentle] = np.minimum(fastest, (GENTLE_SPEED / pace[:, 0]) ** 2)[is_gentle]

    rates = np.sqrt(_squared_speeds(slope / _RESERVE, bend / _RESERVE, fastest, grid[1]))
    passing = np.concatenate([[0.0], np.cumsum(2 * grid[1] / (rates[1:] + rates[:-1]))])
    ticks = np.minimum(np.arange(0.0, passing[-1] + _TICK, _TICK), passing[-1])
    move = _smoothed(model, path(CubicHermiteSpline(passing, grid, rates)(ticks)))
    unslowed = move.duration
    too_fast, too_sharp = limit_ratios(model, move)
    move = move.at_speed(1 / max(1.0, too_fast, math.sqrt(too_sharp)))
    if tool_acceleration:
        move = limit_tool_acceleration(model, move, tool_acceleration)
    times = np.interp(knots, grid, passing) + RAMP_TIME / 2
    times[[0, -1]] = 0.0, unslowed
    return move, times * move.duration / unslowed


def warm_up() -> None:
    """Load or compile the Numba code now, so that the first plan does not wait for it."""
    _squared_speeds(np.ones((3, 1)), np.ones((3, 1)), np.ones(3), 1.0)


def _squared_speeds(a: Array, b: Array, fastest: Array, step: float) -> Array:
    """The greatest x at each place, such that |a·u + b·x| ≤ 1, where u is half of x's slope."""
    # Each step must keep the limits at its far end too.
    far_a, far_b = (np.vstack([rows[1:], rows[-1:]]) for rows in (a, b))
    a, b = np.hstack([a, far_a + 2 * step * far_b]), np.hstack([b, far_b])
    b, a = np.where(a < 0, -b, b), np.maximum(abs(a), 1e-9)
    return _within_limits(a, b, fastest, step)


@kernel
def _within_limits(a: Array, b: Array, fastest: Array, step: float) -> Array:
    """The same, for a positive `a`, with each step's limits in its own row."""
    (places, limits), x = a.shape, np.zeros(len(a))
    for i in range(places - 2, 0, -1):
        clash, stoppable = 1e-9, fastest[i]
        for j in range(limits):
            # Above 1 / clash, two limits ask for different accelerations.
            for k in range(j):
                clash = max(clash, abs(a[i, j] * b[i, k] - a[i, k] * b[i, j]) / (a[i, j] + a[i, k]))
            braking = max(a[i, j] - 2 * step * b[i, j], 1e-12)
            stoppable = min(stoppable, (a[i, j] * x[i + 1] + 2 * step) / braking)
        x[i] = min(stoppable, 1 / clash)
    for i in range(places - 2):
        gain = np.inf
        for j in range(limits):
            gain = min(gain, (1 - b[i, j] * x[i]) / a[i, j])
        x[i + 1] = min(x[i + 1], max(x[i] + 2 * step * gain, x[i] / 4))
    return x


def _smoothed(model: ArmModel, states: Array) -> Trajectory:
    """From states a tick apart. A moving average bounds the jerk, and can only lower the peaks."""
    window = round(RAMP_TIME / _TICK)
    padded = np.pad(states, ((window, window), (0, 0)), mode="edge")
    positions = sliding_window_view(padded, window, axis=0).mean(axis=-1)
    velocities = np.gradient(positions, _TICK, axis=0)
    velocities[[0, -1]] = 0.0  # Controllers refuse a goal that ends at any speed.
    count = math.ceil(len(positions) * _TICK / _SAMPLE_TIME) + 1
    kept = np.linspace(0, len(positions) - 1, count).round().astype(int)
    return Trajectory(model.joint_names, kept * _TICK, positions[kept], velocities[kept])
