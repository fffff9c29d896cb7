"""Picks scripted from true poses, so that the physics is tested without perception or planning."""

import math

import numpy as np

from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.grasping.grippers import load_gripper
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.world import World

CENTRE = np.array([0.42, 0.0, 0.005])  # Of the bin's floor.


def lying(height, x=0.0, y=0.0, rpy=(0, 0, 0)):
    return pose_from_rpy(CENTRE + (x, y, height), rpy)


def cell_with(gripper, parts=(), poses=(), **changes):
    config = load_cell("scara")
    bins = {name: bin.nominal() for name, bin in config.bins.items()}
    hand = load_gripper(gripper).model_copy(update=changes)
    return SimulatedCell(World(config, hand, bins, parts, poses))


def scara_joints(cell, point, yaw=0.0):
    """The joints that put the grasp frame at this point, measured from the bin's floor."""
    x, y, z = CENTRE + point
    inner, outer = 0.325, 0.275
    elbow = -math.acos((x * x + y * y - inner**2 - outer**2) / (2 * inner * outer))
    shoulder = math.atan2(y, x) - math.atan2(
        outer * math.sin(elbow), inner + outer * math.cos(elbow)
    )
    lift = z + cell.world.gripper.flange_T_grasp[2, 3] - 0.44
    return np.array([shoulder, elbow, lift, yaw - shoulder - elbow])


def smooth_move(cell, goal, seconds):
    start, share = cell.arm.positions(), np.linspace(0, 1, 30)[:, None]
    return Trajectory(
        cell.world.arm.joint_names,
        share[:, 0] * seconds,
        start + (goal - start) * (1 - np.cos(np.pi * share)) / 2,
        (goal - start) * np.pi / 2 / seconds * np.sin(np.pi * share),
    )


def move(cell, point, seconds=0.6, yaw=0.0):
    cell.arm.follow(smooth_move(cell, scara_joints(cell, point, yaw), seconds))


def lift(cell, point, opening=0.0, yaw=0.0):
    """Grip at this point and rise. Whether the hand then says that it holds something."""
    above = (*point[:2], 0.14)
    cell.hand.release(opening)
    move(cell, above, 0.8, yaw)
    move(cell, point, yaw=yaw)
    cell.hand.grip()
    move(cell, above, yaw=yaw)
    return cell.hand.is_holding()


def deliver(cell, opening=0.0, pause=0.0):
    move(cell, cell.world.config.recipe().place.xyz - CENTRE + (0, 0, 0.02), 0.9)
    cell.wait(pause)
    cell.hand.release(opening)
    cell.wait(0.4)
    return cell.referee.attempts[-1].result
