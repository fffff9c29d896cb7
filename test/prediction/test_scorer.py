"""The features read from the height map, boosted forests, and `auto`'s ranking."""

from dataclasses import replace

import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, scan_of
from scipy.special import expit

from bin_picking.geometry.poses import invert, pose_from_rpy, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.recipe_grasps import ModelFreeFinder
from bin_picking.lab.training.forests import GENERAL, REFINED, Attempts, fit
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction import scorer
from bin_picking.prediction.features.height_map import MAP_FEATURES, describe_on_map
from bin_picking.prediction.features.vector import FEATURES
from bin_picking.prediction.forest import Forest, load_forest
from bin_picking.prediction.listing import best_grasps
from bin_picking.prediction.ranking import Ranker
from bin_picking.prediction.scorer import shipped_forest
from bin_picking.settings.cell import load_cell

FINGERS, CUP = load_gripper("parallel"), load_gripper("vacuum")


def scene_of(*parts):
    return segment(scan_of([*BIN.solids(), TABLE, *parts]), BIN)


def measured(scene, hand, xyz, yaw=0.0, top=0.015):
    """The features of an upright grasp, by name."""
    scan = scene.scan
    pixel = scan.camera.project(transform_points(invert(scan.base_T_camera), (*xyz[:2], top)))
    pose = pose_from_rpy(xyz, (np.pi, 0, yaw))
    grasp = Grasp(
        pose, 0.04 * bool(hand.symmetry), 0.5, tuple(pixel.ravel().round().astype(int)), "test"
    )
    return dict(zip(MAP_FEATURES, describe_on_map(scene, [grasp], hand)[0], strict=True))


def test_a_pinch_on_a_block_measures_as_the_block_was_made():
    found = measured(scene_of(block()), FINGERS, (0.01, 0, 0.005), yaw=0.3)
    for name, value in [
        ("pinch_least_bite", 0.01),
        ("pinch_least_over_ground", 0.005),
        ("region_aside", 0.01 * np.cos(0.3)),
    ]:
        assert found[name] == pytest.approx(value, abs=0.001), name
    assert found["pinch_turn"] == pytest.approx(0.3, abs=0.1) and found["pinch_wedge"] < 0.15
    assert (found["region_length"], found["region_breadth"]) == pytest.approx(
        (0.06, 0.02), abs=3e-3
    )
    assert (found["pinch_second_area"], found["region_covered"]) == (0, 0)


def test_a_second_part_between_the_fingers_or_on_the_target_is_seen():
    beside = block(0, 0.014, (0.06, 0.006, 0.009))
    on_top = block(0.024, 0, (0.012, 0.04, 0.008), z=0.015)
    found = measured(scene_of(block(), beside, on_top), FINGERS, (0, 0, 0.005))
    assert found["pinch_second_area"] == pytest.approx(0.012 * 0.006, rel=0.45)
    assert found["pinch_second_height"] == pytest.approx(0.004, abs=0.001)
    assert found["pinch_one_region"] == 0 and 0.08 < found["region_covered"] < 0.25


def test_an_outline_is_shared_out_by_what_lies_beyond_it():
    alone = measured(scene_of(block()), FINGERS, (0, 0, 0.005))
    assert alone["company_on_floor"] == pytest.approx(2 * (0.06 + 0.02), rel=0.15)
    assert alone["company_topmost"] == pytest.approx(1) and alone["company_solidity"] > 0.95
    assert alone["company_crowding"] == pytest.approx(0.06 * 0.02 / (0.2 * 0.14), rel=0.2)

    scene = scene_of(block(), block(0.024, 0, (0.012, 0.04, 0.008), z=0.015))
    under = measured(scene, FINGERS, (0, 0, 0.005))
    rider = measured(scene, FINGERS, (0.024, 0, 0.018), top=0.023)
    assert under["company_under"] == pytest.approx(0.02, abs=0.004) and rider["company_under"] == 0
    assert rider["company_over"] == pytest.approx(0.02, abs=0.004)
    assert rider["company_below_is_under"] == pytest.approx(under["company_under"], abs=0.002)
    assert rider["company_rank"] < under["company_rank"]


def test_two_parts_taken_for_one_have_a_notched_outline():
    bar, stem = block(size=(0.06, 0.01, 0.015)), block(0, 0.02, (0.01, 0.03, 0.015))
    found = measured(scene_of(bar, stem), FINGERS, (0, 0, 0.005))
    hull = 0.06 * 0.01 + 0.03 * (0.06 + 0.01) / 2
    assert found["company_solidity"] == pytest.approx(0.0009 / hull, abs=0.06)
    assert found["company_notch"] > 0.005


