"""Fixtures, hands and bins that are given as meshes."""

import json

import numpy as np
import pytest
import trimesh
from box_scenes import TABLE, block, points_inside, scan_of

from bin_picking.cli.main import main
from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.io.files.mesh_solids import covering_boxes, measure_bin
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping
from bin_picking.perception.scene.mismatches import Expected
from bin_picking.perception.scene.scene import Status
from bin_picking.perception.scene.segmentation import segment
from bin_picking.settings.cell import load_cell

TOTE = Bin(make_pose(), (0.2, 0.14, 0.07), 0.004, 0.015)


def saved(path, meshes):
    trimesh.util.concatenate(meshes).export(path)
    return path


def mesh_of(bin, path):
    return saved(path, [trimesh.creation.box(box.size, box.pose) for box in bin.solids()])


@pytest.mark.parametrize("seed", range(4))
def test_the_boxes_cover_every_point_of_any_mesh(tmp_path, seed):
    rng = np.random.default_rng(seed)
    poses = (pose_from_rpy(rng.uniform(-0.1, 0.1, 3), rng.uniform(0, 3, 3)) for _ in range(2))
    shapes = [trimesh.creation.cylinder(0.03, 0.2, transform=pose) for pose in poses]
    boxes = covering_boxes(saved(tmp_path / "shape.stl", shapes))
    points = np.vstack([trimesh.sample.sample_surface(one, 100, seed=9)[0] * 1.0 for one in shapes])
    for point in points:
        assert any(points_inside(box, np.eye(4), point[None], -0.0005) for box in boxes)
    assert len(boxes) < 200


def test_a_square_nest_is_covered_exactly_and_its_pocket_stays_open(tmp_path):
    nest = Bin(make_pose(), (0.043, 0.027, 0.011), 0.006)
    boxes = covering_boxes(mesh_of(nest, tmp_path / "nest.stl"))
    pocket = np.random.default_rng(0).uniform(
        (-0.0214, -0.0134, 1e-4), (0.0214, 0.0134, 0.02), (999, 3)
    )
    assert not any(points_inside(box, np.eye(4), pocket) for box in boxes) and len(boxes) <= 5


def test_a_bin_is_measured_from_its_mesh_and_one_on_its_head_is_refused(tmp_path):
    found = measure_bin(mesh_of(TOTE, tmp_path / "tote.stl"))
    assert (*found.size, found.wall, found.flare) == pytest.approx(
        (*TOTE.size, 0.004, 0.015), abs=0.002
    )
    upside_down = Bin(pose_from_rpy((0, 0, 0), (np.pi, 0, 0)), TOTE.size)
    with pytest.raises(InputError, match="z up"):
        measure_bin(mesh_of(upside_down, tmp_path / "wrong.stl"))


def test_a_sloping_bin_is_followed_and_its_walls_are_no_parts():
    moved = Bin(pose_from_rpy((0.02, -0.01, 0), (0, 0, 0.1)), TOTE.size, TOTE.wall, TOTE.flare)
    for parts, status in ([], Status.EMPTY), ([block()], Status.OK):
        scene = segment(scan_of([TABLE, *moved.solids(), *parts]), TOTE, expected=Expected(0.07))
        assert (scene.status, len(scene.regions)) == (status, len(parts))
        assert scene.bin.base_T_bin == pytest.approx(moved.base_T_bin, abs=0.003)


def test_the_planner_keeps_a_hands_mesh_clear_of_a_fixtures_mesh(tmp_path, capsys):
    cell, path = read_mapping(find_config("cells", "six-axis")), tmp_path / "cell.json"
    saved(tmp_path / "wide.stl", [trimesh.creation.box((900, 900, 20), make_pose((0, 0, 30)))])
    saved(tmp_path / "post.stl", [trimesh.creation.cylinder(20, 2000)])
    mesh_of(TOTE, tmp_path / "tote.stl")
    cell["bins"]["main"] = {"pose": cell["bins"]["main"]["pose"], "mesh": "tote.stl"}
    cell["fixtures"]["post"] = {"pose": {"xyz": [0.2, 0.75, 0]}, "mesh": "post.stl"}
    for cell["hand"], status in ({}, 0), ({"mesh": "wide.stl"}, 1):
        path.write_text(json.dumps(cell))
        assert main(["doctor", "--offline", "--cell", str(path)]) == status
    assert "touches something" in capsys.readouterr().out
    assert load_cell(path).bins["main"].flare == pytest.approx(0.015, abs=0.002)
