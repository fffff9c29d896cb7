"""The fingers' network: what the shipped one sees, what that changes, and its training."""

from dataclasses import replace

import numpy as np
import pytest
from box_scenes import block
from test_holding import in_map, printed_by, scene_of

from bin_picking.cli.main import main
from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.pool import pooled_grasps
from bin_picking.grasping.suction.network.burdens import burden_chances, burden_odds
from bin_picking.grasping.suction.network.inputs import plain_view
from bin_picking.grasping.suction.network.weights import BURDEN, HOLDING, load_weights
from bin_picking.io.resources import config_dir
from bin_picking.lab.spreading import Workers
from bin_picking.lab.training import network_fitting
from bin_picking.lab.training.varied_burdens import watch_burdens
from bin_picking.prediction.features.vector import map_rows
from bin_picking.prediction.ranking import Ranker
from bin_picking.prediction.scorer import guarded_chances, guarded_probabilities, shipped_forest
from bin_picking.settings.cell import load_cell

FINGERS, STRIP = load_gripper("parallel"), (0.06, 0.016, 0.004)


def crossed_strips(yaw=0.0):
    """The upper rests on the floor and on one end of the lower, whose middle is at the origin."""
    turn = pose_from_rpy((0, 0, 0), (0, 0, yaw))
    upper = Box("upper", turn @ pose_from_rpy((0.018, -0.005, 0.0051), (0, -0.1, 1.57)), STRIP)
    return block(0, 0, STRIP, yaw=yaw), upper


@pytest.mark.parametrize("yaw", [0.0, 0.7, 2.0, 4.4])
def test_the_free_end_of_a_strip_is_burdened_only_while_another_lies_across_it(yaw):
    lower, upper = crossed_strips(yaw)
    spots = -0.02 * np.array([np.cos(yaw), np.sin(yaw)]), upper.pose[:2, 3]
    piled, alone = scene_of(lower, upper), scene_of(lower)
    under, on_top = burden_chances(piled, in_map(piled, *spots)[:, :2])
    (free,) = burden_chances(alone, in_map(alone, spots[0])[:, :2])
    assert under > 0.3 and max(on_top, free) < 0.05


def test_the_first_grasp_keeps_the_forests_probability_and_those_of_a_covered_strip_lose():
    scene = scene_of(*crossed_strips(), block(-0.055, 0.04, STRIP))
    grasps = pooled_grasps(scene, FINGERS).grasps
    rows = map_rows(scene, grasps, FINGERS)
    chances = guarded_chances(shipped_forest(FINGERS), scene, grasps, rows, FINGERS)
    kept, first = (
        chances / guarded_probabilities(shipped_forest(FINGERS), rows, FINGERS),
        chances.argmax(),
    )
    x, y = np.array([grasp.base_T_grasp[:2, 3] for grasp in grasps]).T
    assert y[first] == pytest.approx(0.04, abs=0.005) and kept[first] == kept.max() == 1
    assert kept[(x < 0) & (abs(y) < 0.01)].max() < 0.9


def test_without_burdens_the_forests_alone_rank_the_grasps():
    scene, recipe = scene_of(*crossed_strips()), load_cell("scara").recipe()
    free = pooled_grasps(scene, FINGERS)

    def losses(**choice):
        ranked = Ranker(recipe, FINGERS, **choice).rank(scene, None, free, None).grasps
        rows = np.array([grasp.features for grasp in ranked])
        chances = guarded_probabilities(shipped_forest(FINGERS), rows, FINGERS)
        return chances - [grasp.probability for grasp in ranked]

    assert not losses(burdens=False).any() and losses().any()


def test_a_large_bin_is_seen_in_coarser_cells():
    scene = scene_of(block())
    pallet = replace(scene, bin=Bin(scene.bin.base_T_bin, (1.2, 0.8, 0.07)))
    assert plain_view(scene).cell == pytest.approx(scene.height_map.cell)
    assert plain_view(pallet).heights.size < 80_000


def test_a_ranker_that_has_prepared_a_scene_does_not_run_the_net_on_it_again():
    scene, ranker = scene_of(block()), Ranker(load_cell("scara").recipe(), FINGERS)
    ranker.prepare(scene)
    hits, runs, *_ = burden_odds.cache_info()
    assert ranker.rank(scene, None, pooled_grasps(scene, FINGERS), None).grasps[0].is_promising
    assert burden_odds.cache_info()[:2] == (hits + 1, runs)


def test_the_cups_network_is_not_taken_for_this_one():
    with pytest.raises(InputError, match="not a burden network"):
        load_weights(config_dir() / "forests" / f"{HOLDING}.npz", BURDEN)


def test_the_command_trains_a_net_that_is_better_than_an_untrained_one(tmp_path, apart):
    out, folder = tmp_path / "burden.npz", tmp_path / "piles"
    command = ["train", "--simulate", "--configuration", "burden", "--out", str(out), "--json"]
    assert main(command) == main([*command, "--varied", "--gripper", "vacuum"]) == 2
    command += ["--varied", "--piles", "2", "--seed", "5", "--resume", str(folder)]
    losses = apart(printed_by, command)["held_out_losses"]
    weights = load_weights(out, BURDEN)

    (pile,) = watch_burdens([5], Workers(resume=folder))
    untrained = weights | {name: 0 * weights[name] for name in ("out", "out_bias")}
    assert losses["burden"] < apart(network_fitting.judge, BURDEN, untrained, pile.views)["burden"]
