import re
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import trimesh
from known_blocks import SIZE, block_database, block_model, write_block

from bin_picking.cli.main import main
from bin_picking.errors import InputError
from bin_picking.grasping.cad.database import database_for, load_database, make_database
from bin_picking.grasping.cad.grasp_file import write_grasp_file
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.files.meshes import read_mesh
from bin_picking.perception.poses.matching.symmetry import Symmetries
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.settings.cad import CadConfig

FINGERS, CUP = load_gripper("parallel"), load_gripper("vacuum")


class Plain(SimpleNamespace):
    """A model with no symmetry, which spares preparing it for pose estimation."""

    __hash__ = object.__hash__

    def __init__(self, mesh):
        symmetries = Symmetries(np.zeros(3), np.eye(3)[None])
        super().__init__(mesh=mesh, diameter=mesh.scale, symmetries=symmetries)


def test_fingers_meet_a_block_on_opposite_faces():
    database = block_database()
    closing = abs(database.frames[:, :3, 1])
    np.testing.assert_allclose(closing.max(axis=1), 1, atol=1e-3)
    assert set(closing.argmax(axis=1)) == {1, 2}  # Its length does not fit between the fingers.
    np.testing.assert_allclose(database.column("width"), closing @ SIZE, atol=2e-4)
    np.testing.assert_allclose((database.frames[:, :3, 3] * closing).sum(axis=1), 0, atol=2e-4)


@pytest.mark.parametrize("hand", ["parallel", "vacuum"])
def test_stability_falls_with_distance_from_the_centre_of_mass(hand):
    database = block_database(hand)
    line = database.frames[:, :3, 1 if hand == "parallel" else 2]
    lever = np.linalg.norm(np.cross(database.frames[:, :3, 3], line), axis=1)
    stability = database.column("stability")
    assert np.corrcoef(lever, stability)[0, 1] < -0.75
    high, low = database.contents.tiers
    expected = np.where(stability > high, 0, np.where(stability > low, 1, 2))
    assert database.tiers.tolist() == expected.tolist() and set(expected) == {0, 1, 2}


def test_a_cup_keeps_off_holes_and_edges_whatever_the_winding():
    washer = trimesh.creation.annulus(0.006, 0.022, 0.003, sections=48)
    washer.faces[::2] = washer.faces[::2, ::-1]
    database = make_database(Plain(washer), CUP)
    position, approach = database.frames[:, :3, 3], database.frames[:, :3, 2]
    radius = np.hypot(position[:, 0], position[:, 1])
    assert radius.min() > 0.0108 and radius.max() < 0.0171
    np.testing.assert_allclose(position[:, 2], -0.0015 * approach[:, 2], atol=1e-6)
    assert set(approach[:, 2]) == {-1, 1}


def test_a_ring_too_wide_to_span_is_held_by_its_wall():
    database = make_database(Plain(trimesh.creation.annulus(0.026, 0.03, 0.06)), FINGERS, most=20)
    assert len(database) <= 20 and database.column("width").max() < 0.007


def test_open_fingers_are_clear_of_a_real_part_that_is_not_watertight(shared_data):
    mesh = read_mesh(shared_data / "wrs-parts" / "11_MBRAC60-2-10.stl")
    database, points = make_database(Plain(mesh), FINGERS, most=40), mesh.sample(40000)
    for entry, frame in zip(database.contents.grasps, database.frames, strict=True):
        x, y, z = ((points - frame[:3, 3]) @ frame[:3, :3]).T
        y = abs(y[(abs(x) < 0.0055) & (z < entry.depth - 0.001)])
        assert not ((y > entry.opening / 2) & (y < entry.opening / 2 + 0.005)).any()
        assert y[y < entry.opening / 2].max() == pytest.approx(entry.width / 2, abs=0.001)


def test_what_cannot_be_held_is_refused():
    with pytest.raises(InputError, match="no two opposite sides"):
        make_database(Plain(trimesh.creation.icosphere(2, 0.1)), FINGERS)
    with pytest.raises(InputError, match="no face on which"):
        make_database(Plain(trimesh.creation.box((0.004, 0.004, 0.04))), CUP)
    with pytest.raises(InputError, match="parallel or vacuum"):
        make_database(block_model(), load_gripper("jamming"))


