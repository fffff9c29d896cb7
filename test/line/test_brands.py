"""Each maker's pose, rebuilt from its manual's definition without SciPy."""

import numpy as np
import pytest

from bin_picking.errors import InputError
from bin_picking.geometry.poses import make_pose
from bin_picking.line.brands import BRANDS, numbers_of, pose_of

X, Y, Z = np.eye(3)


def about(axis, angle):
    cross = np.cross(np.eye(3), axis)
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def rebuilt(numbers, brand):
    place, turn = np.array(numbers[:3]), np.array(numbers[3:])
    if brand == "ur":
        return make_pose(place, about(turn / (np.linalg.norm(turn) or 1), np.linalg.norm(turn)))
    if brand == "abb":
        sine = np.linalg.norm(turn[1:])
        return make_pose(place / 1000, about(turn[1:] / (sine or 1), 2 * np.arctan2(sine, turn[0])))
    yaw, pitch, roll = np.radians(turn if brand == "kuka" else turn[::-1])
    return make_pose(place / 1000, about(Z, yaw) @ about(Y, pitch) @ about(X, roll))


@pytest.mark.parametrize("brand", BRANDS)
def test_a_pose_means_the_same_to_the_robot_also_pointing_down_and_at_a_pitch_of_90(brand):
    rng = np.random.default_rng(0)
    for pitch in (0, 0.7, np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-8, np.pi / 2 - 1e-4):
        for roll in (0, 1.1, np.pi, np.pi - 1e-7, 1e-7 - np.pi):
            for yaw in (0, np.pi, *rng.uniform(-3, 3, 3)):
                turn = about(Z, yaw) @ about(Y, pitch) @ about(X, roll)
                pose = make_pose(rng.uniform(-1, 1, 3), turn)
                sent = np.round(numbers_of(pose, brand), 6)
                assert rebuilt(sent, brand) == pytest.approx(pose, abs=1e-5)
                assert pose_of(sent, brand) == pytest.approx(pose, abs=1e-5)


@pytest.mark.parametrize("numbers", [[0] * 6, [0] * 7, [np.nan, 0, 0, 1, 0, 0, 0]])
def test_what_is_no_pose_is_refused(numbers):
    with pytest.raises(InputError):
        pose_of(numbers, "abb")
