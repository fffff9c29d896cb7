"""Pushes that are found on a scan, and judged by the physics."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import mujoco
import numpy as np
import pytest

from bin_picking.errors import CellError
from bin_picking.geometry.poses import invert, pose_from_rpy, transform_points
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.pushing.pieces import Layer, Pieces
from bin_picking.grasping.pushing.pushes import Push, find_pushes
from bin_picking.lab.benchmark.push_gauge import PushGauge, tip_force
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.listing import best_grasps
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.parts.library import Part
from bin_picking.sim.parts.shapes import slab, triangles_of
from bin_picking.sim.physics import FRICTION
from bin_picking.sim.world import World
from bin_picking.tasks.recovery.still_parts import settled

HALF = np.array([0.1, 0.07])  # Of the bin.
LONG = (0.056, 0.02, 0.014)  # Too long to be gripped by its ends.


def configured(gripper):
    config = load_cell("scara")
    recipe = config.recipe().model_copy(update={"gripper": gripper})
    return config.model_copy(update={"recipes": {"default": recipe}})


def cell_with(size, *spots, gripper="parallel"):
    config, solid = configured(gripper), slab("body", np.eye(4), size)
    bin, part = config.bins["main"].nominal(), Part("box", (solid,), triangles_of([solid]), 2700.0)
    poses = [bin.base_T_bin @ pose_from_rpy((*spot, size[2] / 2), (0, 0, 0)) for spot in spots]
    world = World(config, load_gripper(gripper), {"main": bin}, [part] * len(spots), poses)
    return SimulatedCell(world)


def scene_of(cell):
    return segment(cell.camera.capture(), cell.world.bins["main"])


def carry_out(cell, scene, push):
    cell.hand.release(getattr(cell.world.hand, "rest_opening", 0.0))  # Else it grips to find out.
    arm = PickExecutor(cell.world.config, cell.arm, cell.hand)
    cell.watchers.append(lambda: cell.world.overloaded and pytest.fail("The hand crashed."))
    assert arm.push(scene, push).code == "ok"
    arm.go_home()
    assert (cell.referee.collisions, cell.referee.attempts) == ([], [])


def corners(cell):
    bin_T_part = invert(cell.world.bins["main"].base_T_bin) @ cell.world.part_pose(0)
    return transform_points(bin_T_part, cell.world.parts[0].surface.reshape(-1, 3))


def test_one_finger_enters_a_gap_that_two_would_not():
    cell = cell_with(LONG, (0, HALF[1] - 0.02))
    pushes = find_pushes(scene := scene_of(cell), cell.world.gripper)
    push = next(push for push in pushes if push.shift[1] < -0.029)
    assert push.opening > 0.02
    carry_out(cell, scene, push)
    assert HALF[1] - corners(cell)[:, 1].max() > 0.02


@pytest.mark.parametrize("corner", [(1, 1), (-1, 1), (-1, -1), (1, -1)])
@pytest.mark.parametrize("size", [LONG, (LONG[1], LONG[0], LONG[2])])
def test_only_a_drag_frees_a_part_that_is_flush_in_a_corner(corner, size):
    cell = cell_with(size, corner * (HALF - np.divide(size[:2], 2) - 1e-4))
    scene, gripper = scene_of(cell), cell.world.gripper
    assert find_pushes(scene, gripper) == []
    carry_out(cell, scene, find_pushes(scene, gripper, may_drag=True)[0])
    assert best_grasps(scene_of(cell), gripper).grasps[0].probability > 0.8


def test_a_part_along_a_wall_is_pickable_within_three_pushes():
    cell = cell_with(LONG, (0, HALF[1] - 0.0102))
    gripper = cell.world.gripper
    chances = []
    for _ in range(3):
        carry_out(cell, scene := scene_of(cell), find_pushes(scene, gripper)[0])
        chances += [grasp.probability for grasp in best_grasps(scene_of(cell), gripper).grasps]
    assert max(chances) > 0.9


def test_a_cup_topples_a_strip_that_stands_on_its_edge():
    cell = cell_with((0.05, 0.003, 0.016), (0, 0), gripper="vacuum")
    carry_out(cell, scene := scene_of(cell), find_pushes(scene, cell.world.gripper)[0])
    assert corners(cell)[:, 2].max() < 0.004


def test_a_part_has_only_the_room_of_those_that_it_would_drive_along():
    # The second is half in the first's lane, and the third in the second's alone.
    scene = scene_of(cell_with((0.02, 0.02, 0.01), (0.02, 0), (0.05, 0.012), (0.08, 0.024)))
    rooms = np.sort(Layer(Pieces.of(scene), 0.003).rooms[0, 1:])
    exact = np.array([0.01, 0.02, 0.03])
    assert (rooms <= exact).all()
    assert (rooms > 0.4 * exact).all()  # Edges and shadows count as part.


def test_only_a_rake_moves_the_top_part_of_a_floor_that_is_full():
    cell = cell_with(
        (0.049, 0.045, 0.02),
        *product((-0.075, -0.025, 0.025, 0.075), (-0.046, 0, 0.046)),
        (0, 0),
        gripper="vacuum",
    )
    world, top = cell.world, len(cell.world.parts) - 1
    world.put_back(top, world.bins["main"].base_T_bin @ pose_from_rpy((0, 0, 0.0302), (0, 0, 0)))
    cell.wait(0.2)
    scene, before = scene_of(cell), world.data.xpos[world.part_bodies].copy()
    assert find_pushes(scene, world.gripper) == []
    carry_out(cell, scene, find_pushes(scene, world.gripper, may_rake=True)[0])
    moved = np.linalg.norm(world.data.xpos[world.part_bodies] - before, axis=1)
    assert moved[top] > 0.015 > 0.002 > moved[:top].max()


def gauged_push(spot, start):
    """A cup's push of a block along x: the gauge, and the force at each step."""
    cell, forces = cell_with((0.04, 0.04, 0.02), spot, gripper="vacuum"), []
    gauge = PushGauge(cell, PickExecutor(cell.world.config, cell.arm, cell.hand))
    cell.watchers.append(lambda: forces.append(tip_force(cell.world)))
    base_T_bin = cell.world.bins["main"].base_T_bin
    pose = base_T_bin @ pose_from_rpy((start, 0, 0.003), (np.pi, 0, 0))
    with suppress(CellError):  # A crush can end in a protective stop.
        gauge.push(scene_of(cell), Push(pose, 0.02 * base_T_bin[:3, 0]))
    return gauge, np.array(forces)


