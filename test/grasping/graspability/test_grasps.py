import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, looking_down, only_scene, points_inside, scan_of

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import make_pose, transform_points
from bin_picking.grasping.grippers import FingerGripper, ParallelGripper, load_gripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.lab.pile_scans import scan_pile
from bin_picking.perception.scene.scene import Status
from bin_picking.prediction.listing import best_grasps

WORLD = [*BIN.solids(), TABLE]
FINGERS, VACUUM = load_gripper("parallel"), load_gripper("vacuum")
pile = cache(scan_pile)


def grasps_on(parts, gripper=FINGERS, view=None, **options):
    return find_grasps(only_scene(scan_of(WORLD + parts, view), **options), gripper, "graspability")


@pytest.mark.parametrize("tilt", [0.0, 0.45])
@pytest.mark.parametrize("yaw", [0.0, 0.3, 1.0, 2.2])
def test_a_block_is_pinched_across_its_middle_from_straight_above(tilt, yaw):
    part = block(0.02, 0.01, yaw=yaw)
    grasp = grasps_on([part], view=looking_down(tilt)).grasps[0]
    _, closing, approach, position = grasp.base_T_grasp[:3].T
    assert np.linalg.det(grasp.base_T_grasp) == pytest.approx(1)
    assert approach == pytest.approx((0, 0, -1), abs=0.01)
    assert abs(closing @ part.pose[:3, 1]) > np.cos(np.radians(12))
    assert np.hypot(*(position - part.pose[:3, 3])[:2]) < 0.006
    assert 0.0005 < position[2] < (0.01 if tilt else 0.008)  # A tilted view leaves a shadow.
    assert 0.022 < grasp.opening < 0.04
    assert grasp.width == pytest.approx(0.02, abs=0.003)


def test_the_opening_fits_between_neighbours():
    row = [block(0, y) for y in (-0.031, 0, 0.031)]
    middle = [g for g in grasps_on(row).grasps if abs(g.base_T_grasp[1, 3]) < 0.005]
    assert middle and all(0.02 < grasp.opening < 0.032 for grasp in middle)


def test_the_part_on_top_comes_first():
    grasp = grasps_on([block(), block(0.01, 0, yaw=1.4, z=0.015)]).grasps[0]
    assert abs(grasp.base_T_grasp[0, 1]) > 0.9 and grasp.base_T_grasp[2, 3] > 0.01


def test_a_part_too_wide_or_too_small_for_the_hand_is_nothing_pickable():
    assert grasps_on([block(size=(0.07, 0.07, 0.02))]).status is Status.NOTHING_PICKABLE
    assert grasps_on([block(size=(0.05, 0.006, 0.01))], VACUUM).status is Status.NOTHING_PICKABLE


@pytest.mark.parametrize("gripper", [FINGERS, VACUUM])
@pytest.mark.parametrize("roi", [None, (100, 80, 540, 400)])
def test_the_bin_is_never_grasped(gripper, roi):
    wide_rim = Bin(make_pose(), BIN.size, wall=0.015)
    found = find_grasps(only_scene(scan_of([*wide_rim.solids(), TABLE]), roi=roi), gripper)
    assert (found.status, found.grasps) == (Status.EMPTY, ())


def test_short_fingers_leave_a_part_where_the_palm_would_hit_the_wall():
    short = ParallelGripper(**{**FINGERS.model_dump(), "finger_length": 0.04})
    assert grasps_on([block(0, 0.045)]).status is Status.OK
    assert grasps_on([block(0, 0.045)], short).status is Status.NOTHING_PICKABLE
    assert grasps_on([block()], short).status is Status.OK


def test_fingers_do_not_enter_space_without_readings():
    scan = scan_of([*WORLD, block()])
    scan.depth[190:221, 250:390] = scan.depth[259:290, 250:390] = np.nan
    found = find_grasps(only_scene(scan), FINGERS)
    assert found.status is Status.NOTHING_PICKABLE


