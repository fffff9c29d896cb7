"""Whole picks on a perfect arm, with each back end. MuJoCo gives the second opinion."""

import numpy as np
import pytest
from motion_scenes import down, edited, grasp_at, pile_in

from bin_picking.errors import CellError, InputError
from bin_picking.lab.motion.collision_replay import Replay
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.motion.execution.rehearsal import Rehearsal

GRIPPERS = ["parallel", "vacuum", "three-finger-closing", "three-finger-opening", "jamming"]
OTHER_PLACE = {"xyz": (0.3, -0.3, 0.1), "rpy": (np.pi, 0, 0)}


class Rig:
    def __init__(self, cell, planner, **changes):
        self.cell = edited(cell, **changes)
        self.robot = Rehearsal(planner.model.home)
        self.arm = PickExecutor(self.cell, self.robot, self.robot, planner=planner)
        self.bin = self.cell.bins["main"].nominal()
        self.scene = pile_in(self.bin)

    def code(self, grasp, scene=None):
        return self.arm.reachable(scene or self.scene, [grasp])[0]

    def grasp_poses(self, move):
        return self.arm.model.flange_pose(move.positions) @ self.arm.tooling.flange_T_grasp

    def cycle(self, grasp):
        assert self.arm.pick(self.scene, grasp).code == "ok"
        assert self.arm.place().code == "ok"
        self.arm.go_home()
        return [move for move, _ in self.robot.moves]

    def collisions(self):
        replay = Replay(self.cell, self.arm.tooling.gripper)
        return [
            hit for move, opening in self.robot.moves for hit in replay.collisions(move, opening)
        ]


@pytest.fixture
def make_rig(cell, planner):
    return lambda **changes: Rig(cell, planner, **changes)


@pytest.fixture
def rig(make_rig):
    return make_rig()


def raises(code):
    return pytest.raises(CellError, check=lambda error: error.code == code)


@pytest.mark.parametrize("gripper", GRIPPERS)
def test_a_pick_goes_straight_down_and_lifts_clear_of_the_rim(make_rig, gripper):
    rig = make_rig(recipes__default__gripper=gripper)
    approach, retreat, carry, *_ = rig.cycle(grasp_at(0.46, 0.02, 0.02, yaw=2.0))
    assert rig.robot.moves[0][1] == 0.03

    down_poses, up_poses = rig.grasp_poses(approach), rig.grasp_poses(retreat)
    pressed = 0.002 if gripper == "vacuum" else 0
    np.testing.assert_allclose(down_poses[-1, :3, 3], (0.46, 0.02, 0.02 - pressed), atol=1e-4)
    low = down_poses[down_poses[:, 2, 3] < 0.1]
    assert np.abs(np.vstack([low, up_poses])[:, :2, 3] - (0.46, 0.02)).max() < 2e-4
    assert up_poses[-1, 2, 3] - rig.cell.recipe().part_size > 0.075
    if turns := rig.arm.tooling.gripper.symmetry:
        yaw = np.arctan2(down_poses[-1, 1, 0], down_poses[-1, 0, 0])
        assert np.cos(turns * (yaw - 2.0)) > 1 - 1e-6
    place = rig.cell.recipe().place.xyz
    np.testing.assert_allclose(rig.grasp_poses(carry)[-1, :3, 3], place, atol=1e-4)
    np.testing.assert_allclose(rig.robot.joints, rig.arm.model.home, atol=1e-9)


@pytest.mark.parametrize(("gripper", "most"), [("parallel", 2.1), ("vacuum", 0.1)])
def test_the_hands_symmetry_spares_the_last_joint(make_rig, gripper, most):
    rig = make_rig(recipes__default__gripper=gripper)
    turns = []
    rig.arm.on_plan = lambda plan: turns.append(np.ptp(plan.approach.positions[:, -1]))
    assert {rig.code(grasp_at(yaw=yaw)) for yaw in np.linspace(-3, 3, 7)} == {"ok"}
    assert max(turns) < most


def test_fingers_may_come_within_a_millimetre_of_the_bin_but_not_touch_it(rig):
    beside_wall = 0.07 - 0.02  # The outer face of a finger, at an opening of 30 mm.
    assert rig.code(grasp_at(y=beside_wall + 0.0005)) == "approach_blocked"
    assert rig.code(grasp_at(z=0.0045)) == "approach_blocked"
    rig.cycle(grasp_at(y=beside_wall - 0.001, z=0.006))
    assert rig.collisions() == []


def test_spreading_fingers_need_room_for_their_sweep(make_rig):
    rig = make_rig(recipes__default__gripper="three-finger-opening")
    near_wall = {"y": -0.052, "opening": 0.004}
    assert rig.code(grasp_at(**near_wall, width=0.02)) == "ok"
    assert rig.code(grasp_at(**near_wall, width=0.034)) == "approach_blocked"


