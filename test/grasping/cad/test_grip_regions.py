"""Faces that may not be gripped, on a bar whose every face is known."""

import numpy as np
import pytest
import trimesh
from box_scenes import BIN, TABLE, block, scan_of

from bin_picking.errors import InputError
from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.grasping.cad.grip_regions import GripRegions
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.recipe_grasps import ModelFreeFinder
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.ranking import Ranker
from bin_picking.settings.cad import CadConfig
from bin_picking.settings.cell import load_cell

FINGERS = load_gripper("parallel")
ENDS = [{"pose": {"xyz": (0.02, 0, 0)}, "size": (0.001, 0.1, 0.1)}]
LYING = [PartPose(make_pose((0, 0, 0.0075)), 1.0, 1.0)]


@pytest.fixture
def mesh(tmp_path):
    trimesh.creation.box((0.04, 0.02, 0.015)).export(tmp_path / "bar.stl")
    return str(tmp_path / "bar.stl")


def pinch(x, yaw):
    return Grasp(pose_from_rpy((x, 0, 0.004), (np.pi, 0, yaw)), 0.048, 1.0, (0, 0), "test")


def test_a_forbidden_face_and_its_twin_are_not_pinched(mesh):
    regions = GripRegions(CadConfig(mesh=mesh, no_grip=ENDS), FINGERS)
    allowed = [regions.allow(pinch(*at), LYING) for at in ((0, 0), (0, np.pi / 2), (-0.017, 0))]
    assert allowed == [True, False, False]


def test_a_part_that_is_not_surely_located_is_not_gripped(mesh):
    regions = GripRegions(CadConfig(mesh=mesh, no_grip=ENDS), FINGERS)
    doubted = [PartPose(LYING[0].base_T_part, 1.0, 1.0, is_ambiguous=True)]
    assert not (regions.allow(pinch(0, 0), []) or regions.allow(pinch(0, 0), doubted))


def test_a_part_that_would_turn_in_the_fingers_gets_a_wider_margin(mesh):
    regions = GripRegions(CadConfig(mesh=mesh, no_grip=ENDS), FINGERS)
    allowed = [regions.allow(pinch(*at), LYING) for at in ((0.008, 0), (0.008, 0.25), (0, 0.25))]
    assert allowed == [True, False, True]


def test_a_part_waits_for_one_that_lies_on_it_but_not_for_one_beside_it(mesh):
    regions = GripRegions(CadConfig(mesh=mesh, no_grip=ENDS), FINGERS)
    beside, on_top = (
        PartPose(make_pose(at), 1, 1) for at in ((0.04, 0, 0.0075), (0.03, 0, 0.0225))
    )
    assert regions.allow(pinch(0, 0), [*LYING, beside])
    assert not regions.allow(pinch(0, 0), [*LYING, on_top])


def test_a_cup_keeps_within_the_faces_that_are_allowed(mesh):
    middle = [{"pose": {}, "size": (0.02, 0.1, 0.1)}]
    regions = GripRegions(CadConfig(mesh=mesh, grip_only=middle), load_gripper("vacuum"))
    seals = [
        Grasp(pose_from_rpy((x, 0, 0.015), (np.pi, 0, 0)), 0, 1, (0, 0), "") for x in (0, 0.01)
    ]
    assert [regions.allow(seal, LYING) for seal in seals] == [True, False]


def test_a_region_in_millimetres_or_over_the_whole_part_is_refused(mesh):
    for box, words in (({"xyz": (2, 0, 0)}, "misses the mesh"), ({}, "leave no face")):
        with pytest.raises(InputError, match=words):
            GripRegions(CadConfig(mesh=mesh, no_grip=[{"pose": box, "size": (1, 1, 1)}]), FINGERS)


def test_the_model_free_methods_obey_too(mesh):
    sides = [{"pose": {"xyz": (0, 0.01, 0)}, "size": (0.02, 0.001, 0.1)}]
    scene = segment(scan_of([*BIN.solids(), TABLE, block(size=(0.04, 0.02, 0.015))]), BIN)
    recipe = load_cell("scara").recipe()
    free = ModelFreeFinder(recipe, FINGERS).find(scene)
    assert any(abs(grasp.base_T_grasp[1, 1]) > 0.9 for grasp in free.grasps)
    recipe = recipe.model_copy(update={"cad": CadConfig(mesh=mesh, no_grip=sides)})
    for grasp in Ranker(recipe, FINGERS).rank(scene, None, free, None, LYING).grasps:
        assert abs(grasp.base_T_grasp[0, 1]) > 0.9 or abs(grasp.base_T_grasp[0, 3]) > 0.015
