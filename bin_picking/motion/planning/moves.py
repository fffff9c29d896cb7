"""Free and straight moves: planned by either back end, timed, and densely checked."""

import math
import threading

import numpy as np

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array, Pose, make_pose
from bin_picking.motion.planning.planner import Planner, Tool, grown
from bin_picking.motion.planning.verification import densify, is_safe
from bin_picking.motion.timing.segments import time_corners, time_line
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code

LINE_STEP = 0.025  # Between solved poses; a spline joins them.
LINE_TOLERANCE = 2e-4  # In metres off the line, and ten times that in radians.
SEARCHES = 3  # A search checks less densely than we do, so its path may be turned down.
SEARCH_MARGIN = 0.003
POSTURE_CHANGE = 2.0  # A joint that turns further than this from its seed has flipped the arm.


class Moves:
    """Each method that gives a trajectory has passed it through `is_safe`."""

    def __init__(self, planner: Planner, stop: threading.Event) -> None:
        self.planner, self.model, self._stop = planner, planner.model, stop

    def raise_if_stopped(self) -> None:
        if self._stop.is_set():
            raise CellError(Code.STOPPED, "The arm was stopped.")

    def is_free(self, joints: Array, tool: Tool) -> bool:
        return not self.planner.collides(joints[None], tool)

    def solve_near(self, base_T_flange: Pose, near: Array) -> Array | None:
        """Joints for this pose with the elbow and wrist bent as in `near`, or else as at home."""
        for posture in (near, self.model.home):
            self.raise_if_stopped()
            seed = self.aimed(posture, base_T_flange)
            solutions = self.planner.solve_ik(base_T_flange[None], seed)
            if solutions is not None:
                joints = self._unwound(solutions[0], seed)
                if (np.abs(joints - seed)[1:-1] < POSTURE_CHANGE).all():
                    return self._unwound(joints, near)
        return None

    def direct(self, start: Array, goal: Array, tool: Tool) -> Trajectory | None:
        return self._checked(time_corners(self.model, np.array([start, goal])), tool)

    def free(self, start: Array, goal: Array, tool: Tool) -> Trajectory | None:
        """The direct joint move if it is free, and otherwise a way around."""
        if move := self.direct(start, goal, tool):
            return move
        ends = np.array([start, goal])
        if self.planner.collides(ends, tool):
            return None
        # A shortened path grazes the obstacles, so it is sought for a slightly larger tool.
        larger = Tool(grown(tool.solids, SEARCH_MARGIN), tool.tips)
        sought = tool if self.planner.collides(ends, larger) else larger
        for _ in range(SEARCHES):
            corners = self.planner.find_path(start, goal, sought, self._stop)
            self.raise_if_stopped()
            if corners is None:
                break
            corners = self._fewest(corners, tool)
            if move := self._checked(time_corners(self.model, corners), tool):
                return move
        return None

    def straight(
        self, start: Array, shift: Array, tool: Tool, leaving: bool = False
    ) -> Trajectory | None:
        """Along `shift` without turning: gently at the end, or if `leaving` the start."""
        first, length = self.model.flange_pose(start), float(np.linalg.norm(shift))
        shares = np.linspace(0.0, 1.0, max(math.ceil(length / LINE_STEP), 3) + 1)[1:]
        poses = np.array([make_pose(share * shift) @ first for share in shares])
        states = self.planner.solve_ik(poses, start)
        if states is None:
            return None
        move = time_line(self.model, np.vstack([start, states])[:: -1 if leaving else 1], length)
        move = move.backwards() if leaving else move

        # Near a singularity, or across a jump between solutions, the spline leaves the line.
        offsets = self.model.flange_pose(move.positions) - first
        aside = np.linalg.norm(np.cross(offsets[:, :3, 3], shift / length), axis=1)
        if aside.max() > LINE_TOLERANCE or np.abs(offsets[:, :3, :3]).max() > 10 * LINE_TOLERANCE:
            return None
        return self._checked(move, tool)

    def aimed(self, joints: Array, base_T_flange: Pose) -> Array:
        """With the first joint swung towards the pose, and the last turned to match it."""
        aimed = joints.copy()
        for index in (0, -1):
            joint = self.model.joints[index]
            if joint.kind == "prismatic":
                continue
            links = self.model.link_poses(aimed)
            link, flange = links[joint.child], links[self.model.flange_frame]
            if index == 0:
                have, want = flange[:3, 3] - link[:3, 3], base_T_flange[:3, 3] - link[:3, 3]
            else:
                have, want = flange[:3, 0], base_T_flange[:3, 0]
            aimed[index] += angle_about(link[:3, :3] @ joint.axis, have, want)
        return np.clip(self._unwound(aimed, joints), self.model.lower, self.model.upper)

    def _fewest(self, corners: Array, tool: Tool) -> Array:
        """The arm halts at each corner, so go straight to as late a one as is in sight."""
        kept = [0]
        while kept[-1] < len(corners) - 1:
            seen, hidden = kept[-1] + 1, len(corners)
            probe = hidden - 1
            while probe > seen:
                self.raise_if_stopped()
                line = densify(self.model, corners[[kept[-1], probe]], tool)
                blocked = self.planner.collides(line, tool)
                seen, hidden = (seen, probe) if blocked else (probe, hidden)
                probe = (seen + hidden) // 2
            kept.append(seen)
        return corners[kept]

    def _checked(self, move: Trajectory, tool: Tool) -> Trajectory | None:
        self.raise_if_stopped()
        return move if is_safe(self.planner, move, tool) else None

    def _unwound(self, joints: Array, near: Array) -> Array:
        """The same pose, with whole turns added or removed to come closest to `near`."""
        turning = np.array([joint.kind != "prismatic" for joint in self.model.joints])
        options = joints + math.tau * np.arange(-2, 3)[:, None] * turning
        beyond = np.abs(options - np.clip(options, self.model.lower, self.model.upper))
        best = (np.abs(options - near) + 1e6 * beyond).argmin(axis=0)
        return np.asarray(options[best, np.arange(len(joints))])


def angle_about(axis: Array, start: Array, end: Array) -> float:
    """The turn about a unit axis that brings one vector closest to another."""
    sine = np.linalg.det([axis, start, end])
    return math.atan2(sine, start @ end - (axis @ start) * (axis @ end))