def test_what_lies_outside_the_region_of_interest_is_an_obstacle_only():
    roi, target = (270, 222, 370, 258), block()
    taller = [block(0, y, (0.12, 0.02, 0.03)) for y in (-0.024, 0.024)]
    found = grasps_on([target, block(0.07, 0.04, (0.02, 0.02, 0.03))], roi=roi)
    assert found.grasps
    assert all(270 <= u < 370 and 222 <= v < 258 for u, v in (g.pixel for g in found.grasps))
    assert grasps_on([target, *taller], roi=roi).status is Status.NOTHING_PICKABLE


def test_a_pad_goes_on_the_middle_of_a_face():
    grasp = grasps_on([block(0.02, 0.01, yaw=0.5)], VACUUM).grasps[0]
    assert grasp.base_T_grasp[:3, 3] == pytest.approx((0.02, 0.01, 0.015), abs=0.002)
    assert grasp.opening == 0


def test_spreading_fingers_go_into_the_hole():
    frame = [
        block(0.014 * np.cos(a), 0.014 * np.sin(a), (0.006, 0.012, 0.01), a)
        for a in np.arange(12) * np.pi / 6
    ]
    grasp = grasps_on(frame, load_gripper("three-finger-opening")).grasps[0]
    assert grasp.base_T_grasp[:2, 3] == pytest.approx((0, 0), abs=0.002)
    assert grasp.width == pytest.approx(0.022 - 2 * 0.003, abs=0.003)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        *[("parallel", part) for part in ("mixed", "block", "thin-strip", "coil-spring")],
        ("parallel-85", "bolt"),
        ("three-finger-closing", "mixed"),
        ("three-finger-opening", "ring"),
        ("vacuum", "mixed"),
        ("jamming", "bolt"),
    ],
)
@pytest.mark.parametrize("tilt", [0.0, 0.3])
def test_every_grasp_in_a_pile_is_on_a_part_and_clear_of_the_scan_and_the_bin(name, part, tilt):
    gripper = load_gripper(name)
    scan, bin, ids, *_ = pile(part, seed=2, tilt=tilt)
    found, points = best_grasps(only_scene(scan), gripper), scan.points()
    assert found.grasps
    assert [g.score for g in found.grasps] == sorted((g.score for g in found.grasps), reverse=True)
    for grasp in found.grasps:
        u, v = grasp.pixel
        assert (ids[v - 1 : v + 2, u - 1 : u + 2] >= 0).any()
        solids = gripper.solids(grasp.opening)
        rigid = solids if isinstance(gripper, FingerGripper) else solids[1:]
        assert sum(points_inside(solid, grasp.base_T_grasp, points) for solid in rigid) == 0
        for finger in gripper.fingers(grasp.opening) if isinstance(gripper, FingerGripper) else ():
            corners = np.mgrid[-1:2:2, -1:2:2, 1:2].reshape(3, -1).T * finger.size / 2
            tip = (
                transform_points(grasp.base_T_grasp @ finger.pose, corners) - bin.base_T_bin[:3, 3]
            )
            assert (tip[:, 2] > 0).all()
            assert (np.abs(tip[:, :2]) < np.array(bin.size[:2]) / 2).all() or tip[0, 2] > bin.size[
                2
            ]


def test_an_unknown_method_is_named():
    with pytest.raises(InputError, match="'best'.*graspability"):
        find_grasps(only_scene(scan_of(WORLD)), FINGERS, "best")


def test_nothing_is_left_to_compile_after_warming_up():
    script = """
from numba.core.dispatcher import Dispatcher
from bin_picking.grasping import grippers, methods
from bin_picking.perception.scene import segmentation
from bin_picking.lab.pile_scans import scan_pile

hands = [grippers.load_gripper(name) for name in ("parallel", "vacuum")]
segmentation.warm_up()
for hand in hands:
    methods.warm_up(hand)
Dispatcher.compile = lambda self, signature: print(self.py_func.__name__, signature)
scan, bin, *_ = scan_pile()
for hand in hands:
    for scene in *segmentation.find_scenes(scan), segmentation.segment(scan, bin):
        print(methods.find_grasps(scene, hand).status.value)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["ok"] * 4, run.stderr
