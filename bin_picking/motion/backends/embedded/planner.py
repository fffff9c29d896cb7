"""Inverse kinematics by damped least squares on Pinocchio's Jacobian, and search by RRT-Connect."""

import threading
import time
from collections.abc import Callable

import numpy as np
import pinocchio
from ompl import base, geometric, util

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, Pose
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.embedded.collisions import CollisionChecker
from bin_picking.motion.planning.planner import SEARCH_SECONDS, Tool, World
from bin_picking.motion.planning.verification import densify

IK_TOLERANCE = 1e-6
IK_ITERATIONS = 40
IK_STEP = 0.5  # Short steps keep the solution in the seed's posture.

util.setLogLevel(util.LOG_NONE)


class EmbeddedPlanner:
    name = "embedded"

    def __init__(self, model: ArmModel) -> None:
        self.model = model
        try:
            self._checker = CollisionChecker(model)
        except InputError:
            raise
        except (ValueError, RuntimeError) as error:
            reason = " ".join(str(error).split())
            raise InputError(f"the arm's URDF cannot be loaded: {reason}") from None
        self._kinematics = self._checker.kinematics
        self._data = self._kinematics.createData()
        self._flange = self._kinematics.getFrameId(model.flange_frame, pinocchio.FrameType.BODY)
        joints = [self._kinematics.getJointId(name) for name in model.joint_names]
        self._positions = [self._kinematics.idx_qs[joint] for joint in joints]
        self._columns = [self._kinematics.idx_vs[joint] for joint in joints]

    def set_world(self, world: World) -> None:
        self._checker.set_world(world)

    def collides(self, states: Array, tool: Tool) -> bool:
        return self._checker.collides(states, tool)

    def solve_ik(self, base_T_flanges: Array, seed: Array) -> Array | None:
        solutions = [seed]
        for pose in base_T_flanges:
            if (solution := self._converge(pose, solutions[-1])) is None:
                return None
            solutions.append(solution)
        return np.array(solutions[1:])

    def _converge(self, base_T_flange: Pose, joints: Array) -> Array | None:
        target = pinocchio.SE3(self.model.root_T_base @ base_T_flange)
        whole = pinocchio.neutral(self._kinematics)
        for _ in range(IK_ITERATIONS):
            whole[self._positions] = joints
            jacobian = pinocchio.computeFrameJacobian(
                self._kinematics, self._data, whole, self._flange
            )[:, self._columns]
            pinocchio.forwardKinematics(self._kinematics, self._data, whole)
            now = pinocchio.updateFramePlacement(self._kinematics, self._data, self._flange)
            offset = now.actInv(target)
            error = np.concatenate([offset.translation, pinocchio.log3(offset.rotation)])
            if np.abs(error).max() < IK_TOLERANCE:
                return joints
            damping = (1e-9 + 1e-3 * error @ error) * np.eye(len(joints))
            step = np.linalg.solve(jacobian.T @ jacobian + damping, jacobian.T @ error)
            step /= max(1.0, np.abs(step).max() / IK_STEP)
            joints = np.clip(joints + step, self.model.lower, self.model.upper)
        return None

    def find_path(
        self, start: Array, goal: Array, tool: Tool, stop: threading.Event
    ) -> Array | None:
        count = len(start)
        space, bounds = base.RealVectorStateSpace(count), base.RealVectorBounds(count)
        # A detour of more than a quarter turn beyond both ends would surprise the operator.
        low = np.maximum(self.model.lower, np.minimum(start, goal) - np.pi / 2)
        high = np.minimum(self.model.upper, np.maximum(start, goal) + np.pi / 2)
        for index in range(count):
            bounds.setLow(index, min(low[index], start[index]))
            bounds.setHigh(index, max(high[index], start[index]))
        space.setBounds(bounds)

        def joints_of(*states: base.State) -> Array:
            return np.array([[state[index] for index in range(count)] for state in states])

        def is_free(*states: base.State) -> bool:
            if stop.is_set():
                return False
            return not self.collides(densify(self.model, joints_of(*states), tool), tool)

        information = base.SpaceInformation(space)
        information.setStateValidityChecker(is_free)
        validator = _EdgeValidator(information, is_free)
        information.setMotionValidator(validator)
        information.setup()
        ends = space.allocState(), space.allocState()
        for state, joints in zip(ends, (start, goal), strict=True):
            space.copyFromReals(state, joints.tolist())
        problem = base.ProblemDefinition(information)
        problem.setStartAndGoalStates(*ends)
        search = geometric.RRTConnect(information)
        search.setRange(0.8)
        search.setProblemDefinition(problem)
        search.setup()

        # Processor time, so that a busy machine finds the same paths.
        deadline = time.thread_time() + SEARCH_SECONDS
        search.solve(
            base.PlannerTerminationCondition(lambda: stop.is_set() or time.thread_time() > deadline)
        )
        if not problem.hasExactSolution():
            return None
        path = problem.getSolutionPath()
        geometric.PathSimplifier(information).partialShortcutPath(path, 20)
        return joints_of(*(path.getState(index) for index in range(path.getStateCount())))

    def close(self) -> None:
        pass


class _EdgeValidator(base.MotionValidator):
    """Checks all of an edge in one call, which is far cheaper than state by state."""

    def __init__(self, information: base.SpaceInformation, is_free: Callable[..., bool]) -> None:
        super().__init__(information)
        self._is_free = is_free

    def checkMotion(self, start: base.State, end: base.State) -> bool:
        return self._is_free(start, end)
