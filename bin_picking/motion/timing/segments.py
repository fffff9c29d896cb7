"""Timing a path within the joints' limits.

Ruckig gives a jerk-limited profile for the distance along the path, so the arm stays exactly on
the path that was checked.
"""

import math
from functools import reduce
from itertools import pairwise

import numpy as np
import ruckig
from scipy.interpolate import CubicSpline

from bin_picking.geometry.poses import Array
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.verification import limit_ratios
from bin_picking.motion.timing.trajectory import Trajectory

SAMPLE_TIME = 0.02
RAMP_TIME = 0.04  # From no acceleration to the full one.
GENTLE_DISTANCE = 0.012
GENTLE_SPEED = 0.08
_INSTANT = 1e-4  # Seconds, for a derivative.


def time_corners(model: ArmModel, corners: Array) -> Trajectory:
    """Straight lines in joint space, with a halt at each corner."""
    legs = [_time(model, CubicSpline((0.0, 1.0), leg), 0.0) for leg in pairwise(corners)]
    return reduce(Trajectory.then, legs)


def time_line(model: ArmModel, states: Array, length: float) -> Trajectory:
    """Through states evenly spaced on a line of this length, with a gentle end."""
    path = CubicSpline(np.linspace(0.0, length, len(states)), states)
    return _time(model, path, GENTLE_DISTANCE)


def limit_tool_acceleration(model: ArmModel, move: Trajectory, limit: float) -> Trajectory:
    """The move, slowed if the flange would accelerate by more than `limit`."""
    points = model.flange_pose(move.positions)[:, :3, 3]
    acceleration = np.gradient(np.gradient(points, move.times, axis=0), move.times, axis=0)
    peak = np.linalg.norm(acceleration, axis=1).max()
    return move.at_speed(math.sqrt(limit / max(peak, limit)))


def limit_tool_speed(model: ArmModel, move: Trajectory, limit: float) -> Trajectory:
    """The move, slowed wherever the flange would go faster than `limit`."""
    points, steps = model.flange_pose(move.positions)[:, :3, 3], np.diff(move.times)
    stretch = np.maximum(np.linalg.norm(np.diff(points, axis=0), axis=1) / steps / limit, 1.0)
    times = np.append(0.0, np.cumsum(steps * stretch))
    ahead = model.flange_pose(move.positions + _INSTANT * move.velocities)[:, :3, 3]
    excess = np.maximum(np.linalg.norm(ahead - points, axis=1) / _INSTANT / limit, 1.0)
    return Trajectory(move.joint_names, times, move.positions, move.velocities / excess[:, None])


def _time(model: ArmModel, path: CubicSpline, gentle: float) -> Trajectory:
    length = path.x[-1]
    # The floor keeps the limits finite when the path has next to no length.
    slope = np.maximum(np.abs(path(path.x, 1)).max(axis=0), 1e-3)
    speed, acceleration = min(model.max_velocity / slope), min(model.max_acceleration / slope)
    slow = min(speed, GENTLE_SPEED)
    if gentle == 0 or length < 2 * gentle:
        sections = [_profile((0, 0), (length, 0), slow if gentle else speed, acceleration)]
    else:
        slow = min(slow, math.sqrt(acceleration * gentle) / 2)  # It must be able to stop in time.
        middle = (length - gentle, slow)
        sections = [
            _profile((0, 0), middle, speed, acceleration),
            _profile(middle, (length, 0), slow, acceleration),
        ]

    duration, first = sum(section.duration for section in sections), sections[0].duration
    times = np.linspace(0.0, duration, max(math.ceil(duration / SAMPLE_TIME), 4) + 1)
    samples = [
        sections[0].at_time(time) if time <= first else sections[-1].at_time(time - first)
        for time in times
    ]
    distance, rate, _ = np.array(samples)[..., 0].T
    distance[-1], rate[-1] = length, 0.0  # Controllers refuse a goal that ends at any speed.
    move = Trajectory(model.joint_names, times, path(distance), path(distance, 1) * rate[:, None])

    # The path's curvature and the controller's interpolation both add a little.
    too_fast, too_sharp = limit_ratios(model, move)
    return move.at_speed(1 / max(1.0, too_fast, math.sqrt(too_sharp)))


def _profile(
    start: tuple[float, float], end: tuple[float, float], speed: float, acceleration: float
) -> ruckig.Trajectory:
    """The quickest motion between two pairs of distance and rate."""
    request, profile = ruckig.InputParameter(1), ruckig.Trajectory(1)
    request.current_position, request.current_velocity = [start[0]], [start[1]]
    request.target_position, request.target_velocity = [end[0]], [end[1]]
    request.max_velocity, request.max_acceleration = [speed], [acceleration]
    request.max_jerk = [acceleration / RAMP_TIME]
    ruckig.Ruckig(1).calculate(request, profile)
    return profile
