from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import trimesh
from trimesh.creation import box, cylinder

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.cad.part_finder import PartFinder
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.files.depth import read_scan
from bin_picking.io.resources import config_dir
from bin_picking.lab.experiments.planting import plant
from bin_picking.lab.experiments.poses import in_piles
from bin_picking.perception.poses.estimation import PoseEstimator
from bin_picking.perception.poses.part_model import PartModel, load_part_model
from bin_picking.perception.scene.segmentation import segment
from bin_picking.perception.views.survey import Survey
from bin_picking.settings.cad import CadConfig
from bin_picking.sim.parts.shapes import triangles_of
from bin_picking.sim.sensors.depth import VGA, DepthSensor

BIN = Bin(make_pose(), (0.2, 0.14, 0.05))
ABOVE = pose_from_rpy((0, 0, 0.5), (np.pi, 0, 0))
ASLANT = pose_from_rpy((0, 0, 0), (np.pi + 0.7, 0, 0)) @ make_pose((0, 0, -0.5))
SIDES = (0.04, 0.025, 0.015)
BOSS = (0.015, 0, 0.0052)


@pytest.fixture(scope="module")
def block():
    return PartModel(box(SIDES))


def lying(x, y, turn=0.0, height=SIDES[2]):
    return pose_from_rpy((x, y, height / 2), (0, 0, turn))


def scan_of(model, poses, seed=0, view=ABOVE, camera=VGA, others=()):
    surfaces = [transform_points(pose, model.mesh.triangles) for pose in poses]
    surfaces += [triangles_of(BIN.solids()), *others]
    depth, _ = DepthSensor(camera).measure(surfaces, view, np.random.default_rng(seed))
    return Scan(depth, camera, view)


def assert_exactly(model, found, truths, metres=0.001, degrees=2):
    assert len(found) == len(truths)
    for truth in truths:
        shift, angle = min(model.symmetries.error(one.base_T_part, truth) for one in found)
        assert shift < metres and np.degrees(angle) < degrees


@pytest.mark.parametrize("family", ["t-forging", "cylinder", "thin-strip"])
def test_the_parts_of_a_pile_are_found(family):
    counts = in_piles(family, 9, [0], tuning=True).counts
    assert counts["found"] == counts["parts"] > 5 and counts["false"] == 0


@pytest.mark.parametrize("bin", [BIN, None])
def test_blocks_seen_only_from_the_top_are_placed_by_their_outlines(block, bin):
    truths = [lying(0.043 * i, 0.028 * j) for i, j in product((-1, 0, 1), repeat=2)]
    assert_exactly(block, PoseEstimator(block).locate(scan_of(block, truths), bin), truths)


def test_two_parts_that_share_one_face_are_told_apart(block):
    truths = [lying(0, 0), lying(0.012, SIDES[1])]
    assert_exactly(block, PoseEstimator(block).locate(scan_of(block, truths), BIN), truths)


def test_a_small_feature_decides_the_flip_of_an_unsound_mesh_far_from_its_origin():
    away = make_pose((0.5, -0.3, 0.2))
    mesh = box(SIDES) + box((0.005, 0.005, 0.004), make_pose((0.012, 0.005, 0.009)))
    faces = mesh.faces[1:].copy()
    faces[::3] = faces[::3, ::-1]
    model = PartModel(trimesh.Trimesh(transform_points(away, mesh.vertices), faces))
    truths = [lying(0.06 * i - 0.06, 0, 2.0 * i) @ np.linalg.inv(away) for i in range(3)]
    assert_exactly(model, PoseEstimator(model).locate(scan_of(model, truths), BIN), truths)


@pytest.fixture(scope="module")
def bossed_disc():
    return PartModel(cylinder(0.025, 0.01) + box((0.008, 0.008, 0.002), make_pose(BOSS)))


def test_a_low_boss_decides_the_turn_and_a_hidden_one_makes_it_ambiguous(bossed_disc):
    shown = [lying(0.06 * i - 0.06, 0.03, 1.9 * i, 0.01) for i in range(3)]
    hidden = pose_from_rpy((0, -0.035, 0.0062), (np.pi, 0, 1.0))
    estimator = PoseEstimator(bossed_disc)
    for seed in (0, 1):  # The second scan recalls the first one's poses.
        found = estimator.locate(scan_of(bossed_disc, [*shown, hidden], seed), BIN)
        clear = [one for one in found if not one.is_ambiguous]
        assert_exactly(bossed_disc, clear, shown, degrees=5)
        (guess,) = [one for one in found if one.is_ambiguous]
        assert guess.base_T_part[:3, 3] == pytest.approx(hidden[:3, 3], abs=0.001)


