"""Putting a known part at its target: on a perfect arm by matrices, and in MuJoCo by friction."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh
from motion_scenes import down, edited, pile_in

from bin_picking.errors import CellError
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.resting import lowest_pose
from bin_picking.grasping.cad.surface import surface_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.motion.execution.rehearsal import Rehearsal
from bin_picking.motion.planning.in_hand_pose import seat
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.settings.cell import CellConfig, load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.library import mesh_part
from bin_picking.sim.placing_cell import placing_cell
from bin_picking.sim.world import World

REGRASPING = load_cell("placing")
CELL = edited(REGRASPING, recipes__default__regrasp=None)
BLOCK = np.array([(x, y, z) for x in (-0.02, 0.02) for y in (-0.011, 0.011) for z in (0, 0.014)])
TARGET = np.array([0.45, 0.30, 0.14])
FLOOR = 0.005


def lying(yaw=0.7, roll=0.0, z=FLOOR):
    return pose_from_rpy((0.42, 0.0, z), (roll, 0, yaw))


def grasp_on(base_T_part, part_T_grasp=None, opening=0.032):
    part_T_grasp = down(0, 0, 0.004) if part_T_grasp is None else part_T_grasp
    return Grasp(base_T_part @ part_T_grasp, opening, 1.0, (0, 0), "cad", base_T_part=base_T_part)


def same_corners(first, second, within):
    """Whether two blocks fill the same space, whichever way round they are."""
    return np.linalg.norm(first[:, None] - second, axis=-1).min(axis=1).max() < within


class Rig:
    def __init__(self, cell=CELL, width=0.022):
        self.robot = Rehearsal(np.array(cell.arm.home))
        self.robot.width = width
        self.arm = PickExecutor(cell, self.robot, self.robot)
        self.arm.report_target("target_free", True)
        self.scene = pile_in(cell.bins["main"].nominal())

    def code(self, grasp):
        return self.arm.reachable(self.scene, [grasp])[0]

    def poses(self, index):
        joints = self.robot.moves[index][0].positions
        return self.arm.model.flange_pose(joints) @ self.arm.tooling.flange_T_grasp

    def placed(self, grasp):
        """The part's pose as it is let go, had it stayed in the hand as it was found."""
        self.robot.moves.clear()
        self.arm.report_target("target_free", True)
        assert self.arm.pick(self.scene, grasp).code == "ok"
        assert self.arm.place().code == "ok"
        return self.poses(2)[-1] @ invert(self.poses(0)[-1]) @ grasp.base_T_part


@pytest.fixture(scope="module")
def cone(tmp_path_factory):
    """A stub that is round, and has a right way up."""
    path = tmp_path_factory.mktemp("cone") / "cone.stl"
    outline = [(0, 0), (0.014, 0), (0.014, 0.012), (0.006, 0.012), (0.006, 0.02), (0, 0.02)]
    trimesh.creation.revolve(outline, sections=48).export(path)
    return path


@pytest.mark.parametrize("gripper", ["parallel", "vacuum"])
def test_the_part_ends_at_its_target_whichever_way_the_hand_is_turned(gripper):
    rig = Rig(edited(CELL, recipes__default__gripper=gripper))
    off_centre = down(0.008, 0, 0.004) if gripper == "parallel" else down(0.008, 0.003, 0.014)
    for yaw in np.linspace(-3, 3, 4):
        corners = transform_points(rig.placed(grasp_on(lying(yaw), off_centre)), BLOCK)
        assert same_corners(corners, BLOCK + TARGET + (0, 0, CELL.arm.release_gap), 3e-4)


def test_a_tilted_hand_comes_straight_down_gently_and_leaves_along_its_axis():
    rig = Rig()
    leaning = down(0, 0, 0.008) @ pose_from_rpy((0, 0, 0), (0, 0.6, 0))
    corners = transform_points(rig.placed(grasp_on(lying(), leaning)), BLOCK)
    assert same_corners(corners, BLOCK + TARGET + (0, 0, 0.001), 3e-4)
    points, (carry, _), (_, opening) = rig.poses(2)[:, :3, 3], *rig.robot.moves[2:]
    above = points[:, 2] - points[-1, 2]
    near = np.linalg.norm(points - points[-1], axis=1) < 0.03
    assert np.abs(points[near, :2] - points[-1, :2]).max() < 2e-4
    assert np.abs(np.gradient(above, carry.times))[near & (above < 0.008)].max() < 0.081
    assert opening == pytest.approx(0.026, abs=2e-4)
    leaving = transform_points(invert(rig.poses(3)[0]), rig.poses(3)[:, :3, 3])
    assert np.abs(leaving[np.linalg.norm(leaving, axis=1) < 0.012, :2]).max() < 2e-4