def test_ids_last_and_the_file_holds_everything(tmp_path):
    mesh, file = write_block(tmp_path, "vacuum")
    assert load_database(file).contents == block_database("vacuum").contents
    assert make_database(block_model(), CUP).ids == block_database("vacuum").ids
    assert not set(block_database().ids) & set(block_database("vacuum").ids)


def test_a_file_for_another_mesh_or_hand_is_refused(tmp_path):
    mesh, file = write_block(tmp_path)
    cad = CadConfig(mesh=str(mesh), grasps=str(file))
    block_model().mesh.subdivide().apply_scale(1000).export(mesh)  # The same part, exported anew.
    assert database_for(cad, FINGERS.model_copy(update={"force": 40})).ids == block_database().ids
    with pytest.raises(InputError, match="type is parallel, not vacuum"):
        database_for(cad, CUP)
    with pytest.raises(InputError, match="finger_width is 0.012, not 0.02"):
        database_for(cad, FINGERS.model_copy(update={"finger_width": 0.02}))
    block_model().mesh.copy().apply_translation((0.001, 0, 0)).export(mesh)
    with pytest.raises(InputError, match="another shape, scale or origin"):
        database_for(cad, FINGERS)


@pytest.mark.parametrize(
    ("pattern", "edit", "complaint"),
    [
        (r"version: 1", "version: 2", "version"),
        (r"priority: 0\.9", "priority: 3", "priority"),
        (r"id: g\w+", "id: twin", "have the id 'twin'"),
        (r"approach: \[.*?\]", "approach: [0, 0, 0]", "no direction"),
        (r"closing: \[.*?\], ", "", "need a closing direction"),
        (r"position: \[.*?\]", "position: [5, 0, 0]", "off the part"),
        (r", opening: [\d.]+", ", opening: 0.08", "opens wider"),
        (r", opening: [\d.]+", ", opening: 0.001", "an opening that is wider"),
        (r"tiers: .*", "tiers: [0.1, 0.5]", "from the highest"),
    ],
)
def test_a_bad_edit_is_named(tmp_path, pattern, edit, complaint):
    _, file = write_block(tmp_path)
    file.write_text(re.sub(pattern, edit, file.read_text()))
    with pytest.raises(InputError, match=complaint):
        load_database(file)


def test_the_command_makes_and_draws_but_does_not_overwrite(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    block_model().mesh.export("block.stl")
    make = ["database", "make", "cup.yaml", "--model", "block.stl", "--gripper", "vacuum"]
    assert main(make) == 0
    file = tmp_path / "cup.yaml"
    file.write_text(edited := file.read_text().replace("priority: 0.9", "priority: 0.0"))
    assert main(make) == 2 and "--force" in capsys.readouterr().err
    assert file.read_text() == edited

    draw = ["database", "draw", "cup.yaml", "--model", "block.stl", "--image", "cup.png"]
    database, reds = load_database(file), []
    for name in (database.ids[0], database.ids[-1]):
        assert main([*draw, "--grasp", name]) == 0
        reds.append((cv2.imread("cup.png")[:360] == (40, 30, 190)).all(axis=2).sum())
    assert reds[0] > 10 and reds[1] == 0
    assert main([*draw, "--grasp", "nothing"]) == 2


@pytest.mark.parametrize("hand", ["parallel", "vacuum"])
def test_a_mirrored_part_with_the_same_measures_is_refused(tmp_path, hand):
    arms = [((0.06, 0.014, 0.012), (0, 0, 0))]
    arms += [((0.016, 0.022, 0.012), (side * 0.022, side * 0.018, 0)) for side in (-1, 1)]
    zed = trimesh.util.concatenate(
        [trimesh.creation.box(size).apply_translation(at) for size, at in arms]
    )
    zed.export(tmp_path / "left.stl")
    zed.copy().apply_scale((1, -1, 1)).export(tmp_path / "right.stl")
    gripper, grasps = load_gripper(hand), str(tmp_path / "grasps.yaml")
    write_grasp_file(tmp_path / "grasps.yaml", make_database(PartModel(zed), gripper).contents)
    assert len(database_for(CadConfig(mesh=str(tmp_path / "left.stl"), grasps=grasps), gripper))
    with pytest.raises(InputError, match="mirror image"):
        database_for(CadConfig(mesh=str(tmp_path / "right.stl"), grasps=grasps), gripper)