def test_the_palm_and_a_wrist_camera_keep_off_the_pile(make_rig):
    rig = make_rig()
    assert rig.code(grasp_at(), pile_in(rig.bin, towers=[(0, 0.028, 0.1)])) == "approach_blocked"
    either_side = pile_in(rig.bin, towers=[(0.07, 0, 0.11), (-0.07, 0, 0.11)])
    assert rig.code(grasp_at(), either_side) == "ok"
    rig = make_rig(camera__mount="wrist", camera__pose={"xyz": (0.07, 0, 0.05)})
    assert rig.code(grasp_at(), either_side) == "approach_blocked"


def test_unreachable_grasps_are_passed_over_and_no_more_are_planned(rig):
    grasps = [grasp_at(x=1.4), grasp_at(opening=0.2), grasp_at(z=-0.02), grasp_at(), grasp_at()]
    codes = rig.arm.reachable(rig.scene, grasps)
    assert codes == ["out_of_reach", "bad_grasp", "approach_blocked", "ok"]
    assert rig.arm.pick(rig.scene, grasps[0]).code == "out_of_reach"
    assert rig.robot.moves == []


def test_a_slight_tilt_is_levelled_for_the_scara_alone(rig):
    assert rig.code(grasp_at(tilt=1e-4)) == rig.code(grasp_at(tilt=0.01)) == "ok"
    can_tilt = rig.cell.arm.model != "scara"
    assert rig.code(grasp_at(tilt=0.2, z=0.02)) == ("ok" if can_tilt else "out_of_reach")


def test_a_pick_whose_part_cannot_be_placed_is_not_begun(make_rig):
    far = make_rig(recipes__default__place={"xyz": (1.5, 0, 0.1), "rpy": (np.pi, 0, 0)})
    assert far.code(grasp_at()) == "place_out_of_reach"
    buried = make_rig(recipes__default__place={"xyz": (0.2, 0.35, -0.01), "rpy": (np.pi, 0, 0)})
    assert buried.code(grasp_at()) == "place_blocked"


def test_the_hand_withdraws_straight_from_a_part_that_it_has_set_down(make_rig):
    rig = make_rig(recipes__default__place={"xyz": (0.2, 0.35, 0.01), "rpy": (np.pi, 0, 0)})
    points = rig.grasp_poses(rig.cycle(grasp_at())[3])[:, :3, 3]
    assert np.abs(points[:, :2] - (0.2, 0.35)).max() < 2e-4
    assert points[-1, 2] > 0.005 + rig.cell.recipe().part_size


def test_the_held_part_is_carried_over_a_fence(make_rig):
    fence = {"pose": {"xyz": (0.4, 0.17, 0.06)}, "size": (0.4, 0.004, 0.12)}
    rig = make_rig(fixtures__fence=fence)
    _, _, carry, *_ = rig.cycle(grasp_at())
    x, y, z = rig.grasp_poses(carry)[:, :3, 3].T
    assert z[(np.abs(y - 0.17) < 0.07) & (x > 0.2)].min() > 0.12 + 0.07
    assert rig.collisions() == []


def test_the_grip_is_confirmed_after_the_lift_and_before_letting_go(rig):
    rig.robot.grip = lambda check: None
    assert rig.arm.pick(rig.scene, grasp_at()).code == "grip_empty"
    assert rig.grasp_poses(rig.robot.moves[-1][0])[-1, 2, 3] > 0.075
    assert rig.arm.place().code == "grip_empty"
    del rig.robot.grip
    assert rig.arm.pick(rig.scene, grasp_at()).code == "ok"
    rig.robot.holding = False
    assert rig.arm.place().code == "dropped"


def test_after_a_stop_in_the_bin_the_arm_backs_out_and_keeps_its_part(rig):
    rig.robot.grip = lambda check: (Rehearsal.grip(rig.robot), rig.arm.stop.set())
    with raises("stopped"):
        rig.arm.pick(rig.scene, grasp_at(y=0.048))
    with raises("stopped"):
        rig.arm.go_home()
    assert len(rig.robot.moves) == 1

    rig.arm.stop.clear()
    rig.arm.go_home()
    points = rig.grasp_poses(rig.robot.moves[-1][0])[:, :3, 3]
    assert np.abs(points[points[:, 2] < 0.14, :2] - (0.42, 0.048)).max() < 3e-4
    assert rig.arm.pick(rig.scene, grasp_at()).code == "hand_full"
    assert rig.robot.holding
    assert rig.arm.place().code == "ok"


def test_a_restarted_executor_backs_out_of_the_bin(make_rig):
    first = make_rig()
    first.arm.pick(first.scene, grasp_at(y=0.048))
    second = make_rig()
    second.robot.joints, second.robot.opening = first.robot.moves[0][0].positions[-1], 0.03
    second.arm.go_home()
    assert second.collisions() == []


