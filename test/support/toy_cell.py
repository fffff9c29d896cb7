"""A cell of no physics, for the tasks' own logic."""

import itertools
from dataclasses import fields

import numpy as np

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.outcomes import Outcome
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.tasks.empty_bin import Observer, empty_bin
from bin_picking.tasks.task import Task

CAMERA = Camera(40, 30, 50.0, 50.0, 19.5, 14.5)


def grasp_at(x, yaw=0.0):
    return Grasp(pose_from_rpy((x, 0, 0), (np.pi, 0, yaw)), 0.03, 1.0, (0, 0), "test")


class ToyCell:
    """Parts on a line, each with the number of times that it slips before it is picked."""

    def __init__(self, slips, unreachable=(), glitches=()):
        self.slips, self.unreachable, self.glitches = dict(slips), unreachable, list(glitches)
        self.log, self.tried, self.attempts = [], [], []

    def run(self, **options):
        """Each option goes to the `Task` or the `Observer` that has such a field, if one has."""
        task, observer = (
            {one.name: options.pop(one.name) for one in fields(kind) if one.name in options}
            for kind in (Task, Observer)
        )
        observer = Observer(**{"on_attempt": self.attempts.append} | observer)
        return empty_bin(Task(self, self, self, **task), observer, **options)

    def capture(self, further_look=False):
        self.log.append("capture")
        return Scan(
            np.ones((30, 40), np.float32),
            CAMERA,
            pose_from_rpy((0, 0, -1), (0, 0, 0)),
            id=self.log.count("capture"),
            further_look=further_look,
        )

    def find(self, scan):
        status = (
            self.glitches.pop(0) if self.glitches else Status.OK if self.slips else Status.EMPTY
        )
        grasps = tuple(map(grasp_at, self.slips)) if status is Status.OK else ()
        return Scene(scan, status), GraspSet(scan.id, status, grasps)

    def go_home(self):
        self.log.append("home")

    def is_holding(self):
        return False

    def reachable(self, scene, grasps):
        blocked = itertools.takewhile(lambda g: g.base_T_grasp[0, 3] in self.unreachable, grasps)
        return (["out_of_reach" for _ in blocked] + ["ok"])[: len(grasps)]

    def pick(self, scene, grasp):
        self.log.append("pick")
        self.tried.append(x := grasp.base_T_grasp[0, 3])
        self.slips[x] -= 1
        if self.slips[x] >= 0:
            return Outcome("grip_empty")
        del self.slips[x]
        return Outcome("ok")

    def place(self):
        self.log.append("place")
        return Outcome("ok")
