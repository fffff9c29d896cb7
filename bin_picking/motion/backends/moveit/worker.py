"""The process that holds moveit_py. It serves one `MoveItPlanner`, until their pipe closes."""

import copy
import os
import sys
import traceback
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any, NoReturn

import numpy as np
from geometry_msgs.msg import Point, Quaternion
from geometry_msgs.msg import Pose as PoseMsg
from moveit.planning import MoveItPy, PlanRequestParameters
from moveit_msgs.msg import AttachedCollisionObject, CollisionObject, LinkPadding, PlanningScene
from scipy.spatial.transform import Rotation
from shape_msgs.msg import SolidPrimitive

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.geometry.solids import Box, Solid
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.planner import ARM_CLEARANCE, Tool, World

# Names in MoveIt's scene, which must differ from those of the user's links.
FIXED, PILE, TOOL, TIPS = (f"bin_picking/{name}" for name in ("fixed", "pile", "tool", "tips"))


class Worker:
    def load(self, model: ArmModel, parameter_file: str) -> None:
        self._model, self._group = model, model.group
        try:
            self._moveit = MoveItPy(
                node_name=f"bin_picking_moveit_{os.getpid()}",
                launch_params_filepaths=[parameter_file],
                provide_planning_service=False,
            )
        except RuntimeError as error:
            raise InputError(f"MoveIt cannot load the arm: {error}") from None
        robot = self._moveit.get_robot_model()
        if not robot.has_joint_model_group(self._group):  # Using it would be a segfault.
            raise InputError(f"arm.group: MoveIt finds the SRDF's group {self._group!r} empty")
        joints = tuple(robot.get_joint_model_group(self._group).active_joint_model_names)
        if joints != model.joint_names:
            raise InputError(
                f"arm.group {self._group!r} has the joints {', '.join(joints)}, but those that "
                f"move {model.flange_frame} are {', '.join(model.joint_names)}"
            )

        # An attached body gets its link's padding, and the tool comes with a clearance of its own.
        links = [joint.child for joint in model.tree if joint.child != model.flange_frame]
        padding = [LinkPadding(link_name=link, padding=ARM_CLEARANCE) for link in links]
        change = PlanningScene(is_diff=True, link_padding=padding)
        change.robot_state.is_diff = True
        monitor = self._moveit.get_planning_scene_monitor()
        monitor.new_planning_scene_message(change)
        with monitor.read_only() as shared:
            self._scene = copy.copy(shared)  # Ours alone: no topic can edit it, and it has no lock.

        self._search = self._moveit.get_planning_component(self._group)
        self._request = PlanRequestParameters(self._moveit, "")
        if self.solve_ik(model.flange_pose(model.home)[None], model.home) is None:
            raise InputError("arm.kinematics: MoveIt's solver is absent, or cannot solve arm.home")

    def set_world(self, world: World) -> None:
        self._scene.remove_all_collision_objects()
        root, root_T_base = self._scene.planning_frame, self._model.root_T_base
        for name, boxes in ((FIXED, world.fixed), (PILE, world.pile)):
            if boxes:
                self._scene.apply_collision_object(_object(name, root, root_T_base, boxes))
        # Removing the old pile removed its entry too.
        self._scene.allowed_collision_matrix.set_entry(TIPS, PILE, True)

    def solve_ik(self, base_T_flanges: Array, seed: Array) -> Array | None:
        state, solutions = self._put(self._carrying(Tool()), seed), []
        for pose in _poses(self._model.root_T_base @ base_T_flanges):
            if not state.set_from_ik(self._group, pose, self._model.flange_frame):
                return None
            state.update()
            solutions.append(np.array(state.get_joint_group_positions(self._group)))
        return np.array(solutions)

    def collides(self, states: Array, tool: Tool) -> bool:
        state, check = self._carrying(tool), self._scene.is_state_colliding
        return any(check(self._put(state, joints), self._group) for joints in states)

    def find_path(self, start: Array, goal: Array, tool: Tool) -> Array | None:
        """The goal is given as joints: MoveIt never finds a SCARA's path to a pose."""
        state = self._carrying(tool)
        self._search.set_start_state(robot_state=self._put(state, start))
        self._search.set_goal_state(robot_state=self._put(state, goal))
        result = self._search.plan(single_plan_parameters=self._request, planning_scene=self._scene)
        if not result:
            return None
        path = result.trajectory
        return np.array([path[i].get_joint_group_positions(self._group) for i in range(len(path))])

    def _carrying(self, tool: Tool) -> Any:
        """A copy of the scene's state. A fresh RobotState would silently lack the tool."""
        self._scene.current_state.clear_attached_bodies()
        flange, wrist = self._model.flange_frame, sorted(self._model.wrist_links())
        for name, solids in ((TOOL, tool.solids), (TIPS, tool.tips)):
            if solids:
                body = _object(name, flange, np.eye(4), solids)
                attached = AttachedCollisionObject(link_name=flange, object=body, touch_links=wrist)
                if not self._scene.process_attached_collision_object(attached):
                    raise InputError(f"MoveIt cannot attach the hand to {flange}")
        return copy.copy(self._scene.current_state)

    def _put(self, state: Any, joints: Array) -> Any:
        state.set_joint_group_positions(self._group, joints)
        state.update()  # Or poses and collisions would be those of the joints before.
        return state


def _object(name: str, frame: str, origin: Array, solids: Sequence[Solid]) -> CollisionObject:
    body = CollisionObject(id=name, operation=CollisionObject.ADD, pose=_poses(origin[None])[0])
    body.header.frame_id = frame
    body.primitive_poses = _poses(np.array([solid.pose for solid in solids]))
    for solid in solids:
        if isinstance(solid, Box):
            kind, sizes = SolidPrimitive.BOX, list(solid.size)
        else:
            kind, sizes = SolidPrimitive.CYLINDER, [solid.length, solid.radius]
        body.primitives.append(SolidPrimitive(type=kind, dimensions=list(map(float, sizes))))
    return body


def _poses(poses: Array) -> list[PoseMsg]:
    turns = Rotation.from_matrix(poses[:, :3, :3]).as_quat().tolist()
    return [
        PoseMsg(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=i, y=j, z=k, w=w))
        for (x, y, z), (i, j, k, w) in zip(poses[:, :3, 3].tolist(), turns, strict=True)
    ]


def main() -> NoReturn:
    connection, worker, status = Connection(int(sys.argv[1])), Worker(), 0
    try:
        while True:
            method, arguments = connection.recv()
            try:
                connection.send(getattr(worker, method)(*arguments))
            except InputError as error:
                connection.send(error)
    except (EOFError, ConnectionError):
        pass
    except Exception:
        traceback.print_exc()
        status = 1
    sys.stderr.flush()
    os._exit(status)  # MoveItPy's destructor can crash.


if __name__ == "__main__":
    main()
