import numpy as np
import pytest

from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.timing.segments import (
    GENTLE_DISTANCE,
    GENTLE_SPEED,
    limit_tool_acceleration,
    time_corners,
    time_line,
)


def finely(move):
    times = np.linspace(0, move.duration, 4000)
    return move.spline()(times), times[1]


@pytest.mark.parametrize("scale", [0, 1e-9, 1e-4, 0.02, 1])
def test_any_path_is_timed_within_limits_and_as_a_controller_demands(cell, scale):
    model, rng = ArmModel(cell.arm), np.random.default_rng(1)
    for _ in range(10):
        corners = scale * rng.uniform(model.lower, model.upper, (3, len(model.lower)))
        move = time_corners(model, corners)
        assert move.times[0] == 0 and (np.diff(np.round(move.times, 9)) > 0).all()
        assert not move.velocities[[0, -1]].any()
        np.testing.assert_allclose(move.positions[[0, -1]], corners[[0, -1]], atol=1e-12)
        states, step = finely(move)
        assert (np.abs(np.diff(states, axis=0)) / step <= 1.001 * model.max_velocity).all()
        assert (np.abs(np.diff(states, 2, 0)) / step**2 <= 1.001 * model.max_acceleration).all()


def test_a_move_takes_little_longer_than_a_trapezoid(cell):
    model = ArmModel(cell.arm)
    goal = model.home + np.eye(len(model.home))[0] * -1.0
    speed, acceleration = model.max_velocity[0], model.max_acceleration[0]
    peak = min(speed, np.sqrt(acceleration))
    quickest = 1 / peak + peak / acceleration
    assert quickest < time_corners(model, np.array([model.home, goal])).duration < 1.15 * quickest


@pytest.mark.parametrize("length", [0.005, 0.024, 0.03, 0.2])
def test_a_line_ends_gently(cell, length):
    model = ArmModel(cell.arm)
    states = np.zeros((5, len(model.home)))
    states[:, 2] = np.linspace(0, -length, 5)
    positions, step = finely(time_line(model, states, length))
    near_the_end = positions[1:, 2] < GENTLE_DISTANCE * 0.9 - length
    assert np.abs(np.diff(positions[:, 2]) / step)[near_the_end].max() < 1.1 * GENTLE_SPEED
    assert positions[:, 2].min() > -length - 1e-6


def test_a_carry_is_slowed_to_the_limit_along_the_same_curve(cell):
    model = ArmModel(cell.arm)
    move = time_corners(model, np.array([model.home, model.home + np.eye(len(model.home))[0]]))
    positions, step = finely(limit_tool_acceleration(model, move, 1.0))
    np.testing.assert_allclose(positions, finely(move)[0], atol=1e-9)
    points = model.flange_pose(positions[::200])[:, :3, 3]
    peak = np.linalg.norm(np.diff(points, 2, 0), axis=1).max() / (200 * step) ** 2
    assert 0.8 < peak < 1.05