@pytest.mark.parametrize("x", [0.0, 0.03, -0.05])
def test_an_end_face_that_hides_the_rest_is_never_surely_the_wrong_way_round(x):
    """The clamp is like itself in no turn, but its thick end is a plain rectangle."""
    clamp = load_part_model(config_dir() / "parts" / "clamp.step", None)
    for turn in np.arange(6.0):
        truth = pose_from_rpy((x, 0.01, 0.022), (0, np.pi / 2, turn))
        (found,) = PoseEstimator(clamp).locate(scan_of(clamp, [truth]), BIN)
        assert found.is_ambiguous or clamp.symmetries.error(found.base_T_part, truth)[1] < 0.1


def test_a_further_view_settles_a_guess_for_good(bossed_disc):
    """The disc stands on its rim, with the boss towards the slanting view."""
    side = np.sign(ASLANT[1, 3])
    truth = pose_from_rpy((0, 0, 0.025), (-side * np.pi / 2, 0, 0)) @ lying(0, 0, -side * 2.2, 0)
    behind = pose_from_rpy((0, 0, 0), (0, 0, np.pi)) @ ASLANT
    estimator, answers = PoseEstimator(bossed_disc), []
    for view in (behind, ASLANT, behind):
        answers += estimator.locate(scan_of(bossed_disc, [truth], view=view), BIN)
    assert [one.is_ambiguous for one in answers] == [True, False, False]
    assert_exactly(bossed_disc, answers[-1:], [truth], degrees=5)


def test_a_part_on_a_table_does_not_inherit_the_turn_of_the_one_before(bossed_disc):
    table, side = Bin(make_pose(), (0.2, 0.14, 0.0)), np.sign(ASLANT[1, 3])
    first = pose_from_rpy((0, 0, 0.025), (-side * np.pi / 2, 0, 0)) @ lying(0, 0, -side * 2.2, 0)
    behind = pose_from_rpy((0, 0, 0), (0, 0, np.pi)) @ ASLANT
    estimator = PoseEstimator(bossed_disc)
    scans = [scan_of(bossed_disc, [first], view=view) for view in (ASLANT, behind)]
    scans.insert(1, replace(scans[1], further_look=True))
    answers = [one.is_ambiguous for scan in scans for one in estimator.locate(scan, table)]
    assert answers == [False, False, True]


def test_with_a_target_the_grasps_on_a_guessed_pose_carry_none(bossed_disc, tmp_path):
    bossed_disc.mesh.export(tmp_path / "disc.stl")
    shown = lying(-0.04, 0, height=0.01)
    hidden = pose_from_rpy((0.04, 0, 0.0062), (np.pi, 0, 0))
    scene = segment(scan_of(bossed_disc, [shown, hidden]), BIN, locate=False)
    cad = CadConfig(mesh=str(tmp_path / "disc.stl"), target={"xyz": (0.3, 0.3, 0.1)})
    _, found = PartFinder(cad, load_gripper("vacuum")).find(scene, None)
    verdicts = {(one.base_T_grasp[0, 3] < 0, one.base_T_part is not None) for one in found.grasps}
    assert verdicts == {(True, True), (False, False)}


def test_only_the_parts_that_moved_get_new_poses(block):
    estimator, truths = PoseEstimator(block), [lying(0.06 * i - 0.06, 0, i) for i in range(3)]
    before = estimator.locate(scan_of(block, truths), BIN)
    truths = [truths[0], lying(0.0025, 0, 1), lying(0.05, 0.045)]
    after = estimator.locate(scan_of(block, truths, seed=1), BIN)
    assert_exactly(block, after, truths)
    kept = [
        a for a in after for b in before if np.allclose(a.base_T_part, b.base_T_part, atol=1e-9)
    ]
    assert_exactly(block, kept, truths[:1])
    assert estimator.locate(scan_of(block, [], seed=2), BIN) == []


