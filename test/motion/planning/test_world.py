import numpy as np
import pytest
from motion_scenes import edited, pile_in

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import invert, pose_from_rpy, transform_points
from bin_picking.motion.planning.planner import World
from bin_picking.motion.planning.world import NOISE, make_world, pile_boxes, retreat_length


def covered(points, boxes):
    return np.any(
        [
            (np.abs(transform_points(invert(b.pose), points)) <= np.divide(b.size, 2) + 1e-6).all(
                -1
            )
            for b in boxes
        ],
        axis=0,
    )


def test_the_boxes_cover_the_pile_and_leave_the_walls_to_the_bin():
    rng = np.random.default_rng(0)
    bin = Bin(pose_from_rpy((0.4, 0.1, 0.02), (0, 0.1, 0.7)), (0.2, 0.14, 0.07))
    heights = pile_in(bin).height_map
    heights.ceiling[23:-23, 23:-23] = rng.uniform(NOISE + 1e-4, 0.09, (64, 94))
    heights.ceiling[10:14, 30:40] = 0.1  # A part that sticks out over a wall.
    boxes = pile_boxes(heights, bin)

    rows, columns = np.indices(heights.ceiling.shape)
    covers = covered(heights.to_base(rows, columns, heights.ceiling), boxes)
    assert covers[23:-23, 23:-23].all() and covers[10:14, 30:40].all()
    assert not covers[:, :20].any()
    assert not covered(heights.to_base(rows, columns, heights.ceiling * 0 + 0.101), boxes).any()


def test_the_scanned_bin_is_where_it_was_found_and_the_others_are_full(cell):
    spare = {"pose": {"xyz": (0.4, -0.3, 0.005)}, "size": (0.1, 0.1, 0.1)}
    found = Bin(pose_from_rpy((0.45, 0, 0.005), (0, 0, 0)), (0.2, 0.14, 0.07))
    world = make_world(edited(cell, bins__spare=spare), "main", pile_in(found, height=0))
    assert list(covered([(0.552, 0, 0.05), (0.522, 0, 0.05)], world.fixed)) == [True, False]
    assert list(covered([(0.4, -0.3, 0.1), (0.45, 0, 0.01)], world.pile)) == [True, False]


@pytest.mark.parametrize(("tower", "cleared"), [(0.05, 0.07), (0.1, 0.1), (0.5, 0.07)])
def test_a_lift_clears_a_heap_and_not_a_reflection_high_in_the_air(tower, cleared):
    bin = Bin(np.eye(4), (0.2, 0.14, 0.07))
    world = World((), tuple(pile_boxes(pile_in(bin, towers=[(0.08, 0, tower)]).height_map, bin)))
    length = retreat_length(pose_from_rpy((0, 0, 0.01), (np.pi, 0, 0)), bin, world, 0.05)
    assert 0.01 + length - 0.05 == pytest.approx(cleared + 0.01)  # With 5 mm each side.
