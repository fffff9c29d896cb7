"""Collision checks for many states at once: bounding boxes first, then exact tests in coal."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from xml.etree import ElementTree

import coal
import numpy as np
import pinocchio

from bin_picking.geometry.poses import Array, Pose, invert
from bin_picking.geometry.solids import Box, Solid
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.embedded.bounds import near_pairs, placed_bounds
from bin_picking.motion.planning.planner import ARM_CLEARANCE, Tool, World

_MAY_TOUCH = -1.0  # In place of a margin.


@dataclass(frozen=True, eq=False)
class _Body:
    shape: coal.CollisionGeometry
    link: str
    link_T_shape: Pose


class _Placed:
    """Shapes at poses (states, shapes, 4, 4), with their axis-aligned bounds."""

    def __init__(self, shapes: Sequence[coal.CollisionGeometry], poses: Array) -> None:
        self.shapes, self.poses = shapes, poses
        for shape in shapes:
            shape.computeLocalAABB()
        own = [(one.aabb_local.min_, one.aabb_local.max_) for one in shapes]
        self.bounds = placed_bounds(np.reshape(own, (-1, 2, 3)), poses)

    def transform(self, state: int, index: int) -> coal.Transform3s:
        pose = self.poses[min(state, len(self.poses) - 1), index]
        return coal.Transform3s(pose[:3, :3], pose[:3, 3])


class CollisionChecker:
    def __init__(self, model: ArmModel) -> None:
        self._model = model
        self.kinematics = kinematics = pinocchio.buildModelFromXML(model.collision_urdf())
        geometry = pinocchio.buildGeomFromUrdfString(
            kinematics, model.collision_urdf(), pinocchio.COLLISION
        )
        self._arm = []
        for item in geometry.geometryObjects:
            frame = kinematics.frames[item.parentFrame]
            link_T_shape = invert(frame.placement.homogeneous) @ item.placement.homogeneous
            self._arm.append(_Body(item.geometry.clone(), frame.name, link_T_shape))

        links = [body.link for body in self._arm]
        moved = [model.links_moved_by(joint) for joint in model.joints]
        depth = [sum(link in group for group in moved) for link in links]
        excused = {
            frozenset((pair.get("link1"), pair.get("link2")))
            for pair in ElementTree.fromstring(model.description.srdf).iter("disable_collisions")
        }
        self._own_margins = np.full((len(links), len(links)), _MAY_TOUCH)
        for i, j in combinations(range(len(links)), 2):
            if depth[i] != depth[j] and frozenset((links[i], links[j])) not in excused:
                self._own_margins[i, j] = 0.0
        self._moving = np.array(depth) > 0
        self._tool_can_hit = [i for i, link in enumerate(links) if link not in model.wrist_links()]
        self.set_world(World())
        self.collides(model.home[None], Tool())  # So that no plan waits for Numba.

    def set_world(self, world: World) -> None:
        boxes = world.fixed + world.pile
        poses = np.reshape([box.pose for box in boxes], (1, -1, 4, 4))
        self._world = _Placed([_shape(box) for box in boxes], poses)
        self._fixed_count = len(world.fixed)

    def touching_links(self, joints: Array) -> list[tuple[str, str]]:
        """Those of the arm that touch each other, and may not."""
        links = self._model.link_poses(joints)
        poses = np.array([[links[body.link] @ body.link_T_shape for body in self._arm]])
        robot, pairs = _Placed([body.shape for body in self._arm], poses), set()
        for i, j in np.argwhere(self._own_margins != _MAY_TOUCH):
            only = np.full_like(self._own_margins, _MAY_TOUCH)
            only[i, j] = 0.0
            if _touch(robot, robot, only):
                pairs.add((self._arm[i].link, self._arm[j].link))
        return sorted(pairs)

    def collides(self, states: Array, tool: Tool) -> bool:
        flange = self._model.flange_frame
        carried = [_Body(_shape(solid), flange, solid.pose) for solid in tool.solids + tool.tips]
        bodies = self._arm + carried
        if not (bodies and len(states)):
            return False
        links = self._model.link_poses(states)
        poses = np.empty((len(states), len(bodies), 4, 4))
        for index, body in enumerate(bodies):
            poses[:, index] = links[body.link] @ body.link_T_shape
        robot = _Placed([body.shape for body in bodies], poses)

        arm = len(self._arm)
        to_world = np.zeros((len(bodies), len(self._world.shapes)))
        to_world[:arm] = np.where(self._moving, ARM_CLEARANCE, _MAY_TOUCH)[:, None]
        to_world[arm + len(tool.solids) :, self._fixed_count :] = _MAY_TOUCH
        to_itself = np.full((len(bodies), len(bodies)), _MAY_TOUCH)
        to_itself[:arm, :arm], to_itself[self._tool_can_hit, arm:] = self._own_margins, 0.0
        return _touch(robot, self._world, to_world) or _touch(robot, robot, to_itself)


def _touch(first: _Placed, second: _Placed, margins: Array) -> bool:
    """Whether any two shapes come within their margin of each other."""
    request, result = coal.CollisionRequest(), coal.CollisionResult()
    request.enable_contact = False
    for state, i, j in near_pairs(first.bounds, second.bounds, margins):
        request.security_margin = margins[i, j]
        a, b = first.transform(state, i), second.transform(state, j)
        if coal.collide(first.shapes[i], a, second.shapes[j], b, request, result):
            return True
    return False


def _shape(solid: Solid) -> coal.CollisionGeometry:
    if isinstance(solid, Box):
        return coal.Box(*solid.size)
    return coal.Cylinder(solid.radius, solid.length)