def test_the_force_of_a_free_push_is_the_parts_friction():
    gauge, forces = gauged_push((0.0, 0.0), -0.027)
    friction = FRICTION * 2700 * 0.04 * 0.04 * 0.02 * 9.81
    # The block goes in small hops, so the mean is over the gaps between touches too.
    assert np.trim_zeros(forces).mean() == pytest.approx(friction, rel=0.25)
    assert len(gauge.peaks) == 1 and friction < gauge.peaks[0] < 5


def test_the_gauge_shows_a_push_that_crushes_a_part_against_the_wall():
    assert gauged_push((0.0799, 0.0), 0.037)[0].peaks[0] > 50


def test_no_push_rides_up_a_slope():
    ramp = scene_of(cell_with(LONG, (0, 0)))
    slope = np.linspace(0, 1, ramp.labels.shape[1], dtype=np.float32)
    surface = np.where(ramp.labels != 0, 0.08 * slope - 0.028, ramp.height_map.surface)
    ramp = replace(ramp, height_map=replace(ramp.height_map, surface=surface, ceiling=surface))
    pushes = find_pushes(ramp, load_gripper("parallel"), most=100)
    uphill = [push for push in pushes if push.shift[0] > 0.02 and abs(push.shift[1]) < 0.001]
    assert pushes and all(push.base_T_start[2, 3] < 0.0081 for push in uphill)


def test_a_bin_that_is_packed_tight_gets_no_push():
    scene = scene_of(cell := cell_with(LONG, (0, 0)))
    surface = np.full_like(scene.height_map.surface, 0.02)
    brimful = replace(scene.height_map, surface=surface, ceiling=surface)
    assert find_pushes(replace(scene, height_map=brimful), cell.world.gripper, may_drag=True) == []


@pytest.mark.parametrize(
    ("seed", "gripper"),
    [
        *enumerate(
            ["parallel", "parallel", "parallel-85", "vacuum", "three-finger-closing", "jamming"]
        )
    ],
)
def test_the_best_push_on_any_pile_moves_a_part_and_hits_nothing(seed, gripper):
    cell = SimulatedCell(world := fill_world(configured(gripper), "mixed", 6, seed, tuning=True))
    before = world.data.xpos[world.part_bodies].copy()
    carry_out(cell, scene := scene_of(cell), find_pushes(scene, world.gripper, may_drag=True)[0])
    assert abs(world.data.xpos[world.part_bodies] - before).max() > 0.002


@pytest.mark.parametrize(("part", "is_kept"), [("cylinder", False), ("block", True)])
def test_a_round_part_that_has_moved_waits_for_a_later_scan(part, is_kept):
    cell = SimulatedCell(world := fill_world(configured("parallel"), part, 2, 0, tuning=True))

    def lay(index, x):
        height = world.parts[0].extents[1] / 2 + 0.005
        world.put_back(index, pose_from_rpy((0.42 + x, 0, height), (np.pi / 2, 0, 0)))
        mujoco.mj_kinematics(world.model, world.data)

    lay(0, -0.05)
    lay(1, 0.02)
    before = scene_of(cell)
    lay(1, 0.06)
    grasps = best_grasps(scene := scene_of(cell), world.gripper).grasps
    sides = {grasp.base_T_grasp[0, 3] > 0.42 for grasp in settled(grasps, scene, before)}
    assert sides == {False, is_kept}
    assert settled(grasps, scene, scene) == list(grasps)