def test_the_rings_around_a_grasp_hold_the_shares_of_their_areas():
    scene = scene_of(block(size=(0.1, 0.02, 0.015)), block(0, 0.033, (0.1, 0.016, 0.025)))
    found = measured(scene, FINGERS, (0, 0, 0.005))
    points = np.random.default_rng(0).uniform(-0.034, 0.034, (40_000, 2))
    radii, aside = np.hypot(*points.T), points[:, 1]
    for ring, (inner, outer) in enumerate([(0, 0.01), (0.01, 0.02), (0.02, 0.034)]):
        within = aside[(inner <= radii) & (radii < outer)]
        assert found[f"around_{ring}_own"] == pytest.approx(np.mean(abs(within) < 0.01), abs=0.08)
        assert found[f"around_{ring}_higher"] == pytest.approx(np.mean(within > 0.025), abs=0.03)
    assert found["around_2_tallest"] == pytest.approx(0.01, abs=0.0015)


def test_a_cup_measures_the_slope_under_it_and_an_edge():
    plate = Box("plate", pose_from_rpy((0, 0, 0.015), (0.2, 0, 0)), (0.04, 0.03, 0.0001))
    middle, edge = (measured(scene_of(plate), CUP, (x, 0, 0.015)) for x in (0, 0.017))
    assert middle["cup_lip_slope"] == pytest.approx(np.tan(0.2) / np.tan(CUP.max_tilt), abs=0.04)
    assert middle["cup_lip_wave"] < 0.15 and middle["cup_lip_lost"] == 0
    assert edge["cup_lip_wave"] > 1 and edge["cup_lip_lost"] > 2


@pytest.mark.parametrize("hand", [FINGERS, CUP, load_gripper("parallel-85")])
def test_auto_takes_the_free_part_upright_and_scores_by_probability(hand):
    pinned, on_top = block(-0.04), block(-0.04, size=(0.004, 0.1, 0.004), z=0.015)
    scene = scene_of(pinned, on_top, block(0.05, size=(0.04, 0.02, 0.015)))
    grasps = best_grasps(scene, hand, top=6).grasps
    scores = [grasp.score for grasp in grasps]
    assert scores == sorted(scores, reverse=True) == [grasp.probability for grasp in grasps]
    assert scores[0] > 0.85 and grasps[0].base_T_grasp[2, 2] < -0.999
    x, y, z = grasps[0].base_T_grasp[:3, 3]
    is_on_the_rod = abs(x + 0.04) < 0.003 and z > 0.012 or abs(x + 0.04) < 0.003 and abs(y) > 0.015
    assert x > 0.03 or is_on_the_rod  # Never the block that the rod pins.


def test_the_cell_ranks_auto_as_grasp_does_and_leaves_other_methods_alone():
    scene, recipe = scene_of(block(-0.04), block(0.04, yaw=1.0)), load_cell("scara").recipe()

    def ranked(method, hand):
        chosen = recipe.model_copy(update={"method": method})
        free = ModelFreeFinder(chosen, hand).find(scene)
        return Ranker(chosen, hand).rank(scene, None, free, None).grasps

    assert ranked("auto", FINGERS)[0].probability == best_grasps(scene, FINGERS).grasps[0].score
    assert ranked("graspability", FINGERS)[0].probability is None
    assert ranked("auto", load_gripper("three-finger-closing"))[0].probability is None


def test_a_cell_is_not_offered_a_doubtful_tilt_or_a_hopeless_grasp(monkeypatch):
    scene, chances = scene_of(block()), np.array([0.6, 0.4, 0.4, 0.05])
    monkeypatch.setattr(Forest, "probabilities", lambda _, rows: chances[: len(rows)].copy())
    upright = Grasp(pose_from_rpy((0, 0, 0.005), (np.pi, 0, 0)), 0.03, 1.0, (320, 240), "test")
    poses = [pose_from_rpy((0.01 * k, 0, 0), (0.3 * (k < 2), 0, 0)) for k in range(4)]
    grasps = tuple(replace(upright, base_T_grasp=upright.base_T_grasp @ pose) for pose in poses)
    free = GraspSet(0, scene.status, grasps)
    offered = Ranker(load_cell("scara").recipe(), FINGERS).rank(scene, None, free, None).grasps
    assert [grasp.probability for grasp in offered] == [0.6, 0.4]
    assert offered[1].base_T_grasp is grasps[2].base_T_grasp
    choosy = load_cell("scara").recipe().model_copy(update={"least_probability": 0.5})
    assert len(Ranker(choosy, FINGERS).rank(scene, None, free, None).grasps) == 1


