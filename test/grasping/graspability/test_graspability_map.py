"""The bit-packed maps against equations 8 to 14 as the paper writes them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

from bin_picking.geometry.poses import invert, make_pose, transform_points, turn_about_z
from bin_picking.grasping.graspability.maps import find_peaks, graspability_maps
from bin_picking.grasping.graspability.masks import make_masks
from bin_picking.grasping.grippers import load_gripper

GRIPPERS = ["parallel", "vacuum", "three-finger-closing", "three-finger-opening", "jamming"]
SIGMA = 2.0


def overlap(image, mask):
    return np.rint(signal.correlate(image.astype(float), mask.astype(float), "same"))


def plain_graspable(target, obstacles, level, masks, i, k):
    h, tips, palm = level.astype(np.float32)
    w_t, w_c = target >= h, obstacles >= tips  # Equations 8 and 9.
    h_t, h_c = masks.image(masks.contact[i, k]), masks.image(masks.collision[i, k])
    t = overlap(w_t, h_t)  # 10
    c = overlap(w_c, h_c) + overlap(obstacles >= palm, masks.image(masks.palm[i]))  # 11
    return (t >= h_t.sum() if masks.full_contact else t > 0) & (c == 0)  # 13 and 14


def plain_maps(target, obstacles, box, levels, masks):
    maps = []
    for i in range(len(masks.angles)):
        graspable = np.any(
            [
                plain_graspable(target, obstacles, level, masks, i, k)
                for level in levels
                for k in range(masks.contact.shape[1])
            ],
            axis=0,
        )[box[0] : box[2], box[1] : box[3]]
        g = ndimage.gaussian_filter(graspable.astype(float), SIGMA, mode="constant", truncate=2.5)
        maps.append(g * graspable)  # 12
    return np.dstack(maps)


def random_pile(rng, radius, columns):
    shape = (40 + 2 * radius, columns + 2 * radius)
    obstacles, target = np.zeros(shape, "f4"), np.full(shape, -np.inf, "f4")
    for _ in range(6):
        row, column = rng.integers(shape)
        obstacles[row : row + 9, column : column + 14] = rng.uniform(0.005, 0.03)
    obstacles[0:8, 0:8] = 0.15  # Tall enough for the palm.
    y, x = np.ogrid[: shape[0], : shape[1]]
    for column in range(radius + 14, radius + columns, 60):
        distance = np.hypot(y - radius - 20, x - column)
        ring = (distance < 18) & (distance > rng.uniform(0, 8))
        target[ring] = obstacles[ring] = rng.uniform(0.018, 0.022, ring.sum())
    return target, obstacles, np.array([radius, radius, radius + 40, radius + columns])


@pytest.mark.parametrize("name", GRIPPERS)
@pytest.mark.parametrize(("cell", "columns"), [(0.002, 64), (0.0013, 65), (0.0016, 150)])
def test_the_tuned_maps_equal_the_plain_equations(name, cell, columns):
    masks = make_masks(load_gripper(name), cell, 4)
    target, obstacles, box = random_pile(np.random.default_rng(columns), masks.radius, columns)
    levels = np.array([(0.021, 0.017, 0.1), (0.01, 0.004, 0.08), (0.018, 0.025, 0.1)])
    expected = plain_maps(target, obstacles, box, levels, masks)
    maps = graspability_maps(target, obstacles, box, levels, masks, SIGMA)
    assert 0 < np.count_nonzero(expected) < expected.size
    np.testing.assert_array_equal(maps > 0, expected > 0)
    np.testing.assert_allclose(maps, expected, atol=1e-5)


def test_one_opening_and_one_height_give_the_papers_map_with_runs_longer_than_a_word():
    masks = make_masks(load_gripper("parallel"), 0.0003, 8)
    masks = replace(
        masks, contact=masks.contact[:, :1].copy(), collision=masks.collision[:, :1].copy()
    )
    assert (masks.runs[:, 2] - masks.runs[:, 1]).max() > 128
    target, obstacles, box = random_pile(np.random.default_rng(0), masks.radius, 70)
    levels = np.array([(0.018, 0.01, 0.09)])
    expected = plain_maps(target, obstacles, box, levels, masks)
    assert 0 < np.count_nonzero(expected) < expected.size
    maps = graspability_maps(target, obstacles, box, levels, masks, SIGMA)
    np.testing.assert_allclose(maps, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["parallel", "three-finger-closing", "three-finger-opening"])
def test_the_collision_mask_is_the_fingers_cross_section(name):
    gripper, cell = load_gripper(name), 0.00053
    masks = make_masks(gripper, cell, 5)
    opening = gripper.closed_opening if name.endswith("opening") else gripper.max_opening
    y, x = np.mgrid[-masks.radius : masks.radius + 1, -masks.radius : masks.radius + 1] * cell
    cells = np.dstack([x, y, 0 * x])
    assert masks.angles[1] == pytest.approx(2 * np.pi / gripper.symmetry / 5)
    for i, angle in enumerate(masks.angles):
        map_T_grasp = turn_about_z(angle - np.pi / 2) @ make_pose((0, 0, 0.001))
        expected = np.zeros(x.shape, bool)
        for finger in gripper.fingers(opening):
            local = transform_points(invert(map_T_grasp @ finger.pose), cells)
            expected |= (np.abs(local) <= np.array(finger.size) / 2).all(axis=-1)
        np.testing.assert_array_equal(masks.image(masks.collision[i, 0]), expected)


def test_of_two_peaks_the_one_nearest_the_centre_comes_first():
    maps = np.zeros((30, 30, 1), np.float32)
    maps[5, 5], maps[18, 20], maps[15, 15] = 1.0, 0.98, 0.3
    assert find_peaks(maps, maps[..., 0], 15.0, 15.0, 4, 3)[0].tolist() == [18, 20, 0]
