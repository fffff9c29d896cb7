import json

import numpy as np
import pytest

from bin_picking.cli.main import main
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import make_pose
from bin_picking.geometry.solids import Box
from bin_picking.sim.parts.household import HOUSEHOLD
from bin_picking.sim.parts.library import draw_part, seeded
from bin_picking.sim.parts.shapes import triangles_of
from bin_picking.sim.physics import mass_and_centre
from bin_picking.sim.sensors.depth import LaserSensor
from bin_picking.sim.sensors.line_cameras import LineCameras


def test_the_papers_probe_is_about_as_precise_as_the_paper_says():
    cameras = LineCameras()
    spots = np.random.default_rng(0).uniform((-0.375, -0.375, 3.6), (0.375, 0.375, 4), (2000, 3))
    errors = (cameras.triangulate(cameras.read(spots)) - spots).std(axis=0)
    assert errors[:2].max() < 0.0003 and 0.0001 < errors[2] < 0.0007
    assert np.isnan(cameras.triangulate(cameras.read(np.array([(2.0, 0, 4)])))).all()


def test_the_laser_sensor_reads_a_step_and_not_its_shadow():
    floor = Box("floor", make_pose((0, 0, 0.51)), (1, 1, 0.02))
    tower = Box("tower", make_pose((0, 0, 0.45)), (0.06, 0.06, 0.1))
    sensor = LaserSensor(Camera(160, 120, 200.0, 200.0, 79.5, 59.5))
    surfaces = [triangles_of([box]) for box in (floor, tower)]
    depth, ids = sensor.measure(surfaces, make_pose(), seeded(0, True))
    assert np.nanmax(abs(depth - np.where(ids == 1, 0.4, 0.5))) < 0.0005
    assert np.isfinite(depth[ids == 1]).all() and np.isnan(depth[60, 62])
    assert np.isnan(depth).mean() < 0.05


@pytest.mark.parametrize("name", HOUSEHOLD)
def test_a_household_object_has_a_likely_size_and_weight(name):
    part = draw_part(name, seeded(0, True), tuning=True)
    assert 0.06 < part.extents.max() < 0.2 and 0.004 < mass_and_centre(part)[0] < 0.45


def test_household_sizes_are_either_tuned_on_or_held_out():
    tuned, held_out = (
        {round(draw_part("foam-block", seeded(s, tuning), tuning).extents[0], 5) for s in range(30)}
        for tuning in (True, False)
    )
    assert len(tuned) > 5 and not tuned & held_out


@pytest.mark.parametrize(("arm", "tilted"), [("six-axis", 2), ("scara", 0)])
def test_a_bowl_is_lifted_by_its_rim_with_a_tilt_if_the_arm_has_one(capsys, arm, tilted):
    options = ["--object", "bowl", "--poses", "2", "--tuning", "--arm", arm, "--json"]
    assert main(["experiment", "novel", *options]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["lifted"], figures["tilted"]) == (2, tilted)


@pytest.mark.parametrize(
    "options", [["--object", "sofa"], ["--poses", "0"], ["--gripper", "vacuum"]]
)
def test_bad_options_are_refused(options):
    assert main(["experiment", "novel", *options]) == 2
