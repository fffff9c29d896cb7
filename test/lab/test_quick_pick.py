"""A quick try against the full pick, and the packed piles of Harada's trials."""

import json
from contextlib import closing
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np
import pytest

from bin_picking.cli.main import main
from bin_picking.geometry.poses import make_pose, pose_from_rpy, transform_points, turn_about_z
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.experiments.packing import pack
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.lab.training.forests import CONFIGURATIONS
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.perception.scene.segmentation import segment
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.library import ALUMINIUM, Part, draw_part, seeded
from bin_picking.sim.parts.shapes import slab, triangles_of
from bin_picking.sim.world import World

PIECES = (slab("body", make_pose(), (0.03, 0.016, 0.014)),)
BLOCK = Part("block", PIECES, triangles_of(PIECES), ALUMINIUM)
CONFIG = load_cell("six-axis")
BIN = CONFIG.bins["main"].nominal()


def two_blocks(hand):
    """One in the middle of the bin, and one 22 mm beside it."""
    recipe = CONFIG.recipe().model_copy(update={"gripper": hand})
    config = CONFIG.model_copy(update={"recipes": {"default": recipe}})
    poses = [BIN.base_T_bin @ make_pose((0, y, 0.007)) for y in (0, 0.022)]
    return World(config, load_gripper(hand), {"main": BIN}, [BLOCK] * 2, poses)


def grasp_at(position, opening=0.0, turn=0.0, tilt=0.0):
    pose = BIN.base_T_bin @ pose_from_rpy(position, (np.pi, 0, 0)) @ turn_about_z(turn)
    return Grasp(pose @ pose_from_rpy((0, 0, 0), (0, tilt, 0)), opening, 1, (0, 0), "test")


CLEAR = grasp_at((0, 0, 0.004), 0.04, turn=np.pi / 2)


@pytest.mark.parametrize(
    ("hand", "grasp", "result"),
    [
        ("parallel", CLEAR, "success"),
        ("parallel", grasp_at((0, -0.001, 0.005), 0.036, np.pi / 2, tilt=-0.2), "success"),
        ("parallel", grasp_at((0, 0, 0.004), 0.036), "miss"),  # A finger lands on the neighbour.
        ("parallel", grasp_at((0, 0.011, 0.004), 0.048), "multiple_pick"),
        ("vacuum", grasp_at((0, 0, 0.014)), "success"),
        ("vacuum", grasp_at((0, 0.011, 0.014)), "miss"),
    ],
)
def test_a_try_ends_as_the_full_pick_does(hand, grasp, result):
    verdict = QuickPicker(two_blocks(hand)).trial(grasp)
    cell = SimulatedCell(two_blocks(hand))
    cell.arm.sensor = None  # A try goes on after a contact, to see what would come of it.
    with closing(PickExecutor(cell.world.config, cell.arm, cell.hand)) as arm:
        if arm.pick(segment(cell.camera.capture(), BIN, locate=False), grasp).code == "ok":
            arm.place()
    cell.wait(0.4)
    assert verdict.result == cell.referee.attempts[0].result == result
    assert not verdict.collisions


def test_a_trial_leaves_the_pile_and_a_pick_can_be_undone():
    picker = QuickPicker(two_blocks("parallel"))
    saved, start = picker.save(), picker.world.data.qpos.copy()
    assert picker.trial(grasp_at((0, 0, 0.004), 0.036)).touched >= {1}
    assert "finger with bin main" in picker.trial(grasp_at((0, 0.05, 0.004), 0.036)).collisions
    assert np.array_equal(picker.world.data.qpos, start)
    for _ in range(2):
        assert picker.pick(CLEAR).delivered == {0} and picker.remaining == 1
        for view in (None, pose_from_rpy((0.42, 0, 0.9), (np.pi, 0, 0))):
            picker.scan(view)
            assert np.unique(picker.camera.part_ids).tolist() == [-1, 1]
        picker.restore(saved)


@pytest.mark.parametrize("family", ["block", "cylinder"])
def test_packed_parts_lie_on_the_floor_and_do_not_overlap(family):
    rng = seeded(0, tuning=True)
    part = draw_part(family, rng, tuning=True)
    corners = [transform_points(p, part.surface.reshape(-1, 3)) for p in pack(part, 6, BIN, rng)]
    assert [each[:, 2].min() for each in corners] == pytest.approx([0.005] * 6)
    outlines = [cv2.convexHull(np.float32(1000 * each[:, :2])) for each in corners]
    assert all(cv2.intersectConvexConvex(a, b)[0] < 0.01 for a, b in combinations(outlines, 2))


def test_the_papers_experiment_accounts_for_every_trial(capsys, monkeypatch):
    for name, settings in CONFIGURATIONS.items():  # It fits a dozen forests.
        monkeypatch.setitem(CONFIGURATIONS, name, replace(settings, trees=10))
    sizes = ["--picks", "9", "--trials", "16"]
    assert main(["experiment", "forest", "--part", "block", *sizes, "--tuning", "--json"]) == 0
    (figures,) = json.loads(capsys.readouterr().out)["objects"]
    failed = [16 * figures[rule]["failures_without_forest"]["rate"] for rule in ("lifted", "clean")]
    assert 0 < failed[0] <= failed[1] < 16
    for table in figures["lifted"]["configurations"].values():
        assert table["false_positives"] + table["true_negatives"] == failed[0]
        assert table["true_positives"] + table["false_negatives"] == 16 - failed[0]
        assert table["curve"][-1]["f"] == table["f"]