def test_a_grasp_is_refused_if_its_place_is_not_feasible(cone):
    rig = Rig()
    askew = down(0, 0, 0.004, yaw=0.2)
    assert rig.code(grasp_on(lying(), askew, opening=0.04)) == "part_would_turn"
    # On its side, it is gripped by the face that must lie on the stand.
    on_its_side = lying(roll=np.pi / 2, z=FLOOR + 0.011)
    across = pose_from_rpy((0, 0, 0.007), (np.pi / 2, 0, 0))
    assert rig.code(grasp_on(on_its_side, across)) == "target_blocked"
    # With no gap, fingers that reach to 0.5 mm above the part's base would graze the stand.
    pressing = Rig(edited(CELL, arm__release_gap=0.0))
    assert pressing.code(grasp_on(lying(), down(0, 0, 0.0005))) == "target_blocked"
    assert pressing.code(grasp_on(lying(), down(0, 0, 0.0015))) == "ok"
    far = edited(CELL, recipes__default__cad__target={"xyz": (1.5, 0, 0.1)})
    assert Rig(far).code(grasp_on(lying())) == "target_out_of_reach"

    rig = Rig(edited(CellConfig.model_validate(placing_cell(cone)), recipes__default__regrasp=None))
    assert rig.code(grasp_on(lying(), opening=0.036)) == "ok"
    upside_down = lying(roll=np.pi, z=FLOOR + 0.02)
    grasps = [grasp_on(upside_down, make_pose((0, 0, 0.008)), opening=0.036)] * 5
    assert rig.arm.reachable(rig.scene, grasps) == ["wrong_way_up"] * 5
    assert rig.robot.moves == []


def test_a_scara_rolls_a_round_part_until_its_hand_is_upright(tmp_path):
    trimesh.creation.cylinder(0.008, 0.04, sections=96).export(tmp_path / "pin.stl")
    values = placing_cell(tmp_path / "pin.stl") | {"arm": load_cell("scara-wrist").arm.model_dump()}
    del values["recipes"]["default"]["regrasp"]
    values["fixtures"]["stand"] = {"pose": {"xyz": (0.45, 0.3, 0.01)}, "size": (0.08, 0.08, 0.02)}
    values["recipes"]["default"]["cad"]["target"]["xyz"][2] -= 0.12
    rig = Rig(CellConfig.model_validate(values), width=0.016)
    rolled = pose_from_rpy((0.42, 0, FLOOR + 0.008), (0, np.pi / 2, 0))
    rolled = rolled @ pose_from_rpy((0, 0, 0), (0, 0, 0.23))
    grasp = Grasp(down(0.425, 0, FLOOR + 0.004), 0.024, 1.0, (0, 0), "cad", base_T_part=rolled)
    placed = rig.placed(grasp)
    np.testing.assert_allclose(placed[:3, 3], (0.45, 0.3, 0.029), atol=3e-4)
    wanted = CellConfig.model_validate(values).recipe().cad.target.matrix()
    assert abs(placed[:3, 2] @ wanted[:3, 2]) > np.cos(0.02)


def test_a_part_of_unknown_pose_or_the_wrong_width_is_set_aside():
    rig = Rig(width=0.03)
    known = grasp_on(lying())
    for grasp, reason in ((known, "fingers' gap"), (replace(known, base_T_part=None), "located")):
        rig.robot.moves.clear()
        assert rig.arm.reachable(rig.scene, [known]) == ["ok"]
        rig.arm.pick(rig.scene, grasp)
        outcome = rig.arm.place()
        assert outcome.code == "set_aside" and reason in outcome.message
        np.testing.assert_allclose(rig.poses(2)[-1, :3, 3], CELL.recipe().place.xyz, atol=1e-4)


def test_with_a_table_such_parts_are_put_there_whether_or_not_the_target_is_free():
    rig, known = Rig(REGRASPING, width=0.03), grasp_on(lying())
    rig.scene = pile_in(rig.scene.bin, height=0.014)  # Nothing lies on the block.
    rig.arm.report_target("target_free", False)
    for grasp in known, replace(known, base_T_part=None):
        rig.robot.moves.clear()
        rig.arm.pick(rig.scene, grasp)
        assert rig.arm.place().code == "on_table"
        np.testing.assert_allclose(rig.poses(2)[-1, :3, 3], (0.42, -0.28, 0.166), atol=1e-4)


def test_a_part_still_reaches_its_target_after_a_stop():
    rig, grasp = Rig(), grasp_on(lying())
    rig.robot.grip = lambda check: (Rehearsal.grip(rig.robot), rig.arm.stop.set())
    with pytest.raises(CellError, match="stopped"):
        rig.arm.pick(rig.scene, grasp)
    rig.arm.stop.clear()
    rig.arm.go_home()
    assert rig.arm.place().code == "ok"
    placed = rig.poses(-2)[-1] @ invert(rig.poses(0)[-1]) @ grasp.base_T_part
    assert same_corners(transform_points(placed, BLOCK), BLOCK + TARGET + (0, 0, 0.001), 3e-4)


