from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull, KDTree

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.lab.pile_scans import TIGHT_BIN, scan_pile
from bin_picking.perception.scene.segmentation import segment
from bin_picking.perception.views.merging import Surveyor, similar_segments
from bin_picking.perception.views.occupancy import survey_of
from bin_picking.perception.views.planning import ViewPlanner, candidate_views, face_normals
from bin_picking.perception.views.survey import FREE, OCCLUDED, OCCUPIED
from bin_picking.settings.views import ViewsConfig
from bin_picking.sim.parts.shapes import slab, triangles_of
from bin_picking.sim.sensors.depth import DepthSensor

CONFIG = ViewsConfig(distances=(0.45,))
ABOVE, *ASIDE = [view for view in candidate_views(TIGHT_BIN, CONFIG)[::4] if view[2, 3] > 0.3]


def look(surfaces, view, bin=TIGHT_BIN):
    sensor = DepthSensor()
    depth, ids = sensor.measure(
        [*surfaces, triangles_of(bin.solids())], view, np.random.default_rng(0)
    )
    return segment(Scan(depth, sensor.camera, view), bin, locate=False), ids


@pytest.fixture(scope="module")
def pile():
    *_, parts, poses = scan_pile("t-forging", seed=3, count=10)
    return [transform_points(pose, part.surface) for part, pose in zip(parts, poses, strict=True)]


@pytest.mark.parametrize(("faces", "corners"), [(4, 4), (6, 8), (8, 6), (12, 20), (20, 12)])
def test_the_normals_are_those_of_a_regular_solid_with_a_face_up(faces, corners):
    normals = face_normals(faces)
    assert len(normals) == faces and np.allclose(normals[0], (0, 0, 1))
    planes = np.unique(ConvexHull(normals).equations.round(6) + 0.0, axis=0)
    assert len(planes) == corners and np.ptp(planes[:, 3]) < 1e-5


def test_every_view_faces_the_floor_from_above_the_rim():
    rng = np.random.default_rng(0)
    for _ in range(10):
        bin = Bin(pose_from_rpy(*rng.uniform(-0.5, 0.5, (2, 3))), tuple(rng.uniform(0.1, 0.3, 3)))
        views = candidate_views(bin, ViewsConfig(distances=(0.4, 0.6)))
        assert len(views) >= 8
        for view in views:
            assert np.allclose((invert(view) @ bin.base_T_bin)[:2, 3], 0, atol=1e-9)
            assert (invert(view) @ bin.base_T_bin)[2, 3] > 0
            assert (invert(bin.base_T_bin) @ view)[2, 3] > bin.size[2]


def test_the_first_view_is_from_straight_above():
    first = ViewPlanner(TIGHT_BIN, CONFIG).first_views()[0]
    assert np.allclose(first[:3, 2], (0, 0, -1))


def test_a_plate_on_stilts_occupies_its_cells_and_occludes_those_beneath():
    centre = TIGHT_BIN.base_T_bin @ make_pose((0, 0, 0.032))
    survey = survey_of(look([triangles_of([slab("plate", centre, (0.06, 0.04, 0.001))])], ABOVE)[0])
    for state, heights in ((OCCUPIED, (0.03, 0.035)), (OCCLUDED, (0, 0.03)), (FREE, (0.035, 1))):
        x, y, z = transform_points(invert(TIGHT_BIN.base_T_bin), survey.centres(state)).T
        under = z[(abs(x) < 0.025) & (abs(y) < 0.015)]
        assert len(under) >= 60 and heights[0] < under.min() and under.max() < heights[1]
    assert (abs(survey.points[:, 2] - centre[2, 3]) < 0.002).mean() > 0.99  # Noise leaves strays.


def test_algorithm_1_keeps_a_segment_only_while_the_new_points_bear_it_out():
    line = np.column_stack([np.arange(20) * 0.001, np.zeros((20, 2))])
    old = np.vstack([line, line + (0, 0.1, 0), line + (0, 0.5, 0)])
    new = np.vstack([line[:5], line + (0, 0.11, 0)])  # One stayed, one moved, one is unseen.
    kept = similar_segments(old, np.repeat([0, 1, 2], 20), new, reach=0.002)
    assert kept.tolist() == [True, False, False]


@pytest.mark.parametrize("last_view", [ABOVE, ASIDE[1]], ids=["above", "aside"])
def test_no_point_of_a_removed_part_survives_the_merge(pile, last_view):
    surveyor, points, owners = Surveyor(), [], []
    for view in (ABOVE, ASIDE[0]):
        scene, ids = look(pile, view)
        before = surveyor.add(scene)
        points.append(scene.scan.points())
        owners.append(ids[np.isfinite(scene.scan.depth)])
    tree, owners = KDTree(np.vstack(points)), np.concatenate(owners)
    removed = np.bincount(owners[(owners >= 0) & (owners < len(pile))]).argmax()
    assert (owners[tree.query(before.points)[1]] == removed).sum() > 200

    scene, _ = look([part for index, part in enumerate(pile) if index != removed], last_view)
    remembered = surveyor.add(scene).points[len(survey_of(scene).points) :]
    assert len(remembered) > 200
    assert removed not in owners[tree.query(remembered)[1]]


def test_a_further_look_forgets_nothing_that_a_wall_now_hides(pile):
    surveyor = Surveyor()
    before, (scene, _) = surveyor.add(look(pile, ABOVE)[0]), look(pile, ASIDE[0])
    after = surveyor.add(replace(scene, scan=replace(scene.scan, further_look=True)))
    assert (KDTree(after.points).query(before.points)[0] < 0.002).mean() > 0.99
    assert ((after.states == OCCLUDED) & (before.states != OCCLUDED)).sum() < 10


def test_a_moved_bin_starts_a_new_survey(pile):
    surveyor, shift = Surveyor(), make_pose((0.01, 0, 0))
    surveyor.add(look(pile, ASIDE[0])[0])
    moved = Bin(shift @ TIGHT_BIN.base_T_bin, TIGHT_BIN.size)
    scene, _ = look([transform_points(shift, part) for part in pile], ABOVE, moved)
    assert np.array_equal(surveyor.add(scene).states, survey_of(scene).states)


def test_the_next_view_looks_under_the_open_side_of_a_roof():
    boxes = [
        ((0, 0, 0.03), (0.05, 0.06, 0.002)),
        ((-0.025, 0, 0.015), (0.002, 0.06, 0.03)),
        ((0, 0.03, 0.015), (0.05, 0.002, 0.03)),
        ((0, -0.03, 0.015), (0.05, 0.002, 0.03)),
    ]
    at = TIGHT_BIN.base_T_bin
    shed = [triangles_of([slab("shed", at @ make_pose(xyz), size) for xyz, size in boxes])]
    planner = ViewPlanner(TIGHT_BIN, CONFIG)
    before = planner.add(look(shed, ABOVE)[0])
    view = planner.next_views()[0]
    assert view[0, 3] > at[0, 3] + 0.2
    after = planner.add(look(shed, view)[0])
    assert (after.states == OCCLUDED).sum() < 0.8 * (before.states == OCCLUDED).sum()
    assert not np.allclose(planner.next_views()[0][:3, 3], view[:3, 3])
