"""The features against box-by-box counts in NumPy, and on scenes whose answers are plain."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper, load_gripper
from bin_picking.perception.scene.example import example_scan
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.scene.segmentation import segment
from bin_picking.perception.views.occupancy import survey_of
from bin_picking.perception.views.survey import FREE, OCCLUDED, Survey
from bin_picking.prediction.features.finger_landing import LANDINGS
from bin_picking.prediction.features.vector import FEATURES, describe

HANDS = ["parallel", "three-finger-closing", "three-finger-opening", "vacuum", "jamming"]
MARGIN = 0.002
NO_BIN = Scene(example_scan()[0], Status.OK)
DOWN = pose_from_rpy((0, 0, 0), (np.pi, 0, 0))


def survey(points, states=None, base_T_grid=None, cell=0.005):
    states = np.zeros((1, 1, 1), np.uint8) if states is None else states
    grid = np.eye(4) if base_T_grid is None else base_T_grid
    return Survey(0, np.asarray(points, np.float32).reshape(-1, 3), grid, cell, states)


def random_grasp(gripper, rng):
    pose = make_pose(rng.normal(0, 0.01, 3), Rotation.random(random_state=rng).as_matrix())
    has_fingers = isinstance(gripper, FingerGripper)
    opening = rng.uniform(0.02, 0.035) if has_fingers else 0.0
    return Grasp(pose, opening, 0.5, (0, 0), "test")


def depths_in_sweep(gripper, grasp, local, closing):
    """Each point's d, or infinity outside the swept volume, from the gripper's own solids."""
    above = -local[:, 2] > -MARGIN
    if not isinstance(gripper, FingerGripper):
        d = gripper.pad_diameter / 2 + MARGIN - np.hypot(local[:, 0], local[:, 1])
        return np.where(above & (d > 0), d, np.inf)
    spreads = gripper.type == "three_finger_opening"
    last = gripper.max_opening if spreads else gripper.closed_opening
    beside = -local[:, 2] < gripper.finger_length + MARGIN
    travel = closing * beside * abs(grasp.opening - last) / 2
    fingers = gripper.fingers(grasp.opening)
    nearest = np.argmax([local @ finger.pose[:3, 1] for finger in fingers], axis=0)
    depths = np.full(len(local), np.inf)
    for index, finger in enumerate(fingers):
        x, y, _ = transform_points(invert(finger.pose), local).T
        d = (y if spreads else -y) + finger.size[1] / 2 + MARGIN
        inside = (abs(x) < finger.size[0] / 2 + MARGIN) & above & (nearest == index)
        inside &= (d > 0) & (d < finger.size[1] + 2 * MARGIN + travel)
        depths[inside] = d[inside]
    return depths


@pytest.mark.parametrize("hand", HANDS)
def test_the_bins_count_the_points_in_the_swept_volume(hand):
    gripper, rng = load_gripper(hand), np.random.default_rng(1)
    seen = survey(rng.uniform(-0.12, 0.12, (60_000, 3)))
    grasps = [random_grasp(gripper, rng) for _ in range(8)]
    for grasp, row in zip(grasps, describe(NO_BIN, seen, grasps, gripper), strict=True):
        local = transform_points(invert(grasp.base_T_grasp), seen.points)
        d = depths_in_sweep(gripper, grasp, local, closing=True)
        edges = [0, 0.01, 0.02, 0.03, 0.04, 10]
        expected = np.histogram2d(np.minimum(d, 99), MARGIN - local[:, 2], (edges, edges))[0]
        assert expected.sum() > 20
        assert np.array_equal(row[:25].reshape(5, 5), expected)


@pytest.mark.parametrize(("hand", "cell"), [*product(HANDS, (0.005, 0.01))])
def test_occluded_cells_count_only_on_the_approach_and_by_volume(hand, cell):
    gripper, rng = load_gripper(hand), np.random.default_rng(2)
    states = rng.choice([FREE, OCCLUDED], (30, 30, 30)).astype(np.uint8)
    seen = survey([], states, make_pose(np.full(3, -15 * cell)), cell)
    grasps = [random_grasp(gripper, rng) for _ in range(5)]
    for grasp, row in zip(grasps, describe(NO_BIN, seen, grasps, gripper), strict=True):
        local = transform_points(invert(grasp.base_T_grasp), seen.centres(OCCLUDED))
        entered = np.isfinite(depths_in_sweep(gripper, grasp, local, closing=False)).sum()
        assert row[FEATURES.index("occluded_cells")] == entered * (cell / 0.005) ** 3 > 0


def top_face(x, y, height):
    return [(a, b, height) for a in np.arange(*x, 0.001) for b in np.arange(*y, 0.001)]


class Slab:
    """Stands for a part's model: a 40 by 20 mm face, 10 mm over its origin."""

    class mesh:
        bounds = np.array([(-0.02, -0.01, 0), (0.02, 0.01, 0.01)])

    def near_surface(self, points, within):
        return (abs(points - (0, 0, 0.01)) < np.add((0.02, 0.01, 0), within)).all(axis=1)


def named(row):
    return dict(zip(FEATURES, row.tolist(), strict=True))


