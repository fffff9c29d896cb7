"""Stable poses, against what is known of simple solids and against the physics."""

import mujoco
import numpy as np
import pytest
import trimesh

from bin_picking.geometry.poses import make_pose, transform_points
from bin_picking.geometry.resting import lowest_pose, stable_poses, toppled
from bin_picking.io.files.meshes import read_mesh
from bin_picking.io.resources import config_dir
from bin_picking.sim.parts.cad_files import write_cad
from bin_picking.sim.parts.library import draw_parts, mesh_part, seeded
from bin_picking.sim.physics import add_parts, body_pose, compile_model, new_spec


@pytest.mark.parametrize("seed", range(5))
def test_a_box_rests_on_each_face_and_soonest_on_its_largest(seed):
    rng = np.random.default_rng(seed)
    sides = rng.uniform(0.02, 0.06, 3)
    box = trimesh.creation.box(sides, trimesh.transformations.random_rotation_matrix(rng.random(3)))
    heights = [transform_points(pose, box.vertices)[:, 2] for pose in stable_poses(box)]
    assert np.min(heights, axis=1) == pytest.approx(0, abs=1e-9)
    assert np.max(heights, axis=1) == pytest.approx(np.repeat(np.sort(sides), 2), abs=2e-4)


def test_a_coin_is_not_stood_on_its_edge_and_a_ball_still_gets_a_pose():
    assert len(stable_poses(trimesh.creation.cylinder(0.02, 0.002))) == 2
    assert len(stable_poses(trimesh.creation.icosphere(3, 0.02))) == 1


def stays(part, pose):
    spec = new_spec()
    spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=(1, 1, 1))
    model = compile_model(spec, add_parts(spec, [part], [make_pose((0, 0, 0.001)) @ pose]))
    mujoco.mj_step(model, data := mujoco.MjData(model), 200)
    return body_pose(data, 1)[2, :3] @ pose[2, :3] > 0.999


def test_the_clamp_stays_in_each_of_its_poses():
    path = config_dir() / "parts" / "clamp.step"
    mesh, part = read_mesh(path), mesh_part(path)
    assert all(
        stays(part, pose @ make_pose(mesh.bounds.mean(axis=0))) for pose in stable_poses(mesh)
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_crank_stays_in_its_lowest_pose(seed, tmp_path):
    (part,) = draw_parts("crank", 1, seeded(seed, True), True)
    assert stays(part, lowest_pose(read_mesh(write_cad(part, tmp_path / "crank.stl"))))


@pytest.mark.parametrize("seed", range(8))
def test_a_wedge_topples_as_it_does_in_thick_oil(seed, tmp_path):
    rng = np.random.default_rng(seed)
    outline = [(0, 0), (0.05, 0), (rng.uniform(0.01, 0.03), 0.02), (0, 0.02)]
    wedge = trimesh.convex.convex_hull([(*xy, z) for xy in outline for z in (0, 0.012)])
    wedge.apply_translation(-wedge.bounds.mean(axis=0)).export(path := tmp_path / "wedge.stl")
    start = trimesh.transformations.random_rotation_matrix(rng.random(3))
    start[2, 3] = -transform_points(start, wedge.vertices)[:, 2].min()
    spec = new_spec()
    spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=(1, 1, 1))
    model = compile_model(spec, add_parts(spec, [mesh_part(path)], [start]))
    model.dof_damping[3:] *= 200  # So that it gathers no speed.
    mujoco.mj_step(model, data := mujoco.MjData(model), 2000)
    assert body_pose(data, 1)[2, :3] @ toppled(wedge, wedge.center_mass, start[2, :3]) > 0.99
