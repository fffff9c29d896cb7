"""The true company of a grasp, on boxes whose overlaps are known."""

import numpy as np
import pytest
import trimesh

from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.grasping.grasp import Grasp
from bin_picking.lab.training.double_pick_labels import overlap_of


def box(x=0.0, y=0.0, bottom=0.0):
    """40 by 10 by 4 mm."""
    return trimesh.creation.box((0.04, 0.01, 0.004)).triangles + (x, y, bottom + 0.002)


def company(surfaces, x=0.0, y=0.0, tip=0.001):
    grasp = Grasp(pose_from_rpy((x, y, tip), (np.pi, 0, 0)), 0.03, 1.0, (0, 0), "test")
    return overlap_of([*surfaces, np.empty((0, 3, 3))], [grasp], 0.012)[0]


def test_parts_side_by_side_are_both_met():
    assert company([box(), box(y=0.01)], y=0.005).met == [0, 1]
    assert company([box(), box(y=0.03)]).is_alone


def test_the_overlap_is_the_share_of_the_upper_part_that_is_over_the_lower():
    stack = [box(), box(x=0.03, bottom=0.0038)]  # Sunk in a little, as simulated parts are.
    under, over = company(stack, x=-0.01), company(stack, x=0.03, tip=0.005)
    assert (under.met, under.is_alone) == ([0], False)
    assert under.overlap == pytest.approx(0.25, abs=0.05)
    assert (over.met, over.overlap, over.is_alone) == ([1], 0, True)
