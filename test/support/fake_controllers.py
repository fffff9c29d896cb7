"""Real action servers and topics, which a test makes misbehave in the ways that drivers do."""

import threading

import numpy as np
import pytest
from control_msgs.action import FollowJointTrajectory, GripperCommand
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from sensor_msgs.msg import JointState

from bin_picking.errors import CellError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.timing.segments import time_corners
from bin_picking.ros.drivers import arm as arm_driver
from bin_picking.ros.drivers.hands import make_hand
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.settings.arm import ArmConfig, HandConfig

CONFIG = ArmConfig(model="scara", home=[0, 1, -0.1, 0], lowest_speed_scaling=1)
MODEL = ArmModel(CONFIG)
MOVE = time_corners(MODEL, np.array([MODEL.home, MODEL.home + 0.05]))


class Bench:
    """Joint states stream in two messages, backwards, as from two broadcasters."""

    def __init__(self, node):
        self.node, self.stop = node, threading.Event()
        self.joints, self.finger, self.goals = MODEL.home, 0.025, []
        self.on_tick = lambda: None
        self.arm = arm_driver.TrajectoryController(node, CONFIG, MODEL, self.stop)
        self._states = node.create_publisher(JointState, "joint_states", 10)
        self.timer = node.create_timer(0.01, self._tick)

    def _tick(self):
        self.on_tick()
        names, positions = MODEL.joint_names[::-1], self.joints[::-1].tolist()
        self._states.publish(JointState(name=names, position=positions))
        self._states.publish(JointState(name=["finger_joint"], position=[self.finger]))

    def serve(self, kind, name, behave, answer=GoalResponse.ACCEPT):
        def execute(goal):
            self.goals.append(goal)
            return behave(goal) or kind.Result()

        ActionServer(
            self.node,
            kind,
            name,
            execute,
            goal_callback=lambda _: answer,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    def serve_arm(self, behave, **options):
        self.serve(FollowJointTrajectory, CONFIG.trajectory_action, behave, **options)

    def serve_fingers(self, behave):
        self.serve(GripperCommand, HandConfig().fingers.action, behave)

    def hand(self, gripper="parallel", **sections):
        config = HandConfig(**sections)
        return make_hand(self.node, config, load_gripper(gripper), self.arm.joints, self.stop)


def fails(code, match=None):
    return pytest.raises(CellError, match=match, check=lambda error: error.code == code)


def hang(goal):
    wait_until(lambda: goal.is_cancel_requested, 60)
    goal.canceled()
