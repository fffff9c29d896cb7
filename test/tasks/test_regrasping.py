"""Parts that reach their target by way of the regrasp table, in the simulated cell."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh
from box_scenes import block, looking_down, scan_of
from toy_cell import ToyCell

from bin_picking.errors import InputError
from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping, validate
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.outcomes import Outcome
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.perception.scene.segmentation import segment
from bin_picking.pipeline import Pipeline
from bin_picking.settings.cell import CellConfig, load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.library import mesh_part
from bin_picking.sim.placing_cell import placing_cell
from bin_picking.sim.world import World
from bin_picking.tasks.empty_bin import empty_bin
from bin_picking.tasks.task import Task, task_for

ON_ITS_SIDE = pose_from_rpy((0, 0, 0.0125), (np.pi / 2, 0, 0.3))
UPSIDE_DOWN = pose_from_rpy((0, 0, 0.011), (np.pi, 0, 1.0))


class Eyes:
    def __init__(self, cell, pipeline, recipe):
        self.capture, self.pipeline, self.recipe = cell.camera.capture, pipeline, recipe

    def views(self, first):
        return self.pipeline.views(first, self.recipe())

    def find(self, scan):
        found = self.pipeline.find(scan, self.recipe())
        self.poses = found.poses
        return found.scene, found.candidates


def run(where, pose, config=None):
    config = config or load_cell("tending")
    config = config.model_copy(update={"recipes": {"lathe": config.recipe()}})
    bins = {name: bin.nominal() for name, bin in config.bins.items()}
    part = mesh_part(Path(config.recipe().cad.mesh))
    world = World(config, load_gripper("parallel"), bins, [part], [bins[where].base_T_bin @ pose])
    cell, pipeline = SimulatedCell(world), Pipeline(config)
    cell.wait(0.5)
    with closing(PickExecutor(config, cell.arm, cell.hand)) as arm:
        cell.watchers.append(lambda: cell.tend_targets(arm.report_target))
        task = task_for(
            config, "lathe", lambda name: Eyes(cell, pipeline, name), arm, None, cell.wait
        )
        return empty_bin(task), cell.referee


def test_a_part_that_lies_upside_down_is_turned_on_the_table_and_counts_once():
    summary, referee = run("box", UPSIDE_DOWN)
    score = referee.score()
    assert (summary.reason.code, summary.attempts, summary.successes) == ("empty", 1, 1)
    assert score["regrasps"] >= 1 and (score["attempts"], score["collisions"]) == (1, 0)
    assert [one.is_within_tolerance for one in referee.placements] == [True]


def test_a_flat_part_is_tipped_over_on_the_table_and_does_not_creep_in_the_fingers(tmp_path):
    outline = [(-0.026, -0.008), (0.026, -0.008), (0.012, 0.008), (-0.026, 0.008)]
    plate = trimesh.convex.convex_hull([(*xy, z) for xy in outline for z in (-0.002, 0.002)])
    plate.export(path := tmp_path / "plate.stl")
    config = CellConfig.model_validate(placing_cell(path))
    upside_down = pose_from_rpy((0, 0, 0), (np.pi, 0, 0.4)) @ config.recipe().cad.slot_pose(0)
    upside_down[:3, 3] = 0, 0, 0.003
    summary, referee = run("main", upside_down, config)
    assert (summary.reason.code, summary.successes, referee.collisions) == ("empty", 1, [])
    assert [max(one.millimetres, one.degrees) < 1 for one in referee.placements] == [True]


@pytest.mark.parametrize("is_covered", [False, True])
def test_a_part_on_which_another_lies_goes_by_way_of_the_table(is_covered):
    config = load_cell("placing")
    bin = config.bins["main"].nominal()
    lying = bin.base_T_bin @ config.recipe().cad.slot_pose(0) @ make_pose((-0.45, -0.3, -0.14))
    mesh = load_part_model(Path(config.recipe().cad.mesh), 0.001).mesh
    boxes = [block(size=tuple(mesh.extents))]
    boxes += [block(0.015, size=(0.012, 0.04, 0.003), z=mesh.extents[2])] * is_covered
    boxes = [replace(box, pose=bin.base_T_bin @ box.pose) for box in boxes]
    view = bin.base_T_bin @ looking_down()
    scene = segment(scan_of([*bin.solids(), *boxes], view), bin)
    hand = bin.base_T_bin @ pose_from_rpy((-0.005, 0, 0.003), (np.pi, 0, 0))
    grasp = Grasp(hand, 0.035, 1.0, (0, 0), "cad", base_T_part=lying, probability=0.99)
    cell = SimulatedCell(World(config, load_gripper("parallel"), {"main": bin}))
    with closing(PickExecutor(config, cell.arm, cell.hand)) as arm:
        arm.on_plan = (plans := []).append
        assert arm.reachable(scene, [grasp]) == ["ok"]
    assert [plan.delivery.is_regrasp for plan in plans] == [is_covered]


def test_a_part_that_is_still_held_after_a_contact_leaves_the_hand_before_the_next_scan():
    class Bumped(ToyCell):
        holds = False

        def is_holding(self):
            return self.holds

        def place(self):
            self.holds = not self.holds
            return Outcome("contact" if self.holds else "set_aside")

    def use_table(_):
        assert not cell.holds

    cell = Bumped({0.2: 0})
    summary = cell.run(table=Task(cell, cell, cell), use_table=use_table)
    assert (summary.reason.code, cell.tried, cell.holds) == ("empty", [0.2], False)


def test_a_part_that_a_stop_left_on_the_table_goes_to_the_target_first():
    summary, referee = run("table", ON_ITS_SIDE)
    assert (summary.reason.code, summary.attempts) == ("empty", 0)
    assert [one.is_within_tolerance for one in referee.placements] == [True]


def test_what_cannot_be_taken_off_the_table_ends_the_task():
    cell, table = ToyCell({0.1: 0}), ToyCell({0.2: 0}, unreachable=[0.2])
    summary = cell.run(table=Task(table, table, table))
    assert (summary.reason.code, cell.tried) == ("regrasp_blocked", [])


@pytest.mark.parametrize(
    ("change", "words"), [({"regrasp": "box"}, "height of 0"), ({"bin": "table"}, "no height")]
)
def test_a_bin_is_no_table_and_a_table_no_bin(change, words):
    values = read_mapping(path := find_config("cells", "tending"))
    values["recipes"]["lathe"] |= change
    with pytest.raises(InputError, match=words):
        validate(CellConfig, values, path)
