"""The steps of the planar method, and its tilted and rim grasps."""

from dataclasses import replace

import numpy as np
import pytest
from box_scenes import BIN, CAMERA, TABLE, block, scan_of

from bin_picking.geometry.poses import pose_from_rpy, turn_about_z
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.grasping.planar.dense_depth import dense_depth
from bin_picking.grasping.planar.gradients import relief_of
from bin_picking.grasping.planar.pairs import Spacing, sample_pairs
from bin_picking.grasping.planar.slices import (
    DEPTH,
    DIRECTIONS,
    FIELDS,
    FIRST,
    MERIT,
    SECOND,
    SLICE,
    SPREAD,
    WEIGHTS,
    Limits,
    planar_grasps,
)
from bin_picking.perception.scene.segmentation import segment

FINGERS = load_gripper("parallel")
LIMITS = Limits(0.01, 0.08, 0.02, 0.05, 0.001)


def grasps_on(parts, top=20):
    scene = segment(scan_of([*BIN.solids(), TABLE, *parts]), BIN, locate=False)
    return find_grasps(scene, FINGERS, "planar", top).grasps


def test_a_hole_takes_the_bank_that_it_looks_like_and_otherwise_the_farther():
    truth = np.full((480, 640), 0.5, np.float32)
    truth[:, :300] = 0.45
    scan = Scan(truth + np.random.default_rng(0).normal(0, 3e-4, truth.shape).astype("f4"), CAMERA)
    scan.depth[:, 290:310] = np.nan
    guided = dense_depth(
        replace(scan, intensity=np.where(truth < 0.5, 200, 80).astype("u1")), 0.002
    )
    assert abs(guided - truth).max() < 0.002 and (guided - truth)[:, :280].std() < 1.5e-4
    assert dense_depth(scan, 0.002)[:, 290:310] == pytest.approx(0.5, abs=0.002)


def test_smoothing_keeps_a_faint_step_that_the_intensity_shows():
    depth = np.full((480, 640), 0.5, np.float32)
    depth[:, :300] -= 0.001
    scan = Scan(depth, CAMERA, intensity=np.where(depth < 0.5, 200, 80).astype("u1"))
    assert abs(dense_depth(scan, 0.002) - depth).max() < 1e-6
    assert abs(dense_depth(replace(scan, intensity=None), 0.002) - depth).max() > 3e-4


def slices_of_a_bar(cells, height, direction):
    heights = np.zeros((160, 160), np.float32)
    heights[60 : 60 + cells, 20:140] = height
    relief = relief_of(heights, (heights > 0).astype(np.int32), 0.001)
    return planar_grasps(relief, LIMITS, *direction, 2)


@pytest.mark.parametrize(
    ("direction", "stretch"), [((1, 0), 1), ((1, 1), 2**0.5), ((1, -1), 2**0.5)]
)
def test_a_slice_across_a_bar_has_the_three_features(direction, stretch):
    assert direction in DIRECTIONS
    grasps = slices_of_a_bar(16, 0.03, direction)
    middle = grasps[len(grasps) // 2]
    spread = 0.016 * stretch
    assert (middle[DEPTH], middle[SPREAD]) == pytest.approx((0.01, spread), abs=6e-4)
    features = (1 / stretch, 1, min(spread / 0.02, 0.02 / spread))
    assert middle[MERIT] == pytest.approx(np.dot(WEIGHTS, features), abs=0.01)


def test_a_slice_wider_than_the_stroke_has_no_merit():
    grasps = slices_of_a_bar(56, 0.03, (1, 0))
    assert len(grasps) and not grasps[:, MERIT].any()


def row_of_slices(count=21):
    grasps = np.zeros((count, FIELDS))
    grasps[:, SLICE] = np.arange(count)
    grasps[:, FIRST] = grasps[:, SECOND] = 0.002 * np.arange(count)
    grasps[:, [SECOND + 1, SPREAD, DEPTH, MERIT]] = 0.02, 0.02, 0.01, 1.0
    return grasps


def scores_of(grasps):
    spacing, rng = Spacing(0.002, 6, 7, 0.003), np.random.default_rng(0)
    found = [sample_pairs(grasps, spacing, 99, rng) for _ in range(6)]
    return {tuple(pair): score for rows in found for pair, score in zip(*rows, strict=True)}


def test_the_outer_slices_draw_the_best_pair_to_the_middle():
    scores = scores_of(row_of_slices())
    assert max(scores, key=scores.get) == (7, 13)
    assert (scores[7, 13], scores[0, 6]) == pytest.approx((1.0, 0.7))


def test_an_inner_slice_is_discounted_by_its_distance_and_can_forbid_the_pair():
    grasps = row_of_slices()
    grasps[10, [FIRST + 1, SECOND + 1]] += 0.003
    assert scores_of(grasps)[7, 13] == pytest.approx(0.7 * 6.5 / 7 + 0.3)
    grasps[10, MERIT] = 0
    assert not any(first < 10 < second for first, second in scores_of(grasps))


@pytest.mark.parametrize("rpy", [(0, 0.4, 0.3), (0, -0.3, 2.0)])
def test_a_leaning_bar_is_approached_square_on_and_also_from_above(rpy):
    bar = Box("bar", pose_from_rpy((0, 0, 0.022), rpy), (0.07, 0.016, 0.016))
    grasps = grasps_on([bar], top=6)
    approaches = np.array([grasp.base_T_grasp[:3, 2] for grasp in grasps])
    assert (approaches @ -bar.pose[:3, 2]).max() > np.cos(0.07)
    assert np.count_nonzero(approaches[:, 2] < -1 + 1e-9) >= 3
    assert all(abs(grasp.base_T_grasp[:3, 1] @ bar.pose[:3, 1]) > 0.97 for grasp in grasps)


def test_a_box_too_wide_for_the_hand_is_pinched_by_its_rim():
    wall = block(0, 0.035, (0.073, 0.003, 0.03))
    walls = [replace(wall, pose=turn_about_z(0.3 + k * np.pi / 2) @ wall.pose) for k in range(4)]
    grasp = grasps_on(walls)[0]
    closing, position = grasp.base_T_grasp[:3, 1], grasp.base_T_grasp[:3, 3]
    assert abs(closing[:2] @ position[:2]) == pytest.approx(0.035, abs=0.003)
    assert grasp.width < 0.006 and position[2] < 0.02
