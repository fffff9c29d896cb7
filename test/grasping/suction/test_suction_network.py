"""The holding network: its arithmetic, what the shipped one sees, and its training."""

import io
import json
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, scan_of

from bin_picking.cli.main import main
from bin_picking.errors import InputError
from bin_picking.geometry.poses import invert, transform_points
from bin_picking.grasping.grippers import VacuumGripper, load_gripper
from bin_picking.grasping.pool import pooled_grasps
from bin_picking.grasping.suction.network import estimates
from bin_picking.grasping.suction.network.inputs import PLANES, REGION, View, view_of
from bin_picking.grasping.suction.network.unet import forward
from bin_picking.grasping.suction.network.weights import (
    load_weights,
    save_weights,
    shipped_weights,
)
from bin_picking.lab.spreading import Workers
from bin_picking.lab.training import network_fitting
from bin_picking.lab.training.network_examples import TRUTHS, Example, X, Y, mirrored
from bin_picking.lab.training.suction_examples import watch_lifts
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.features.suction_network import SEEN, suction_network_features
from bin_picking.prediction.ranking import Ranker
from bin_picking.settings.cell import load_cell

CUP, RADIUS = load_gripper("vacuum"), 0.005


def scene_of(*parts):
    return segment(scan_of([*BIN.solids(), TABLE, *parts]), BIN)


def in_map(scene, *spots):
    return transform_points(invert(scene.height_map.base_T_map), [(x, y, 0) for x, y in spots])


def seen(scene, *spots):
    return dict(
        zip(SEEN, suction_network_features(scene, in_map(scene, *spots), CUP).T, strict=True)
    )


def by_jax(weights, planes):
    return np.asarray(network_fitting.run(weights, planes))


def printed_by(command):
    with redirect_stdout(io.StringIO()) as out:
        assert main(command) == 0
    return json.loads(out.getvalue())


def test_numpy_and_jax_give_the_same_outputs(apart):
    planes = np.random.default_rng(0).normal(0, 0.3, (1, 24, 32, PLANES)).astype(np.float32)
    weights = shipped_weights()
    assert forward(weights, planes) == pytest.approx(apart(by_jax, weights, planes), abs=2e-3)


@pytest.mark.parametrize("diameter", [0.006, 0.01, 0.02])
def test_a_view_is_in_the_cups_radii_and_its_pixels_lead_back_to_the_map(diameter):
    scene = scene_of(block(0.02, -0.01))
    view = view_of(scene, VacuumGripper(pad_diameter=diameter))
    assert np.median(view.heights[view.marks == REGION]) * diameter / 2 == pytest.approx(
        0.015, abs=3e-4
    )
    pixel, middle = (
        np.argwhere(view.marks == REGION).mean(axis=0) / 2 - 0.25,
        in_map(scene, (0.02, -0.01))[0, :2],
    )
    assert view.points_of(pixel) == pytest.approx(middle, abs=0.001)
    assert view.pixels_of(view.points_of(pixel)) == pytest.approx(pixel)


@pytest.mark.parametrize("how", list(np.ndindex(2, 2, 2)))
def test_a_mirrored_lesson_still_points_at_the_same_centre(how):
    truth, heights = np.zeros((4, 6, len(TRUTHS)), np.float16), np.zeros((8, 12))
    truth[..., Y], truth[..., X] = np.reshape((1, 4), (2, 1, 1)) - np.indices((4, 6))
    heights[2:4, 8:10] = 1
    example = mirrored(Example(View(heights, heights, (0.5, 0.8)), truth), *map(bool, how))
    centre = np.argwhere(example.view.heights)[0] // 2
    assert (example.truth[0, 0, [Y, X]] == centre).all()


def test_the_shipped_net_sees_the_lever_and_the_edge_of_a_free_block():
    found = seen(scene_of(block()), (0, 0), (0.015, 0), (0, 0.009), (0, 0.04))
    assert found["net_lever"][:2] == pytest.approx([0, 0.015 / RADIUS], abs=0.7)
    assert np.exp(found["net_load"][1]) == pytest.approx(1.1 * (1 + 0.015 / RADIUS), rel=0.25)
    assert (found["net_seal"] > 0).tolist() == [True, True, False, False]


def test_the_shipped_net_sees_that_a_part_that_lies_across_adds_to_the_load():
    piled = scene_of(block(), block(0.012, 0, (0.02, 0.06, 0.015), z=0.015))
    free, under = (seen(scene, (-0.008, 0))["net_load"][0] for scene in (scene_of(block()), piled))
    assert under > free + np.log(1.5)


def test_tiles_say_much_what_the_whole_view_does(monkeypatch):
    scene, spots = scene_of(block(-0.04, 0.02), block(0.05, -0.03)), [(-0.03, 0.02), (0.05, -0.03)]
    whole = seen(scene, *spots)
    monkeypatch.setattr(estimates, "_MOST_CELLS", 0)
    tiled = seen(replace(scene), *spots)
    assert estimates.whole_estimates(replace(scene), CUP) is None
    assert tiled["net_load"] == pytest.approx(whole["net_load"], abs=0.25)


def test_the_pool_has_a_cup_over_the_middle_of_each_free_block():
    scene = scene_of(block(-0.04, 0.02), block(0.05, -0.03))
    grasps = pooled_grasps(scene, CUP, without=("graspability", "seals")).grasps
    places = np.array([grasp.base_T_grasp[:2, 3] for grasp in grasps])
    for middle in (-0.04, 0.02), (0.05, -0.03):
        assert np.linalg.norm(places - middle, axis=1).min() < 0.004


def test_a_ranker_that_has_prepared_a_scene_does_not_run_the_net_on_it_again():
    scene, ranker = scene_of(block()), Ranker(load_cell("scara").recipe(), CUP)
    found = pooled_grasps(replace(scene), CUP)  # As in another node.
    ranker.prepare(scene)
    runs = estimates.whole_estimates.cache_info().misses
    assert ranker.rank(scene, None, found, None).grasps[0].probability > 0.5
    assert estimates.whole_estimates.cache_info().misses == runs


def test_a_file_of_another_network_is_refused(tmp_path):
    save_weights({"in": np.zeros((3, 3))}, tmp_path / "other.npz")
    with pytest.raises(InputError, match="not the cup's network"):
        load_weights(tmp_path / "other.npz")


def test_the_command_trains_a_net_that_is_better_than_an_untrained_one(tmp_path, apart):
    out, folder = tmp_path / "holding.npz", str(tmp_path / "piles")
    command = ["train", "--simulate", "--configuration", "holding", "--out", str(out), "--json"]
    assert main(command) == main([*command, "--varied", "--gripper", "parallel"]) == 2
    command += ["--varied", "--piles", "2", "--seed", "2", "--resume", folder]
    losses = apart(printed_by, command)["held_out_losses"]
    weights = load_weights(out)

    (pile,) = watch_lifts([2], Workers(resume=tmp_path / "piles"))
    untrained = weights | {name: 0 * weights[name] for name in ("out", "out_bias")}
    assert apart(network_fitting.judge, weights, pile.views) == pytest.approx(losses, rel=0.02)
    assert losses["seal"] < apart(network_fitting.judge, untrained, pile.views)["seal"]
