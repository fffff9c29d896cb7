import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation
from trimesh.creation import box, cone, cylinder, icosphere

from bin_picking.geometry.poses import make_pose, pose_from_rpy, transform_points
from bin_picking.perception.poses.matching import template
from bin_picking.perception.poses.matching.raster import render
from bin_picking.perception.poses.matching.sampling import outer_surface
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.sim.sensors.rays import RayCaster

SIDES = np.array([0.05, 0.03, 0.012])
ASKEW = pose_from_rpy((0.7, -0.4, 0.2), (0.3, 1.1, -0.6))  # Far from the mesh's origin, too.


@pytest.fixture(scope="module")
def block():
    return PartModel(box(SIDES, ASKEW))


@pytest.mark.parametrize(
    "mesh, count, is_round",
    [
        (box((0.03, 0.03, 0.03)), 24, False),
        (cylinder(0.02, 0.01, sections=5), 10, False),
        (cylinder(0.01, 0.05, sections=48), 2, True),
        (cone(0.02, 0.04, sections=48), 1, True),
        (box(SIDES) + box((0.005, 0.005, 0.005), make_pose((0.015, 0.005, 0.008))), 1, False),
    ],
    ids=["cube", "pentagon", "cylinder", "cone", "block with a stud"],
)
def test_symmetries_are_those_of_the_shape(mesh, count, is_round):
    model = PartModel(mesh.copy().apply_transform(ASKEW))
    assert (len(model.symmetries.rotations), model.symmetries.axis is not None) == (count, is_round)
    for move in model.symmetries.transforms(48):  # As many steps as the round ones have facets.
        turned = transform_points(move, model.mesh.vertices)
        gaps = np.linalg.norm(turned[:, None] - model.mesh.vertices, axis=2).min(axis=1)
        assert gaps.max() < (0.0008 if is_round else 0.0002)


def test_a_ball_has_no_orientation():
    symmetries = PartModel(icosphere(3, 0.02)).symmetries
    assert symmetries.error(pose_from_rpy((0, 0, 0), (1, 2, 3)), np.eye(4)) == pytest.approx(
        (0, 0), abs=1e-4
    )


def test_the_error_of_a_round_part_is_the_tilt_of_its_axis():
    symmetries = PartModel(cylinder(0.01, 0.05, sections=48).apply_transform(ASKEW)).symmetries
    for turn in Rotation.random(20, random_state=0).as_matrix():
        axis = ASKEW[:3, 2]
        _, angle = symmetries.error(make_pose(rotation=turn), np.eye(4))
        assert angle == pytest.approx(np.arccos(abs(axis @ turn @ axis)), abs=0.005)


@pytest.mark.parametrize("within", [0.001, 0.004, 0.02])
def test_near_surface_agrees_with_the_distance_to_a_box(block, within):
    points = np.random.default_rng(0).uniform(-0.05, 0.05, (20000, 3))
    beyond = abs(points) - SIDES / 2
    distance = abs(np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(None, 0))
    is_near = block.near_surface(transform_points(ASKEW, points), within)
    assert is_near[distance < within - 0.0004].all()
    assert not is_near[distance > within + 0.02 * block.diameter].any()
    assert block.diameter == pytest.approx(np.linalg.norm(SIDES))


def test_normals_point_outwards_whatever_the_winding_and_hidden_faces_are_left_out():
    outer = icosphere(2, 0.02)
    faces = outer.faces.copy()
    faces[::2] = faces[::2, ::-1]
    points, normals = np.hsplit(
        outer_surface(trimesh.Trimesh(outer.vertices, faces) + icosphere(1, 0.01), 3000), 2
    )
    assert len(points) > 2000 and (points * normals).sum(axis=1).min() > 0.019


def test_the_preparation_is_cached_as_plain_arrays(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    first = PartModel(box(SIDES))
    monkeypatch.delattr(template, "_prepare")
    assert np.array_equal(PartModel(box(SIDES)).symmetries.rotations, first.symmetries.rotations)


def test_the_drawing_agrees_with_ray_casting():
    mesh = trimesh.creation.torus(0.03, 0.01)
    pose, lens = pose_from_rpy((0.01, 0, 0.3), (0.9, 0.3, 0)), np.array([300.0, 280, 50, 40])
    drawn = render(np.array(mesh.vertices), mesh.faces.astype(np.int32), pose, lens, 80, 100)
    v, u = np.indices((80, 100)).reshape(2, -1)
    rays = np.column_stack([(u - 50) / 300, (v - 40) / 280, np.ones(len(u))])
    caster = RayCaster([transform_points(pose, mesh.triangles)])
    hits, drawn = caster.cast((0, 0, 0), rays), drawn.reshape(-1, 4)
    assert np.allclose(drawn[:, 3], hits.distance, atol=1e-5)
    alike = abs((drawn[hits.triangle >= 0, :3] * caster.normals(hits)[hits.triangle >= 0]).sum(1))
    assert len(alike) > 1000 and np.quantile(alike, 0.01) > 0.999
