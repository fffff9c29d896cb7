"""The topics on which a task's node says how it is going."""

import copy
import threading
import time
from collections.abc import Sequence

import numpy as np

import bin_picking.msg as msg
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import load_gripper
from bin_picking.outcomes import Code
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene
from bin_picking.ros.convert.messages import grasp_to_msg, make_header, outcome_to_msg, time_to_msg
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.rviz.view import View
from bin_picking.ros.supervision.job import Job
from bin_picking.tasks.empty_bin import Attempt


class StatusBoard:
    """Any thread may call it. Whoever changes `job` holds `lock`."""

    def __init__(self, node: CellNode) -> None:
        self._node, self.lock, self.view = node, threading.RLock(), View(node)
        self.job: Job | None = None
        self._statuses = node.create_publisher(msg.CellStatus, "~/status", qos.LATCHED)
        self._attempts = node.create_publisher(msg.Attempt, "~/attempts", qos.RELIABLE)
        self.status = msg.CellStatus(recipe=node.cell.recipe_name(), activity="ready to start")
        self._next: dict[str, object] = {}  # Changes that can wait for the next message.
        self.take_recipes()

    def take_recipes(self) -> None:
        recipes = self._node.cell.all_recipes()
        self.grippers = {name: load_gripper(recipe.gripper) for name, recipe in recipes.items()}
        self.status.recipes = list(self._node.cell.recipes)

    def update(self, **changes: object) -> None:
        with self.lock:
            status, job = copy.deepcopy(self.status), self.job
            changes, self._next = self._next | changes, {}
            for key, value in changes.items():
                setattr(status, key, value)
            status.stamp = time_to_msg(self._node.now())
            status.state = job.state(status.activity) if job else msg.CellStatus.IDLE
            if job:
                status.handshake = job.loader.handshake
                status.tray_filled = job.loader.tray.filled if job.loader.tray else 0
            self.status = status
            self._statuses.publish(status)
            self.view.show_status(status)
            if job:
                job.on_status(status)

    def show_scene(self, name: str, scene: Scene, found: GraspSet, poses: list[PartPose]) -> None:
        recipe = self._node.cell.recipe(name)
        self.view.show_scene(recipe, scene, found, self.grippers[name])
        self.view.show_parts(recipe, poses)
        with self.lock:
            self._next["rejections"] = []
            if recipe.bin != recipe.regrasp:
                self._next["bin_fill"] = _fill(scene)
        if found.note not in ("", self.status.ranking):
            self._node.get_logger().info(found.note)
            self.update(ranking=found.note)

    def show_plan(
        self, name: str, scene: Scene, grasps: Sequence[Grasp], codes: Sequence[str]
    ) -> None:
        self.view.show_grasps(scene, grasps, codes, self.grippers[name])
        with self.lock:
            self._next["rejections"] = [code for code in codes if code != Code.OK]

    def announce(self, attempt: Attempt, recipe: str) -> None:
        outcome = attempt.outcome
        times = ", ".join(f"{stage} {seconds:.2f} s" for stage, seconds in attempt.seconds.items())
        self._node.get_logger().info(
            f"Pick {attempt.number}, scan {attempt.scan_id}: {outcome.code} ({times})"
        )
        self._attempts.publish(
            msg.Attempt(
                header=make_header(self._node.now(), self._node.cell.arm.base_frame),
                number=attempt.number,
                scan_id=attempt.scan_id,
                recipe=recipe,
                policy=attempt.policy,
                grasp=grasp_to_msg(attempt.grasp),
                outcome=outcome_to_msg(outcome),
            )
        )
        successes, job = self.status.successes + (outcome.code == Code.OK), self.job
        self.update(
            attempts=attempt.number,
            successes=successes,
            set_aside=self.status.set_aside + (outcome.code == Code.SET_ASIDE),
            last_pick=outcome_to_msg(outcome),
            picks_per_hour=3600 * successes / max(time.time() - job.began, 1.0) if job else 0.0,
        )


def _fill(scene: Scene) -> float:
    if not scene.bin or scene.bin.is_table:
        return 0.0
    volume = sum(region.area * region.mean_height for region in scene.regions)
    return min(float(volume / np.prod(scene.bin.size)), 1.0)
