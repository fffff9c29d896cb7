"""A cell that is not as its file says, in scans that owe nothing to the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, looking_down, scan_of

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.perception.scene.mismatches import Expected
from bin_picking.perception.scene.segmentation import segment

POST = block(0.2, 0.12, (0.06, 0.08, 0.05), z=-0.005)
VIEW = looking_down(distance=0.7)
XS = (-0.06, 0.0, 0.06)
PILE = [block(0.03, 0.01, yaw=0.4), block(-0.04, -0.02)]


def status(boxes=(), bin=BIN, error=None, fixtures=(TABLE, POST), seed=0):
    scan = scan_of([TABLE, POST, *bin.solids(), *PILE, *boxes], VIEW, seed=seed)
    scan = scan if error is None else replace(scan, base_T_camera=error(VIEW))
    return segment(scan, BIN, expected=Expected(0.07, tuple(fixtures))).status.value


def arm_from(angle, height, inward=0.0):
    """A forearm that ends `inward` past the bin's middle."""
    x, y = (0.15 - inward) * np.array([np.cos(angle), np.sin(angle)])
    return block(x, y, (0.3, 0.06, 0.04), angle, BIN.size[2] + height)


@pytest.mark.parametrize("seed", range(6))
def test_what_reaches_in_over_the_rim_is_no_part(seed):
    angle, height, inward = np.random.default_rng(seed).uniform((0, 0, -0.04), (6.3, 0.09, 0.04))
    assert status([arm_from(angle, height, inward)]) == "obstructed"


def test_a_bar_across_the_bin_obstructs_it_unless_it_is_a_fixture():
    bar = block(0.06, 0.0, (0.02, 0.22, 0.02), z=0.07)
    assert status([bar]) == "obstructed"
    assert status([bar], fixtures=(TABLE, POST, bar)) == "ok"


def test_a_part_on_the_rim_a_heap_and_a_neighbour_do_not():
    assert status([block(0.1, 0.0, (0.065, 0.02, 0.012), z=0.07)]) == "ok"
    heap = [block(x, y, (0.055, 0.035, 0.09 + x / 9 + y / 5)) for x in XS for y in (-0.04, 0, 0.04)]
    assert status(heap) == "ok"
    assert status([arm_from(0.0, 0.02, inward=-0.11)]) == "ok"


def slid(x, y):
    return lambda pose: make_pose((x, y, 0)) @ pose


def turned(*degrees):
    return lambda pose: pose @ pose_from_rpy((0, 0, 0), np.radians(degrees))


@pytest.mark.parametrize(
    "error",
    [slid(0.02, 0), slid(-0.008, 0.008), turned(0, 0, 5), turned(1, 0, 0), turned(0, -1, 0)],
)
def test_a_moved_camera_is_not_taken_for_a_moved_bin(error):
    assert status(error=error) == "camera_moved"


def test_a_tilted_camera_shows_on_a_bare_table_and_a_small_error_stops_nothing():
    assert status(error=turned(0.7, 0.7, 0), fixtures=[TABLE]) == "camera_moved"
    assert status(error=slid(0.002, 0.002)) == "ok"


@pytest.mark.parametrize("seed", range(6))
def test_a_moved_bin_is_followed(seed):
    x, y, yaw = np.random.default_rng(seed).uniform(-1, 1, 3) * (0.025, 0.025, 0.15)
    assert status(bin=Bin(pose_from_rpy((x, y, 0), (0, 0, yaw)), BIN.size), seed=seed) == "ok"


@pytest.mark.parametrize("size", [(0.17, 0.14), (0.185, 0.14), (0.2, 0.11), (0.2, 0.125)])
def test_a_smaller_bin_is_not_picked_from(size):
    assert status(bin=Bin(make_pose(), (*size, 0.07))) == "wrong_bin"


@pytest.mark.parametrize("size", [(0.16, 0.02, 0.02), (0.17, 0.11, 0.03)])
def test_what_is_far_larger_than_the_part_is_no_part(size):
    assert status([block(0.0, 0.0, size, 0.05, z=0.015)]) == "obstructed"


def test_parts_that_lie_flush_in_a_crooked_row_are_parts():
    assert status([block(x, 0.04 + 0.012 * (x == 0), (0.06, 0.02, 0.004)) for x in XS]) == "ok"


def test_a_bin_that_is_not_followed_must_be_where_the_file_has_it():
    for shift, wanted in (0.002, "ok"), (0.012, "wrong_bin"):
        scan = scan_of(
            [TABLE, POST, *Bin(make_pose((shift, 0, 0)), BIN.size).solids(), *PILE], VIEW
        )
        assert segment(scan, BIN, False, Expected(0.07, (TABLE, POST))).status.value == wanted