@pytest.mark.parametrize("owner", ["other", None, "gone"])
def test_a_part_found_in_the_hand_goes_to_its_own_recipe_or_nowhere(make_rig, owner):
    rig = make_rig(recipes__other={"bin": "main", "gripper": "parallel", "place": OTHER_PLACE})
    rig.robot.holding, rig.arm.gripped_for = True, owner
    assert rig.arm.pick(rig.scene, grasp_at()).code == "hand_full"
    assert rig.robot.moves == [] and rig.robot.holding
    if owner != "other":
        with raises("unknown_part"):
            rig.arm.place()
        assert rig.robot.moves == [] and rig.robot.holding
        return
    with raises("hand_full"):
        rig.arm.use_recipe("default")
    assert rig.arm.place().code == "ok"
    end = rig.grasp_poses(rig.robot.moves[0][0])[-1]
    np.testing.assert_allclose(end[:3, 3], OTHER_PLACE["xyz"], atol=1e-4)


def test_fingers_are_not_spread_into_a_wall_to_find_out_what_they_hold(make_rig):
    first = make_rig(recipes__default__gripper="three-finger-opening")
    first.arm.pick(first.scene, grasp_at(y=-0.052, opening=0.004, width=0.02))
    second = make_rig(recipes__default__gripper="three-finger-opening")
    second.robot.joints, second.robot.holding = first.robot.moves[0][0].positions[-1], True
    with raises("hand_unknown"):
        second.arm.go_home()
    assert second.robot.moves == []


def test_an_arm_that_falls_short_does_not_grip(rig):
    rig.robot.follow = lambda move, _: setattr(rig.robot, "joints", move.positions[-20])
    with raises("arm_off_path"):
        rig.arm.pick(rig.scene, grasp_at())
    assert not rig.robot.holding


def test_a_pick_is_planned_again_if_the_arm_has_moved(rig):
    assert rig.code(grasp_at()) == "ok"
    rig.arm.move_flange_to(down(0.3, -0.2, 0.35))
    jogged = rig.robot.joints
    np.testing.assert_allclose(rig.cycle(grasp_at())[1].positions[0], jogged)


def test_the_speed_override_stretches_the_same_path(make_rig):
    fast = make_rig().cycle(grasp_at())[0]
    rig = make_rig()
    rig.arm.speed = 0.25
    slow = rig.cycle(grasp_at())[0]
    np.testing.assert_allclose(slow.times, 4 * fast.times)
    np.testing.assert_allclose(slow.positions, fast.positions, atol=1e-6)
    with pytest.raises(InputError, match="not 50"):
        rig.arm.speed = 50


def test_a_dry_run_plans_and_commands_nothing(rig):
    plans = []
    rig.arm.dry_run, rig.arm.on_plan = True, plans.append
    rig.robot.joints = rig.robot.joints - 0.05
    rig.arm.go_home()
    with raises("dry_run"):
        rig.arm.pick(rig.scene, grasp_at())
    assert len(plans) == 1 and rig.robot.moves == [] and rig.robot.opening == 0


def test_recipes_switch_but_not_with_a_part_in_the_hand(make_rig):
    place = OTHER_PLACE
    rig = make_rig(recipes__sheets={"bin": "main", "gripper": "vacuum", "place": place})
    rig.arm.pick(rig.scene, grasp_at())
    with raises("hand_full"):
        rig.arm.use_recipe("sheets")
    rig.arm.place()
    rig.arm.use_recipe("sheets")
    rig.arm.pick(rig.scene, grasp_at(z=0.02))
    rig.robot.moves.clear()
    rig.arm.place()
    end = rig.grasp_poses(rig.robot.moves[0][0])[-1]
    np.testing.assert_allclose(end[:3, 3], place["xyz"], atol=1e-4)


def test_a_move_into_an_obstacle_or_past_a_limit_is_refused(rig):
    with raises("goal_blocked"):
        rig.arm.move_flange_to(down(0.42, 0, 0.15))
    with pytest.raises(InputError, match="outside its limits"):
        rig.arm.move_to(rig.arm.model.home + 100)
    rig.robot.joints = rig.arm.model.upper + 0.1
    with raises("outside_limits"):
        rig.arm.go_home()
    assert rig.robot.moves == []


def test_a_part_is_let_go_where_the_caller_asks(rig):
    assert not rig.arm.is_holding()
    rig.arm.pick(rig.scene, grasp_at())
    with raises("place_out_of_reach"):
        rig.arm.place(down(2.0, 0.0, 0.2))
    assert rig.arm.is_holding()
    assert rig.arm.place(down(0.3, -0.25, 0.15)).code == "ok"
    end = rig.grasp_poses(rig.robot.moves[-1][0])[-1]
    np.testing.assert_allclose(end[:3, 3], (0.3, -0.25, 0.15), atol=1e-4)
    assert not rig.arm.is_holding()


def test_a_move_to_a_view_keeps_out_of_a_bin_that_was_last_seen_empty(rig):
    assert rig.code(grasp_at(z=0.02), pile_in(rig.bin, height=0.0)) == "ok"
    with raises("goal_blocked"):
        rig.arm.move_flange_to(down(0.42, 0, 0.06 + rig.arm.tooling.flange_T_grasp[2, 3]))
    assert rig.robot.moves == []
