"""What every planning back end must do, on both arms."""

import threading

import numpy as np
import pytest
from motion_scenes import box, down

from bin_picking.errors import InputError
from bin_picking.geometry.poses import make_pose
from bin_picking.geometry.solids import Cylinder
from bin_picking.motion.backends.choice import make_planner, moveit_is_installed
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.planner import ARM_CLEARANCE, Tool, World
from bin_picking.motion.planning.verification import is_safe, limit_ratios
from bin_picking.motion.timing.segments import time_corners

ROD = Cylinder("rod", make_pose((0, 0, 0.05)), 0.01, 0.1)  # Its end is 0.1 below the flange.
SCREEN = box((0.45, 0.0, 0.1), (0.3, 0.004, 0.2))


@pytest.fixture
def moves(planner):
    return Moves(planner, threading.Event())


def joints_at(moves, *place):
    return moves.solve_near(down(*place), moves.model.home)


def test_ik_covers_a_large_bin_and_the_tray(moves):
    rng = np.random.default_rng(0)
    for x, y, z, yaw in rng.uniform((0.27, -0.1, 0.13, -3.2), (0.57, 0.1, 0.42, 3.2), (40, 4)):
        for pose in (down(x, y, z, yaw), down(0.2, 0.35, z, yaw)):
            joints = moves.solve_near(pose, moves.model.home)
            np.testing.assert_allclose(moves.model.flange_pose(joints), pose, atol=1e-4)
            assert (joints >= moves.model.lower).all() and (joints <= moves.model.upper).all()
            assert moves.is_free(joints, Tool((ROD,)))


def test_ik_gives_none_out_of_reach(planner):
    poses = np.array([down(0.3, 0.3, 0.3), down(1.5, 0, 0.2)])
    assert planner.solve_ik(poses, planner.model.home) is None


def test_the_tool_is_checked_exactly(moves):
    joints = joints_at(moves, 0.42, 0, 0.3)
    for top, hits in ((0.1995, False), (0.2005, True)):
        slab = box((0.42, 0, top - 0.01), (0.1, 0.1, 0.02))
        moves.planner.set_world(World(fixed=(slab,)))
        assert moves.planner.collides(joints[None], Tool((ROD,))) == hits
        assert moves.planner.collides(joints[None], Tool(tips=(ROD,))) == hits
        assert moves.is_free(joints, Tool())


def test_only_the_tips_may_enter_the_pile(moves):
    joints = joints_at(moves, 0.42, 0, 0.3)
    moves.planner.set_world(World(pile=(box((0.42, 0, 0.2), (0.1, 0.1, 0.1)),)))
    assert moves.is_free(joints, Tool(tips=(ROD,)))
    assert not moves.is_free(joints, Tool((ROD,)))
    moves.planner.set_world(World(pile=(box((0.42, 0, 0.3), (0.1, 0.1, 0.1)),)))
    assert not moves.is_free(joints, Tool(tips=(ROD,)))


def test_the_arm_keeps_its_clearance(moves):
    joints = joints_at(moves, 0.42, 0, 0.3)
    for gap, free in ((ARM_CLEARANCE + 0.001, True), (ARM_CLEARANCE - 0.001, False)):
        moves.planner.set_world(World((box((0.42, 0, 0.29 - gap), (0.02, 0.02, 0.02)),)))
        assert moves.is_free(joints, Tool()) == free


def test_the_base_may_stand_on_a_table(moves):
    moves.planner.set_world(World((box((0, 0, 0), (1, 1, 0.02)),)))
    assert moves.is_free(moves.model.home, Tool())


def test_the_tool_may_not_hit_the_arm(moves):
    joints = joints_at(moves, 0.42, 0, 0.16)
    assert not moves.is_free(joints, Tool((box((-0.25, 0, 0.02), (0.5, 0.01, 0.01)),)))
    assert moves.is_free(joints, Tool((box((0.25, 0, 0.02), (0.5, 0.01, 0.01)),)))


def test_a_free_move_takes_what_it_holds_around_a_thin_screen(moves):
    moves.planner.set_world(World((SCREEN, box((0, 0, -0.02), (2, 2, 0.04)))))
    start, goal = joints_at(moves, 0.42, -0.12, 0.26), joints_at(moves, 0.42, 0.12, 0.26)
    tool = Tool((ROD,))
    assert moves.direct(start, goal, Tool())
    assert moves.direct(start, goal, tool) is None

    move = moves.free(start, goal, tool)
    np.testing.assert_allclose(move.positions[[0, -1]], [start, goal], atol=1e-9)
    poses = moves.model.flange_pose(move.spline()(np.linspace(0, move.duration, 5000)))
    axis = poses[:, None, :3, 3] + np.linspace(0, 0.1, 50)[:, None] * poses[:, None, :3, 2]
    inside = np.abs(axis - SCREEN.pose[:3, 3]) < np.divide(SCREEN.size, 2)
    assert not inside.all(axis=-1).any()
    assert max(limit_ratios(moves.model, move)) <= 1 + 1e-9


def test_a_search_ends_when_it_is_stopped(moves):
    moves.planner.set_world(World((SCREEN,)))
    start, goal = joints_at(moves, 0.42, -0.12, 0.26), joints_at(moves, 0.42, 0.12, 0.26)
    stop = threading.Event()
    stop.set()
    assert moves.planner.find_path(start, goal, Tool((ROD,)), stop) is None
    stop.clear()
    # The abandoned search's answer must not be taken for these.
    assert moves.is_free(start, Tool((ROD,))) and not moves.is_free(
        (start + goal) / 2, Tool((ROD,))
    )


def test_the_dense_check_sees_between_the_points(moves):
    start, goal = joints_at(moves, 0.42, -0.2, 0.26), joints_at(moves, 0.42, 0.2, 0.26)
    move = time_corners(moves.model, np.array([start, goal]))
    sparse = type(move)(
        move.joint_names, np.array([0.0, 5.0]), move.positions[[0, -1]], move.velocities[[0, -1]]
    )
    assert is_safe(moves.planner, sparse, Tool((ROD,)))
    assert not is_safe(moves.planner, move.at_speed(1.2), Tool((ROD,)))
    moves.planner.set_world(World((SCREEN,)))
    assert not moves.planner.collides(sparse.positions, Tool((ROD,)))
    assert not is_safe(moves.planner, sparse, Tool((ROD,)))


def test_a_straight_move_is_straight(moves):
    start = joints_at(moves, 0.35, 0.05, 0.4, 1.0)
    move = moves.straight(start, np.array([0.1, -0.1, -0.25]), Tool((ROD,)))
    poses = moves.model.flange_pose(move.spline()(np.linspace(0, move.duration, 500)))
    shares = (0.4 - poses[:, 2, 3]) / 0.25
    line = [down(0.35 + 0.1 * s, 0.05 - 0.1 * s, 0.4 - 0.25 * s, 1.0) for s in shares]
    np.testing.assert_allclose(poses, line, atol=2e-4)
    assert shares[-1] == pytest.approx(1, abs=1e-3)
    assert moves.straight(start, np.array([1.0, 0, 0]), Tool()) is None


def test_auto_prefers_moveit_and_an_absent_planner_is_an_error(planner):
    chosen = make_planner(planner.model)
    chosen.close()
    assert chosen.name == ("moveit" if moveit_is_installed() else "embedded")
    with pytest.raises(InputError, match="not 'pilz'"):
        make_planner(planner.model, "pilz")
    if not moveit_is_installed():
        with pytest.raises(InputError, match="moveit is not installed"):
            make_planner(planner.model, "moveit")
