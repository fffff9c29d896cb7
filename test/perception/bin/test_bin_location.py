import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, looking_down, only_scene, scan_of

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy
from bin_picking.lab.pile_scans import TIGHT_BIN, scan_pile
from bin_picking.perception.bin import tracking
from bin_picking.perception.scene.noise import depth_noise
from bin_picking.perception.scene.scene import Status
from bin_picking.perception.scene.segmentation import segment, warm_up


def error_of(found, true):
    """Metres and degrees between two bins' frames."""
    offset = invert(true.base_T_bin) @ found.base_T_bin
    cosine = (np.trace(offset[:3, :3]) - 1) / 2
    return np.linalg.norm(offset[:3, 3]), np.degrees(np.arccos(min(1.0, cosine)))


@pytest.mark.parametrize("seed", range(12))
def test_a_bin_is_found_from_any_reasonable_view(seed):
    rng = np.random.default_rng(seed)
    size = (rng.uniform(0.18, 0.26), rng.uniform(0.12, 0.17), rng.uniform(0.04, 0.09))
    pose = pose_from_rpy((*rng.uniform(-0.02, 0.02, 2), 0), (0, 0, rng.uniform(-0.6, 0.6)))
    bin = Bin(pose, size, rng.uniform(0.003, 0.012))
    parts = [block(*rng.uniform(-0.03, 0.03, 2), yaw=rng.uniform(0, 3)) for _ in range(3)]
    world = [*bin.solids(), *parts] + [TABLE] * (seed % 3 > 0)
    noise = (0.0, 0.0003, 0.001)[seed // 4]
    found = only_scene(scan_of(world, looking_down(rng.uniform(0, 0.45)), noise)).bin
    distance, degrees = error_of(found, bin)
    assert distance < 0.003 and degrees < 1
    assert found.size == pytest.approx(size, abs=0.005)


def test_a_bin_beside_the_middle_of_the_view_is_not_taken_for_a_part():
    scene = only_scene(scan_of([*BIN.solids(), TABLE], looking_down(distance=0.8, at=(0.2, 0.05))))
    assert (scene.status, scene.regions) == (Status.NO_DATA, ())  # A wall hides some of the floor.
    assert error_of(scene.bin, BIN)[0] < 0.003


def test_down_comes_from_the_rim_when_the_floor_is_covered():
    rng = np.random.default_rng(1)
    heap = [
        block(x, y, (0.04, 0.035, rng.uniform(0.015, 0.04)))
        for x in np.arange(-0.08, 0.09, 0.04)
        for y in np.arange(-0.0525, 0.06, 0.035)
    ]
    found = only_scene(scan_of([*BIN.solids(), *heap], looking_down(0.3))).bin
    assert found.base_T_bin[2, 2] > np.cos(np.radians(1))
    assert found.size[:2] == pytest.approx(BIN.size[:2], abs=0.006)


def test_a_table_has_no_walls_and_a_large_box_on_it_is_not_a_bin():
    scene = only_scene(scan_of([TABLE, block(size=(0.2, 0.15, 0.06), z=-0.005)], looking_down(0.4)))
    assert scene.bin.size[2] == 0
    assert scene.regions[0].mean_height == pytest.approx(0.06, abs=0.001)


@pytest.mark.parametrize("seed", range(8))
def test_a_full_bin_moved_by_30_mm_and_10_degrees_is_located(seed):
    heading, turn = seed * np.pi / 4 + 0.2, np.radians(10) * (-1) ** seed
    moved = pose_from_rpy((0.03 * np.cos(heading), 0.03 * np.sin(heading), 0), (0, 0, turn))
    true = Bin(TIGHT_BIN.base_T_bin @ moved, TIGHT_BIN.size)
    scan = scan_pile("block", seed, bin=true, tilt=0.1 * (seed % 3))[0]
    distance, degrees = error_of(segment(scan, TIGHT_BIN).bin, true)
    assert distance < 0.002 and degrees < 1


@pytest.mark.parametrize("gap", [-0.005, 0.005, 0.02])
@pytest.mark.parametrize("camera_y", [0.0, -0.1])
def test_the_next_bins_wall_is_not_taken_for_this_ones(gap, camera_y):
    neighbour = Bin(make_pose((0, -0.15 - gap, 0)), BIN.size)
    view = looking_down(at=(0, camera_y))
    found = segment(scan_of([*BIN.solids(), *neighbour.solids(), TABLE], view), BIN).bin
    assert error_of(found, BIN)[0] < 0.002


def test_a_rim_of_few_or_many_points_compiles_nothing_after_the_warm_up():
    warm_up()
    for wall in (0.002, 0.015):
        bin = Bin(BIN.base_T_bin, BIN.size, wall)
        assert tracking.locate_bin(scan_of([*bin.solids(), TABLE]), bin, 0.0003)
    assert len(tracking._vote.signatures) == 1


def test_a_bin_that_has_been_taken_away_is_no_data():
    scene = segment(scan_of([TABLE, block(size=(0.06, 0.02, 0.075))]), BIN)
    assert scene.status is Status.NO_DATA
    assert "rim" in scene.note


@pytest.mark.parametrize("noise", [0.0002, 0.001, 0.003])
def test_noise_is_measured(noise):
    scan = scan_of([TABLE, *BIN.solids()], looking_down(0.3), noise)
    assert depth_noise(scan.depth) == pytest.approx(noise, rel=0.15)