def test_a_grasps_probability_does_not_depend_on_its_rivals():
    scene, recipe = scene_of(block(-0.04), block(0.04, yaw=1.0)), load_cell("scara").recipe()
    free, judge = ModelFreeFinder(recipe, FINGERS).find(scene), scorer.Scorer(recipe, FINGERS)
    together = [one.probability for one in judge.score(scene, None, free).grasps]
    alone = [
        judge.score(scene, None, replace(free, grasps=(one,))).grasps[0] for one in free.grasps
    ]
    assert len(together) > 1 and [one.probability for one in alone] == pytest.approx(together)


def test_a_cell_gets_each_grasp_once_and_keeps_an_upright_one_beside_a_tilted_one():
    scene, recipe = scene_of(block()), load_cell("scara").recipe()
    free = best_grasps(scene, CUP, top=1)
    tilted = replace(
        free.grasps[0],
        base_T_grasp=free.grasps[0].base_T_grasp @ pose_from_rpy((0, 0, 0), (0.1, 0, 0)),
    )
    twins = replace(free, grasps=(tilted, *free.grasps, replace(free.grasps[0])))
    offered = Ranker(recipe, CUP).order(scene, None, twins, None).grasps
    assert sum(one.base_T_grasp[2, 2] < -0.999 for one in offered) == 1


def drawn_attempts(count, chance_of, seed):
    rng = np.random.default_rng(seed)
    features = np.zeros((count, len(FEATURES)), np.float32)
    features[:, FEATURES.index("scaled_merit")] = merit = rng.random(count)
    return Attempts(features, rng.random(count) < chance_of(merit), np.arange(count)), merit


def test_a_boosted_forest_finds_the_true_probability_and_survives_its_file(tmp_path):
    def truth(merit):
        return expit(8 * merit - 3)

    forest = fit(drawn_attempts(2000, truth, 0)[0], FINGERS, GENERAL)
    forest.save(tmp_path / "forest.npz")
    fresh, merit = drawn_attempts(500, truth, 1)
    loaded = load_forest(tmp_path / "forest.npz", load_gripper("parallel-85"))
    assert np.array_equal(
        loaded.probabilities(fresh.features), forest.probabilities(fresh.features)
    )
    assert abs(loaded.probabilities(fresh.features) - truth(merit)).mean() < 0.05


def test_refining_keeps_the_shipped_trees_and_learns_what_the_cell_does_otherwise():
    attempts, merit = drawn_attempts(400, lambda merit: merit < 0.5, 0)
    shipped, refined = shipped_forest(FINGERS), fit(attempts, FINGERS, REFINED)
    assert np.mean((refined.probabilities(attempts.features) > 0.5) == (merit < 0.5)) > 0.95
    assert np.array_equal(refined.trees.success[: len(shipped.trees.left)], shipped.trees.success)
    few = fit(replace(attempts[:20], succeeded=np.arange(20) % 2 == 0), FINGERS, REFINED)
    agreement = np.corrcoef(few.votes(attempts.features), shipped.votes(attempts.features))
    assert agreement[0, 1] > 0.5


@pytest.mark.parametrize(("hand", "mass"), [("parallel", None), ("vacuum", 0.02), ("vacuum", 50.0)])
def test_a_refined_forest_that_learned_nothing_ranks_as_the_shipped_one(tmp_path, hand, mass):
    gripper, path = load_gripper(hand), tmp_path / "forest.npz"
    replace(shipped_forest(gripper), configuration=REFINED).save(path)
    recipe = load_cell("scara").recipe().model_copy(update={"gripper": hand, "part_mass": mass})
    scene = scene_of(block())
    free = ModelFreeFinder(recipe, gripper).find(scene)
    shipped, refined = (
        [grasp.probability for grasp in Ranker(one, gripper).rank(scene, None, free, None).grasps]
        for one in (recipe, recipe.model_copy(update={"forest": str(path)}))
    )
    assert free.grasps and refined == shipped and bool(refined) == (mass != 50.0)


def test_a_database_grasp_whose_finger_lands_on_a_neighbour_is_not_offered():
    scene = scene_of(block(), block(0.02, 0.024, (0.02, 0.02, 0.015)))
    free, crash = (
        Grasp(pose_from_rpy((x, 0, 0.005), (np.pi, 0, 0)), 0.03, 0.5, (0, 0), "cad", 0.02, id=name)
        for x, name in ((-0.01, "free"), (0.02, "crash"))
    )
    none, known = (GraspSet(0, scene.status, grasps) for grasps in ((), (crash, free)))
    found = Ranker(load_cell("scara").recipe(), FINGERS).rank(scene, None, none, known)
    assert [grasp.id for grasp in found.grasps] == ["free"]