def test_a_neighbour_under_one_finger_is_measured_and_the_target_is_not_counted():
    gripper = load_gripper("parallel")
    target = top_face((-0.02, 0.0205), (-0.01, 0.0105), 0.01)
    neighbour = top_face((-0.01, 0.0105), (0.019, 0.04), 0.007)  # The finger spans 15 to 20 mm.
    grasp = Grasp(make_pose((0, 0, 0.002)) @ DOWN, 0.03, 1, (0, 0), "cad", base_T_part=np.eye(4))
    alone = describe(NO_BIN, survey(target), [grasp], gripper, Slab())[0]
    assert not alone[:25].any()
    assert named(alone)["most_grip_left"] == pytest.approx(0.008, abs=1e-5)

    row = named(describe(NO_BIN, survey(target + neighbour), [grasp], gripper, Slab())[0])
    expected = {
        "most_landing": 0.005,
        "most_overlap": 0.001,
        "most_grip_left": 0.003,
        "most_target_gap": 0.005,
        "target_length": 0.04,
        "target_breadth": 0.02,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    assert row["least_landing"] < 0 and row["most_landing_firm"] < 0 and row["most_pinched"] == 0


@pytest.mark.parametrize("hand", HANDS)
def test_features_do_not_depend_on_the_base_frame_or_on_which_finger_is_which(hand):
    gripper, rng = load_gripper(hand), np.random.default_rng(3)
    points, grasp = rng.uniform(-0.05, 0.05, (3000, 3)), random_grasp(gripper, rng)
    bin = Bin(make_pose((0, 0, -0.05)), (0.1, 0.12, 0.1))
    before = describe(replace(NO_BIN, bin=bin), survey(points), [grasp], gripper)
    move = pose_from_rpy((0.3, -0.2, 0.1), (0.4, 1.0, -2.0))
    turn = pose_from_rpy((0, 0, 0), (0, 0, 2 * np.pi / (gripper.symmetry or 5)))
    after = describe(
        replace(NO_BIN, bin=replace(bin, base_T_bin=move @ bin.base_T_bin)),
        survey(transform_points(move, points)),
        [replace(grasp, base_T_grasp=move @ grasp.base_T_grasp @ turn)],
        gripper,
    )
    # These are weighted counts, and too large for float32 to hold to 1e-5.
    crests = FEATURES.index(LANDINGS[0])
    assert after[:, :crests] == pytest.approx(before[:, :crests], abs=1e-5)
    assert after[:, crests:] == pytest.approx(before[:, crests:], abs=1e-5, rel=1e-4)


def test_without_cad_the_target_is_the_surface_at_the_grasps_pixel():
    scan, bin = example_scan()
    scan.depth[80:160, 150:200] = 0.485
    scene, gripper = segment(scan, bin, locate=False), load_gripper("vacuum")
    points = scan.camera.unproject(scan.depth)
    grasps = [
        Grasp(make_pose(points[120, u]), 0, 1, (pixel, 120), "test")
        for u, pixel in ((110, 110), (175, 175), (110, 110), (110, 175))
    ]
    low, high, again, aimed_elsewhere = describe(scene, survey_of(scene), grasps, gripper)
    assert not low[:25].any() and not high[:25].any()
    assert np.array_equal(low, again)
    assert named(low)["target_held"] == pytest.approx(np.pi * 0.005**2, rel=0.2)
    assert named(high)["target_held_height"] == pytest.approx(0, abs=1e-4)
    assert aimed_elsewhere[:25].sum() == pytest.approx(np.pi * 7**2 / 1.5**2, rel=0.15)


@pytest.mark.parametrize("past_crest", [0.001, 0.0035, -0.0025])
def test_the_slope_on_which_a_finger_lands_is_the_cylinder_s(past_crest):
    """The neighbour lies along x, with its crest `past_crest` behind the finger's back."""
    hand, radius, opening = load_gripper("parallel"), 0.008, 0.02
    crest = opening / 2 + hand.finger_thickness + past_crest
    x, y = np.mgrid[-0.02:0.02:0.0015, -0.0072:0.0073:0.0006].reshape(2, -1)
    points = np.column_stack([x, y + crest, radius + np.sqrt(radius**2 - y**2)])
    row = describe(NO_BIN, survey(points), [Grasp(DOWN, opening, 0.5, (0, 0), "test")], hand)[0]
    found = dict(zip(FEATURES, row, strict=True))
    off = max(past_crest, 0)
    assert found["least_crest_slope"] == pytest.approx(off / np.sqrt(radius**2 - off**2), abs=0.1)
    assert found["most_crest_slope"] == 2  # The other finger lands on nothing.
    row_of_points = hand.finger_width / 0.0015
    assert (found["most_crest_within_0_1"] > row_of_points) == (past_crest < 0.002)


@pytest.mark.parametrize(("edge", "landing"), [(0.012, 0.0), (0.009, 0.01)])
def test_a_finger_may_slide_off_a_neighbour_as_it_closes(edge, landing):
    """The finger spans 10 to 15 mm from the middle when open, and 6 to 11 mm when closed."""
    x, y = np.mgrid[-0.02:0.02:0.0015, edge:0.03:0.001].reshape(2, -1)
    grasp = Grasp(DOWN, 0.02, 0.5, (0, 0), "test", width=0.012)
    points = np.column_stack([x, y, np.full(len(x), 0.01)])
    row = describe(NO_BIN, survey(points), [grasp], load_gripper("parallel"))[0]
    found = dict(zip(FEATURES, row, strict=True))
    assert found["most_landing"] == pytest.approx(0.01)
    assert found["most_crest_closed_landing"] == pytest.approx(landing)
    assert found["most_crest_closed_overlap"] == pytest.approx(0.011 - edge, abs=1e-6)
