"""Each fault, through all of the real nodes: its code, the safe state, and the way back to work."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from action_msgs.msg import GoalStatus, GoalStatusArray
from rclpy.qos import qos_profile_action_status_default

import bin_picking.msg as msg
from bin_picking.errors import CellError
from bin_picking.lab.soak.fault_rig import fault_rig
from bin_picking.lab.soak.run import Soak, memory_growth
from bin_picking.motion.arm.model import ArmModel
from bin_picking.ros.convert.messages import scene_from_msg
from bin_picking.ros.drivers.readings import listen_to_joints
from bin_picking.ros.proxies.arm import RemoteArm
from bin_picking.ros.runtime import qos
from bin_picking.ros.simulated.faults import FAULTS
from bin_picking.settings.cell import load_cell


class Watched:
    """The rig, a second client of the arm, and ears on the controller and the scenes."""

    def __init__(self, rig):
        self.rig, self.arm, self.goals, self._scenes = rig, RemoteArm(rig.node), {}, []
        config = load_cell(rig.nodes.log_dir / "cell.yaml")
        self._names = ArmModel(config.arm).joint_names
        topic = f"{config.arm.trajectory_action}/_action/status"
        listen = rig.node.create_subscription
        listen(GoalStatusArray, topic, self._hear, qos_profile_action_status_default)
        listen(msg.Scene, "scene", lambda scene: self._scenes.append(scene), qos.LATCHED)
        self._joints = listen_to_joints(rig.node, "joint_states", threading.Event())

    def _hear(self, goals):
        self.goals = self.goals | {bytes(g.goal_info.goal_id.uuid): g for g in goals.status_list}

    def finger(self):
        return self._joints.fresh(["finger_joint"])[0]

    def joints(self):
        return self._joints.fresh(self._names)

    def task(self, picks=1):
        ending = self.rig.begin_task(picks)
        self.rig.await_(ending.done)
        return ending.result()

    def look(self):
        found = self.rig.cell.find_grasps()
        self.rig.await_(lambda: self._scenes and self._scenes[-1].scan.id == found.scan_id)
        return scene_from_msg(self._scenes[-1]), found.grasps

    def take_a_part(self):
        for _ in range(4):
            scene, grasps = self.look()
            grasp = grasps[len(self.arm.reachable(scene, grasps)) - 1]
            if self.arm.pick(scene, grasp).code == "ok":
                return scene, grasp
            self.arm.go_home()
        raise AssertionError("no part could be picked")

    def freeze_with_a_part(self):
        """A task whose move, with a part in the hand, lasts until something is done about it."""
        self.take_a_part()
        self.rig.inject("controller_hangs")
        before, ending = set(self.goals), self.rig.begin_task(1)
        self.rig.await_(lambda: self.goals.keys() - before)
        self.rig.inject("")
        return ending, (self.goals.keys() - before).pop()

    def await_cancel(self, goal):
        self.rig.await_(lambda: self.goals[goal].status > GoalStatus.STATUS_CANCELING)
        assert self.goals[goal].status == GoalStatus.STATUS_CANCELED

    def delivers_the_held_part(self):
        before = self.rig.score()
        assert self.finger() > 0.002
        assert self.task() == "limit_reached"
        after = self.rig.score()
        assert after["drops"] == before["drops"]
        assert after["successes"] - before["successes"] == 1 + self.rig.cell.status.successes


@pytest.fixture(scope="module")
def _watched(tmp_path_factory):
    # A fault that is meant for a pick must not meet a push instead.
    with fault_rig(tmp_path_factory.mktemp("faults"), pushes=0) as rig:
        yield Watched(rig)


@pytest.fixture
def cell(_watched):
    rig = _watched.rig
    _watched.arm.go_home()
    if rig.score()["remaining"] < 3:
        assert rig.refill()
    yield _watched
    rig.inject("")
    assert rig.score()["collisions"] == 0


@pytest.mark.parametrize("fault", ["camera_silent", "camera_stale", "camera_blank", "tf_missing"])
def test_without_a_good_scan_the_arm_does_not_move(cell, fault):
    goals = set(cell.goals)
    cell.rig.inject(fault)
    assert cell.task() == FAULTS[fault]
    assert set(cell.goals) == goals


@pytest.mark.parametrize("fault", ["controller_rejects", "controller_aborts", "controller_hangs"])
def test_a_controllers_fault_ends_the_task_and_is_logged(cell, fault):
    goals, attempts = set(cell.goals), cell.rig.score()["attempts"]
    cell.rig.inject(fault)
    assert cell.task() == FAULTS[fault] == cell.rig.logged()[-1]
    assert cell.rig.score()["attempts"] == attempts  # The hand never closed.
    if fault == "controller_hangs":
        cell.await_cancel(*cell.goals.keys() - goals)


@pytest.mark.parametrize("fault", ["protective_stop", "emergency_stop", "program_paused"])
def test_a_robot_that_is_unlocked_does_not_resume_its_move(cell, fault):
    rig, before = cell.rig, set(cell.goals)
    rig.cell.set_speed(0.2)
    ending = rig.begin_task(1)
    rig.await_(lambda: cell.goals.keys() - before)
    rig.inject(fault)
    rig.await_(ending.done)
    assert ending.result() == FAULTS[fault]
    stood = cell.joints()
    rig.inject("")
    rig.cell.set_speed(1.0)
    rig.score()  # This runs the simulation until all is at rest.
    assert cell.joints() == pytest.approx(stood, abs=1e-3)


def test_a_hand_that_keeps_meeting_something_ends_the_task(cell):
    cell.rig.inject("bump")
    assert cell.task(picks=5) == "repeated_contact"


def test_a_frozen_camera_is_picked_from_at_most_once(cell):
    cell.look()
    picks = cell.rig.picks
    cell.rig.inject("camera_frozen")
    assert (cell.task(picks=3), cell.rig.picks - picks) == ("frozen_frame", 1)


@pytest.mark.parametrize("fault", ["part_dropped", "gripper_empty"])
def test_a_lost_part_is_logged_and_the_task_goes_on(cell, fault):
    cell.rig.inject(fault)
    assert cell.task(picks=2) == "limit_reached"
    assert FAULTS[fault] in cell.rig.logged()[-2:]


def test_a_scan_from_before_the_last_pick_or_long_ago_is_refused(cell):
    scene, grasp = cell.take_a_part()
    assert cell.arm.place().code == "ok"
    picks, impatient = cell.rig.picks, RemoteArm(cell.rig.node, max_scan_age=30.0)
    old = replace(scene, scan=replace(scene.scan, stamp=scene.scan.stamp - 31.0))
    for arm, stale in ((cell.arm, scene), (impatient, old)):
        with pytest.raises(CellError, check=lambda error: error.code == "stale_scan"):
            arm.pick(stale, grasp)
    assert cell.rig.picks == picks


def test_a_stop_keeps_the_part_in_the_hand(cell):
    ending, goal = cell.freeze_with_a_part()
    cell.rig.cell.stop()
    cell.await_cancel(goal)
    assert ending.result(60) == "stopped"
    cell.delivers_the_held_part()


def test_a_restarted_executor_ends_the_old_move_and_keeps_the_part(cell):
    ending, goal = cell.freeze_with_a_part()
    goals = set(cell.goals)
    cell.rig.restart("arm_executor")
    cell.rig.await_(ending.done)
    assert ending.result() == "arm_unavailable"
    cell.rig.await_nodes()
    assert set(cell.goals) == goals
    cell.delivers_the_held_part()
    cell.await_cancel(goal)


def test_the_other_nodes_are_killed_in_mid_pick_and_no_row_is_lost(cell):
    """One stage of perception stands for all, as starting is slow. The soak kills each."""
    rig, first_scan = cell.rig, cell.look()[0].scan.id
    rows, before, picks = len(rig.logged()), set(cell.goals), rig.picks
    rig.inject("controller_hangs")
    ending = rig.begin_task(1)
    rig.await_(lambda: rig.picks > picks and cell.goals.keys() - before)
    rig.inject("")
    for name in ("depth_capture", "success_predictor", "cell"):
        rig.restart(name)
    rig.await_(ending.done)
    assert ending.result() == "cell_unavailable"
    rig.await_nodes()
    assert (rig.cell.status.state, rig.logged()[rows:]) == ("idle", ["unknown"])
    rig.cell.stop()  # The dead cell's pick may still be under way.
    cell.await_cancel(*cell.goals.keys() - before)
    assert cell.look()[0].scan.id > first_scan
    assert cell.task() == "limit_reached"


def test_the_soak_notices_a_row_that_is_missing(cell, monkeypatch):
    rig = cell.rig
    monkeypatch.setattr(Soak, "_draw_fault", lambda self: "none")
    monkeypatch.setattr(rig, "logged", list)
    soak = Soak(rig, rig.picks + 1, seed=0)
    soak.run(lambda line: None)
    report = soak.report()
    assert (report["passed"], report["lost_log_rows"], report["hangs"]) == (False, 1, 0)


def test_the_soak_measures_a_leak_and_overlooks_a_spike():
    leaky, steady = np.linspace(100, 120, 21), np.where(np.arange(21) == 19, 150.0, 80.0)
    growth = memory_growth([{"leaky": a, "steady": b} for a, b in zip(leaky, steady, strict=True)])
    assert growth["leaky"]["percent"] == pytest.approx(100 * (118 / 102 - 1), abs=0.01)
    assert growth["steady"]["percent"] == 0
