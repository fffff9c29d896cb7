import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, scan_of

from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.suction.cylinder_centring import centred_on_cylinders
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.scene.segmentation import segment

CUP, CELL, NOISE = load_gripper("vacuum"), 0.0008, 0.0002


def cup_at(xyz, tilt=0.0):
    return Grasp(pose_from_rpy(xyz, (np.pi, tilt, 0)), 0.0, 1.0, (0, 0), "test")


def rod(rng):
    """A noisy map of one that slopes and ends, a point on its top line, and the way across it."""
    turn, radius, slope = rng.uniform((0, 0.006, -0.3), (np.pi, 0.009, 0.3))
    middle, across = rng.uniform(0.02, 0.03, 2), np.array([-np.sin(turn), np.cos(turn)])
    places = np.moveaxis(np.indices((64, 64))[::-1], 0, -1) * CELL - middle
    u, v = places @ (across[1], -across[0]), places @ across
    is_on = (abs(v) < radius) & (u < 0.008)
    surface = (0.015 + slope * u + np.sqrt(abs(radius**2 - v**2))) * is_on
    surface = (surface + rng.normal(0, NOISE, surface.shape)).astype(np.float32)
    heights = HeightMap(np.eye(4), CELL, surface, surface)
    scene = Scene(None, Status.OK, BIN, heights, is_on.astype(np.int32), noise=NOISE)
    return scene, np.append(middle, 0.015 + radius), np.append(across, 0)


@pytest.mark.parametrize("seed", range(12))
def test_a_cup_beside_the_top_of_a_rod_is_moved_onto_it(seed):
    scene, top, across = rod(rng := np.random.default_rng(seed))
    start = top + across * rng.choice([-0.0008, 0.0008])
    upright, tilted = centred_on_cylinders(scene, CUP, [cup_at(start), cup_at(start, 0.2)])
    assert abs((upright.base_T_grasp[:3, 3] - top) @ across) < 0.00015
    assert tilted.base_T_grasp[:3, 3] == pytest.approx(start)


@pytest.mark.parametrize("place", [(0.01, 0.002, 0.015), (0.06, 0.05, 0.0), (5.0, -5.0, 0.0)])
def test_a_cup_on_a_flat_face_or_on_nothing_stays(place):
    scene = segment(scan_of([*BIN.solids(), TABLE, block()]), BIN)
    assert centred_on_cylinders(scene, CUP, [cup_at(place)])[0].base_T_grasp[
        :3, 3
    ] == pytest.approx(place)
