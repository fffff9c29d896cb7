import json

import numpy as np
import pytest

from bin_picking.cli.main import main
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.resources import config_dir
from bin_picking.lab.benchmark.conditions import scale_friction
from bin_picking.prediction.forest import load_forest
from bin_picking.prediction.scorer import shipped_forest
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import fill_world
from bin_picking.sim.parts.random_parts import random_part
from bin_picking.sim.physics import FRICTION, mass_and_centre


def test_random_parts_are_centred_solids_of_about_the_size_asked():
    rng = np.random.default_rng(0)
    parts = [random_part(0.04, rng) for _ in range(40)]
    assert len({part.family for part in parts}) == 5
    for part in parts:
        corners = part.surface.reshape(-1, 3)
        assert corners.min(axis=0) == pytest.approx(-corners.max(axis=0), abs=1e-9)
        assert 0.006 < part.extents.max() < 0.08 and 0 < mass_and_centre(part)[0] < 0.8


def test_a_slippery_pile_comes_to_rest_again():
    world = fill_world(load_cell("scara"), "block", 5, 0, tuning=True)
    scale_friction(world, 0.5)
    assert world.model.geom_friction[world.part_of_geom >= 0, 0] == pytest.approx(FRICTION / 2)
    assert world.at_rest


def test_a_forest_from_varied_cells_serves_any_cup(tmp_path, capsys):
    out = tmp_path / "vacuum.npz"
    command = ["train", "--simulate", "--varied", "--out", str(out), "--piles", "3", "--json"]
    assert main([*command, "--gripper", "jamming"]) == main([*command, "--part", "bolt"]) == 2
    command += ["--gripper", "vacuum", "--seed", "10200", "--resume", str(tmp_path / "piles")]
    assert main(command) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["configuration"] == "general"
    assert 0 < figures["successes"] < figures["attempts"]
    other = load_gripper("vacuum").model_copy(update={"pad_diameter": 0.03})
    assert load_forest(out, other).attempts == figures["attempts"]

    shipped = shipped_forest(other)
    command += ["--start", str(config_dir() / "forests" / "vacuum.npz")]
    assert main(command) == 2  # It replaces no forest.
    assert main([*command, "--out", str(tmp_path / "more.npz")]) == 0
    more = load_forest(tmp_path / "more.npz", other)
    assert more.attempts == shipped.attempts + figures["attempts"]
    assert len(more.trees.feature) > len(shipped.trees.feature)