@pytest.mark.parametrize("slide", [0.0015, 0.004, 0.007])
def test_a_bar_that_slid_along_itself_does_not_keep_its_pose(slide):
    bar = PartModel(box((0.09, 0.012, 0.01)))
    estimator = PoseEstimator(bar)
    for x in (0, slide):
        truths = [lying(x, 0, height=0.01), lying(0, 0.04, height=0.01)]
        assert_exactly(bar, estimator.locate(scan_of(bar, truths, round(1e4 * x)), BIN), truths)


def test_a_part_keeps_its_pose_when_the_camera_moves(block):
    estimator, truths = PoseEstimator(block), [lying(0, 0, 0.4)]
    (before,) = estimator.locate(scan_of(block, truths, view=ASLANT), BIN)
    (after,) = estimator.locate(scan_of(block, truths), BIN)
    assert np.allclose(before.base_T_part, after.base_T_part, atol=1e-9)


def test_the_survey_vouches_for_a_part_that_this_view_hides(block):
    truths, lid = [lying(0, 0, 0.4)], box((0.08, 0.08, 0.002), make_pose((0, 0, 0.1))).triangles
    first, second = (scan_of(block, truths, view=view, others=[lid]) for view in (ASLANT, ABOVE))
    survey = Survey(0, first.points().astype(np.float32), np.eye(4), 0.005, np.zeros((1, 1, 1)))
    for known, expected in ((survey, truths), (None, [])):
        estimator = PoseEstimator(block)
        assert_exactly(block, estimator.locate(first, BIN), truths)
        found = estimator.locate(second, BIN, known)
        assert_exactly(block, found, expected)
        assert all(one.visible < 0.05 for one in found)


def test_lens_distortion_is_undone(block):
    camera, truths = replace(VGA, distortion=(-0.9, 0.2, 0, 0)), [lying(0.06, 0.04, 0.5)]
    view = make_pose((-0.08, -0.04, 0)) @ ABOVE
    scan = scan_of(block, truths, view=view, camera=camera)
    assert_exactly(block, PoseEstimator(block).locate(scan, BIN), truths)


def test_other_things_and_parts_outside_the_bin_give_no_pose(block):
    others = [
        box((0.07, 0.05, 0.015), lying(-0.05, 0)).triangles,
        cylinder(0.014, 0.015, transform=lying(0.04, 0)).triangles,
    ]
    scan = scan_of(block, [lying(0.14, 0)], others=others)
    assert PoseEstimator(block).locate(scan, BIN) == []


@pytest.mark.parametrize("fill", [np.nan, 0.0, 0.5, 60.0])
@pytest.mark.parametrize("bin", [BIN, Bin(make_pose((3, 0, 0)), BIN.size), None])
def test_a_blank_scan_gives_no_pose(block, fill, bin):
    scan = Scan(np.full((480, 640), fill, np.float32), VGA, ABOVE)
    assert PoseEstimator(block).locate(scan, bin) == []


# Primitives fitted to the points that the Object Segmentation Database labels as one object.
@pytest.mark.parametrize(
    "name, label, mesh",
    [
        ("test45", 50, box((0.231, 0.059, 0.146))),
        ("test45", 30, cylinder(0.0515, 0.122, sections=48)),  # In the plane of a box's side.
        ("test55", 20, cylinder(0.099, 0.067, sections=48)),
    ],
)
def test_a_real_object_comes_first_on_a_cluttered_table(shared_data, name, label, mesh):
    from pypcd4 import PointCloud

    path, model = shared_data / "osd" / f"{name}.pcd", PartModel(mesh)
    best = PoseEstimator(model).locate(read_scan(path))[0]
    cloud = PointCloud.from_path(path).numpy(("x", "y", "z", "label"))
    points = transform_points(np.linalg.inv(best.base_T_part), cloud[cloud[:, 3] == label, :3])
    assert model.near_surface(points, 0.005).mean() > 0.9


def test_a_part_is_found_in_a_real_scan_only_once_it_is_planted_there(shared_data):
    model = PartModel(cylinder(0.02, 0.1) + box((0.07, 0.03, 0.03), make_pose((0.035, 0, 0.02))))
    empty = read_scan(shared_data / "osd" / "test61.pcd")
    scan, truth, _ = plant(empty, model, np.random.default_rng(0), 0.7)
    assert_exactly(model, PoseEstimator(model).locate(scan), [truth], 0.006, 6)
    assert PoseEstimator(model).locate(empty) == []
