"""Each sensor errs as its physics says, on shapes whose true depth is known."""

import numpy as np
import pytest
import trimesh
from box_scenes import looking_down

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.sensors.stereo import StereoSensor
from bin_picking.sim.sensors.time_of_flight import TimeOfFlightSensor

LENS = Camera(240, 160, 600.0, 600.0, 119.5, 79.5)


def box(size, xyz, rpy=(0, 0, 0)):
    return trimesh.creation.box(size, pose_from_rpy(xyz, rpy)).triangles


FLOOR = box((2, 2, 0.02), (0, 0, -0.01))


def read(sensor, surfaces, gloss=(), seed=0):
    return sensor.measure(surfaces, looking_down(), np.random.default_rng(seed), gloss)


def test_stereo_matches_a_plane_and_fattens_what_stands_on_it():
    depth, truth = read(StereoSensor(LENS, dark=0), [box((0.04, 0.04, 0.04), (0, 0, 0.02)), FLOOR])
    assert np.nanmedian(depth[truth == 1]) == pytest.approx(0.5, abs=0.002)
    assert np.nanmedian(depth[truth == 0]) == pytest.approx(0.46, abs=0.002)
    assert ((depth < 0.48) & (truth == 1)).sum() > 20


def test_stereo_has_ripples_that_no_second_frame_averages_away():
    first, second = (read(StereoSensor(LENS, noise=1), [FLOOR], seed=s)[0][:, 80:] for s in (0, 1))
    both = np.isfinite(first + second)
    assert np.corrcoef(first[both], second[both])[0, 1] > 0.5


def test_time_of_flight_sinks_the_floor_beside_a_wall():
    wall, sensor = box((0.01, 0.4, 0.2), (0.06, 0, 0.1)), TimeOfFlightSensor(LENS, multipath=0.3)
    alone, (beside, truth) = read(sensor, [FLOOR])[0], read(sensor, [FLOOR, wall])
    assert np.nanmedian(alone) == pytest.approx(0.5, abs=2e-4)
    assert np.nanmean(beside[truth == 0]) > np.nanmean(alone) + 1e-4


def test_a_bright_face_drops_out_at_a_slant_where_a_matt_one_is_read():
    plate, sensor = box((0.08, 0.08, 0.002), (0, 0, 0.05), (1.1, 0, 0)), DepthSensor(LENS)
    (matt, truth), (bright, _) = (read(sensor, [plate], gloss) for gloss in ((), (0.95,)))
    assert np.isfinite(matt[truth == 0]).mean() > 0.9 > 0.5 > np.isfinite(bright[truth == 0]).mean()


def test_a_bright_groove_mirrors_ghosts():
    sides = [
        box((0.04, 0.08, 0.001), (s * 0.0141, 0, 0.03), (0, -s * np.pi / 4, 0)) for s in (1, -1)
    ]
    matt, bright = (read(DepthSensor(LENS), sides, gloss)[0] for gloss in ((), (0.95, 0.3)))
    assert (abs(bright - matt) > 0.005).sum() > 100