def test_real_fingers_centre_and_square_a_part_and_the_referee_measures_it():
    block, bin = mesh_part(Path(CELL.recipe().cad.mesh)), CELL.bins["main"].nominal()
    poses = [lying() @ make_pose((0, 0, 0.007))]  # The simulator's origin is the block's middle.
    world = World(CELL, load_gripper("parallel"), {"main": bin}, [block], poses)
    cell, seen = SimulatedCell(world), []
    cell.watchers.append(lambda: world.removed or seen.append(world.part_pose(0)))
    arm = PickExecutor(CELL, cell.arm, cell.hand)
    cell.watchers.append(lambda: cell.tend_targets(arm.report_target))
    grasp = grasp_on(lying(), down(0.003, 0.004, 0.004, yaw=0.07), opening=0.04)
    assert arm.pick(pile_in(bin), grasp).code == arm.place().code == "ok"
    corners = transform_points(seen[-1], BLOCK - (0, 0, 0.007))
    assert same_corners(corners, BLOCK + TARGET, 0.001)
    (placement,) = cell.referee.placements
    shift = np.linalg.norm(corners.mean(axis=0) - TARGET - (0, 0, 0.007))
    assert placement.millimetres == pytest.approx(shift * 1000, abs=0.1)
    assert placement.degrees < 1 and world.removed == {0}
    assert (cell.referee.score()["successes"], cell.referee.collisions) == (1, [])


def test_any_mesh_is_laid_on_its_broadest_side():
    mesh = trimesh.creation.box((0.01, 0.04, 0.02), pose_from_rpy((1, 2, 3), (0.3, 0.5, 0.7)))
    corners = transform_points(lowest_pose(mesh), mesh.vertices)
    np.testing.assert_allclose(np.sort(corners[:, 2]), [0] * 4 + [0.01] * 4, atol=1e-9)
    np.testing.assert_allclose(corners[:, :2].mean(axis=0), 0, atol=1e-9)


def test_nothing_is_put_on_the_last_part_until_the_target_is_said_to_be_free():
    rig = Rig()
    assert rig.arm.pick(rig.scene, grasp_on(lying())).code == "ok"
    assert rig.arm.place().code == "ok"
    assert rig.arm.pick(rig.scene, grasp_on(lying())).code == "ok"
    assert rig.arm.place().code == "target_occupied" and rig.arm.is_holding()
    for is_free in (False, True):
        rig.arm.report_target("target_free", is_free)
        assert rig.arm.is_target_free() == is_free
    assert rig.arm.place().code == "ok"


def test_a_part_that_turns_in_the_fingers_on_the_way_is_taken_back_and_set_aside():
    rig = Rig()
    assert rig.arm.pick(rig.scene, grasp_on(lying())).code == "ok"
    gaps = iter([0.022])
    rig.robot.finger_gap = lambda: next(gaps, 0.014)
    outcome = rig.arm.place()
    assert outcome.code == "set_aside" and "has turned" in outcome.message
    assert rig.arm.is_target_free()


@pytest.mark.parametrize(
    ("flat", "degrees", "may_spin", "is_sure"),
    [
        (False, 20, True, True),
        (False, 20, False, False),
        (True, 90, False, False),
        (True, 0, False, True),
        (True, 20, False, False),
    ],
    ids=[
        "plain",
        "with a detail elsewhere",
        "its flat up",
        "its flat at a finger",
        "its flat near a finger",
    ],
)
def test_a_shaft_that_could_roll_unseen_is_not_placed(flat, degrees, may_spin, is_sure):
    turns = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    ring = 0.006 * np.column_stack([np.minimum(np.cos(turns), 0.88 if flat else 1), np.sin(turns)])
    corners = [(x, y, z) for x in (-0.025, 0.025) for y, z in ring]
    surface = surface_of(PartModel(trimesh.convex.convex_hull(corners)))
    grasp_T_part = pose_from_rpy((0, 0, -0.002), (np.radians(degrees), 0.25 * (not flat), 0))
    held = seat(surface, load_gripper("parallel"), grasp_on(np.eye(4)), grasp_T_part, may_spin, 0.1)
    assert (held is not None) == is_sure


@pytest.mark.parametrize(
    ("lever", "newtons"), [(0.0, 15.0), (0.03, 2.0), (0.03, 5.0), (0.01, 15.0)]
)
def test_a_part_that_would_swing_between_the_fingers_is_not_placed(lever, newtons):
    surface = surface_of(PartModel(trimesh.creation.box((0.08, 0.01, 0.012))))
    grasp_T_part = pose_from_rpy((lever, 0, -0.006), (0, 0, 0))
    held = seat(
        surface, load_gripper("parallel"), grasp_on(np.eye(4)), grasp_T_part, False, newtons
    )
    # Two squares of 12 mm, each under 20 N. The mean radius of a square is 0.383 of its side.
    assert (held is not None) == (newtons * lever < 2 * 0.6 * 20 * 0.383 * 0.012)
