from itertools import product

import numpy as np
import pytest

from bin_picking.geometry.poses import pose_from_rpy, transform_points
from bin_picking.motion.backends.embedded.bounds import near_pairs, placed_bounds


def scattered(rng, states, shapes):
    own = np.sort(rng.uniform(-0.2, 0.2, (shapes, 2, 3)), axis=1)
    poses = [
        pose_from_rpy(*rng.uniform(-1, 1, (2, 3)) * [[0.2], [3]]) for _ in range(states * shapes)
    ]
    return own, np.reshape(poses, (states, shapes, 4, 4))


@pytest.mark.parametrize("seed", range(3))
def test_a_placed_bound_just_holds_the_corners_of_its_box(seed):
    own, poses = scattered(np.random.default_rng(seed), 4, 3)
    bounds = placed_bounds(own, poses)
    for state, shape in np.ndindex(4, 3):
        corners = transform_points(poses[state, shape], list(product(*own[shape].T)))
        np.testing.assert_allclose(bounds[state, shape], [corners.min(0), corners.max(0)])


@pytest.mark.parametrize("states_of_the_second", [1, 6])
def test_the_near_pairs_are_those_that_a_search_of_all_finds(states_of_the_second):
    rng = np.random.default_rng(states_of_the_second)
    first = placed_bounds(*scattered(rng, 6, 4))
    second = placed_bounds(*scattered(rng, states_of_the_second, 5))
    margins = rng.choice([-1.0, 0.0, 0.05], (4, 5))
    one, other = first[:, :, None], second[:, None]
    apart = np.maximum(one[..., 0, :] - other[..., 1, :], other[..., 0, :] - one[..., 1, :])
    expected = np.argwhere((apart.max(axis=-1) <= margins) & (margins >= 0))
    assert 5 < len(expected) < 100
    assert sorted(near_pairs(first, second, margins)) == list(map(tuple, expected))
