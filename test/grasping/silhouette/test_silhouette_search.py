"""The search for breaks, on height maps that are drawn by hand."""

import cv2
import numpy as np
import pytest

from bin_picking.grasping.silhouette.probe import probe_of
from bin_picking.grasping.silhouette.radial_search import find_breaks, highest_first, polygon_of

DROP, REACH = 0.002, 70.0


def floor(noise=0.0002):
    return np.random.default_rng(0).normal(0, noise, (200, 200)).astype(np.float32)


def area(chain):
    return cv2.contourArea(chain.points.astype(np.float32), oriented=True)


@pytest.mark.parametrize("degrees", [0, 17, 45, 118])
def test_a_plate_gives_its_rectangle_from_few_probes(degrees):
    corners = cv2.boxPoints(((100, 100), (60, 24), degrees))
    plate = cv2.fillPoly(np.zeros((200, 200), np.uint8), [np.rint(corners).astype(int)], 1)
    probe = probe_of(floor() + np.float32(0.01) * plate)
    (chain,) = find_breaks(probe, (98, 103), REACH, DROP, angle=1.0)
    assert chain.closed and area(chain) == pytest.approx(plate.sum(), rel=0.02)
    polygon = polygon_of(chain, 1.0).points
    assert len(polygon) <= 8
    assert np.linalg.norm(polygon[:, None] - corners, axis=2).min(axis=0).max() < 2.5
    assert 2 * (60 + 24) < probe.asked.sum() < 700


def test_a_ring_gives_an_outline_and_a_hole_that_run_opposite_ways():
    radius = np.hypot(*(np.indices((200, 200)) - 100))
    probe = probe_of(floor() + np.float32(0.01) * ((radius > 15) & (radius < 25)))
    areas = sorted(area(chain) for chain in find_breaks(probe, (100, 120), REACH, DROP))
    assert areas == pytest.approx([-np.pi * 15**2, np.pi * 25**2], rel=0.03)


def test_breaks_end_where_another_part_lies_on_top():
    heights = floor()
    heights[90:110, 40:160] += 0.01
    heights[60:140, 60:70] = heights[60:140, 130:140] = 0.03
    chains = find_breaks(probe_of(heights), (100, 100), REACH, DROP)
    assert [chain.closed for chain in chains] == [False, False]
    ends = sorted(chain.points[[0, -1]].round().ravel().tolist() for chain in chains)
    assert np.array(ends) == pytest.approx(
        np.array([(70, 90, 129, 90), (129, 110, 70, 110)]), abs=1
    )


def test_no_break_is_sought_farther_than_the_reach():
    heights = floor()
    heights[20:180, 20:180] += 0.01
    probe = probe_of(heights)
    assert find_breaks(probe, (100, 100), 40.0, DROP) == []
    assert np.hypot(*(np.argwhere(probe.asked) - 100).T).max() <= 41


def test_a_missing_reading_is_a_bottom_point_and_so_is_the_maps_edge():
    heights = np.full((30, 30), np.nan, np.float32)
    heights[:10, :20] = 0.01
    (chain,) = find_breaks(probe_of(heights), (5, 5), REACH, DROP)
    assert chain.closed and area(chain) == pytest.approx(200, abs=1)


def test_the_origin_is_the_highest_of_the_points_probed():
    probe = probe_of(floor(0.01))
    allowed = np.indices((200, 200))[0] < 100
    origin = highest_first(probe, allowed, 50, np.random.default_rng(1))[0]
    assert probe.asked.sum() == probe.asked[allowed].sum() == 50
    assert probe.heights[tuple(origin)] == probe.heights[probe.asked].max()
