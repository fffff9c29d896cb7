"""What a cup's forest reads of the load and the face, against shapes of known size."""

import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, scan_of

from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.grasping.fitting.fit import Ground
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.recipe_grasps import ModelFreeFinder
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.features.part_body import footings
from bin_picking.prediction.features.suction_surface import FACES, suction_surface_features
from bin_picking.prediction.features.vector import FEATURES, map_rows, reweighed
from bin_picking.prediction.listing import best_grasps
from bin_picking.prediction.ranking import Ranker
from bin_picking.settings.cell import load_cell

CUP = load_gripper("vacuum")
RADIUS, PULL = 0.005, 60e3 * np.pi * 0.005**2


def scene_of(*parts):
    return segment(scan_of([*BIN.solids(), TABLE, *parts]), BIN)


def row_at(scene, xyz, mass=0.0):
    scan = scene.scan
    pixel = scan.camera.project(transform_points(invert(scan.base_T_camera), xyz))
    pose = pose_from_rpy(xyz, (np.pi, 0, 0))
    grasp = Grasp(pose, 0.0, 0.5, tuple(pixel.ravel().round().astype(int)), "test")
    return map_rows(scene, [grasp], CUP, mass)


def measured(*arguments):
    return dict(zip(FEATURES, row_at(*arguments)[0], strict=True))


def test_the_levers_on_a_free_block_are_those_of_its_drawing():
    found = measured(scene_of(block()), (0.01, 0, 0.015), 0.1)
    for name, metres in [("centre", 0.01), ("far_end", 0.04), ("near_end", 0.02), ("along", 0.01)]:
        assert found[f"lever_{name}"] * RADIUS == pytest.approx(metres, abs=0.0012), name
    assert found["lever_under_length"] == found["lever_level_length"] == 0
    assert found["weighed"] == pytest.approx(0.981 / PULL)
    moment = 0.981 * 0.01 / (PULL * RADIUS)
    assert found["weighed_burdened"] == pytest.approx(0.981 / PULL + moment, rel=0.05)


def test_a_neighbour_on_one_end_is_balanced_by_moving_the_cup_towards_it():
    scene = scene_of(block(), block(0.027, 0, (0.012, 0.04, 0.008), z=0.015))
    near, far = (measured(scene, (x, 0, 0.015)) for x in (0.002, -0.012))
    assert near["lever_under_length"] * RADIUS == pytest.approx(0.02, abs=0.004)
    assert far["lever_under_middle"] * RADIUS == pytest.approx(0.033, abs=0.003)
    assert near["lever_burdened"] < 0.4 < 3 < far["lever_burdened"]


def test_a_tilted_solid_has_its_weight_uphill_of_its_top_face():
    pose = pose_from_rpy((0, 0, 0.02), (0, 0.3, 0))
    scene, top = scene_of(Box("slab", pose, (0.04, 0.02, 0.014))), pose @ make_pose((0, 0, 0.007))
    over_the_mass = measured(scene, (0, 0, 0.02 + 0.007 / np.cos(0.3)))
    assert over_the_mass["lever_deep"] < measured(scene, top[:3, 3])["lever_deep"]


def test_a_thin_sheet_has_a_footing_and_a_bulge_of_the_floor_has_little():
    x = (np.arange(81) - 40) * 0.0008
    distance = np.hypot(x, x[:, None])
    sheet, bulge = 0.002 * (distance < 0.015), 0.006 * np.exp(-((distance / 0.025) ** 2))
    found = [
        footings(Ground(z, z, (distance < 0.015).astype(np.int32), 0.0008, 0.0, 0.0, 0.01), 2)[1]
        for z in (sheet, bulge)
    ]
    assert found[0] == pytest.approx(1) and found[1] < 0.25


def test_reweighing_gives_what_measuring_with_that_mass_does():
    scene, point = scene_of(block()), (0.01, 0, 0.015)
    assert reweighed(row_at(scene, point), 0.981 / PULL) == pytest.approx(
        row_at(scene, point, 0.1), rel=1e-5
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_face_is_the_quadric_that_was_drawn(seed):
    rng, cell = np.random.default_rng(seed), 0.0005
    across, along, curvature, turn = rng.uniform((0, 0, 30, 0), (0.2, 0.3, 90, np.pi))
    y, x = (np.mgrid[:61, :61] - 30) * cell
    u, v = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    surface = 0.01 + across * u + along * v - curvature * u**2 / 2
    ground = Ground(surface, surface, 1 + (x > 0.0074), cell, 0.0, 0.0, 0.02)
    pose = pose_from_rpy((0.015, 0.015, 0.01), (np.pi, 0, rng.uniform(0, 6)))
    found = dict(
        zip(FACES, suction_surface_features(ground, pose[None], np.ones(1), CUP)[0], strict=True)
    )
    shape = [found[f"face_inner_{name}"] for name in ("slope", "off_crest", "bend", "other_bend")]
    drawn = np.hypot(across, along), across, curvature * RADIUS / 2, 0
    assert np.multiply(shape, np.tan(CUP.max_tilt)) == pytest.approx(drawn, abs=1e-4)
    assert found["face_to_other"] == pytest.approx(0.0025)


def test_the_recipes_mass_tells_a_part_that_the_cup_can_lift_from_one_that_it_cannot():
    scene, recipe = scene_of(block()), load_cell("scara").recipe()
    light, heavy = (best_grasps(scene, CUP, part_mass=mass).grasps[0].score for mass in (0.02, 0.6))
    assert heavy < 0.3 < 0.95 < light
    assert "40 kg is too heavy" in best_grasps(scene, CUP, part_mass=40).note
    recipe = recipe.model_copy(update={"part_mass": 0.02})
    ranked = Ranker(recipe, CUP).rank(scene, None, ModelFreeFinder(recipe, CUP).find(scene), None)
    assert ranked.grasps[0].probability == light
