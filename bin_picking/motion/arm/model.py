"""An arm's joints, limits and forward kinematics, with no planner and no ROS."""

from functools import cached_property
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, Pose, invert
from bin_picking.motion.arm.description import read_description, resolve
from bin_picking.motion.arm.urdf import Joint, read_joints
from bin_picking.settings.arm import ArmConfig

_HALF_TURN = np.pi - 0.02
_HIGHEST = {"velocity": 60.0, "acceleration": 600.0}  # No arm's are more, in radians or metres.


class ArmModel:
    """The chain from the base frame to the flange.

    Arrays of joint values follow `joint_names`, from the base outwards. The URDF's other joints
    are held at zero.
    """

    def __init__(self, config: ArmConfig) -> None:
        self.description = read_description(config)
        self.urdf = self.description.urdf
        self.base_frame, self.flange_frame = config.base_frame, config.flange_frame
        self.tree = read_joints(self.urdf)  # Every joint of the URDF, parents first.

        self._chain = self._from_root(self.flange_frame, "flange_frame")
        self.root_T_base = np.eye(4)
        for joint in self._from_root(self.base_frame, "base_frame"):
            if joint.kind != "fixed":
                raise InputError(f"arm.base_frame {self.base_frame!r} moves with {joint.name!r}")
            self.root_T_base = self.root_T_base @ joint.origin
        self._base_T_root = invert(self.root_T_base)
        self.joints = [joint for joint in self._chain if joint.kind != "fixed"]
        self.joint_names = tuple(joint.name for joint in self.joints)
        if not self.joints:
            raise InputError(f"no joint moves arm.flange_frame {self.flange_frame!r}")

        self._refuse_driven_joints()
        limits = np.array([self._limits(joint) for joint in self.joints]).T.copy()
        self.lower, self.upper, self.max_velocity, self.max_acceleration, self.max_jerk = limits
        self.home = self.checked(config.home, "arm.home")
        # Some drivers report an endless joint within half a turn, and nothing says which do.
        for index, joint in enumerate(self.joints):
            if joint.kind == "continuous" and abs(self.home[index]) < _HALF_TURN:
                limits[:2, index] = limits[:2, index].clip(-_HALF_TURN, _HALF_TURN)
        self.group = self._find_group(config.group)

    def checked(self, positions: ArrayLike, what: str) -> Array:
        """These joint positions as an array, if there is one for each joint, within its limits."""
        positions = np.asarray(positions, np.float64)
        if positions.shape != (len(self.joints),):
            raise InputError(
                f"{what} has {positions.size} values, but the arm's joints are "
                f"{', '.join(self.joint_names)}"
            )
        for name, value, lower, upper in zip(
            self.joint_names, positions, self.lower, self.upper, strict=True
        ):
            if not lower <= value <= upper:
                raise InputError(
                    f"{what} puts {name} at {value:g}, outside its limits of {lower:g} to {upper:g}"
                )
        return positions

    def link_poses(self, positions: ArrayLike) -> dict[str, Pose]:
        """base_T_link for every link; (N, 4, 4) for those that move, given (N, joints)."""
        values = dict(zip(self.joint_names, np.asarray(positions).T, strict=True))
        poses = {self.tree[0].parent: self._base_T_root}
        for joint in self.tree:
            moves = joint.name in values
            local = joint.parent_T_child(values[joint.name]) if moves else joint.origin
            poses[joint.child] = poses[joint.parent] @ local
        return poses

    def flange_pose(self, positions: ArrayLike) -> Array:
        """base_T_flange (..., 4, 4) for joint positions (..., joints)."""
        values = iter(np.rollaxis(np.asarray(positions), -1))
        pose = self._base_T_root
        for joint in self._chain:
            fixed = joint.kind == "fixed"
            pose = pose @ (joint.origin if fixed else joint.parent_T_child(next(values)))
        return pose

    def links_moved_by(self, joint: Joint) -> set[str]:
        links = {joint.child}
        for other in self.tree:
            if other.parent in links:
                links.add(other.child)
        return links

    def wrist_links(self) -> set[str]:
        """The last two bodies of the chain, which the tool is bolted to and may touch."""
        return self.links_moved_by(self.joints[-2:][0])

    def only_axis(self) -> Array | None:
        """The direction about which every joint turns, as on a SCARA. None if the arm can tilt."""
        return self._only_axis

    @cached_property
    def _only_axis(self) -> Array | None:
        links = self.link_poses(self.home)
        turning = [joint for joint in self.joints if joint.kind != "prismatic"]
        axes = np.array([links[joint.child][:3, :3] @ joint.axis for joint in turning])
        return axes[0] if turning and np.abs(np.cross(axes, axes[0])).max() < 1e-6 else None

    def collision_urdf(self) -> str:
        """The URDF as the planners take it.

        A hand's moving fingers lose their shapes, since the gripper file describes them at each
        opening. Continuous joints get limits, and the joints that we do not move are fixed.
        """
        robot = ElementTree.fromstring(self.urdf)
        others = [one for one in self.tree if one.kind != "fixed" and one not in self.joints]
        hand = self.links_moved_by(self.joints[-1])
        fingers = set().union(*(self.links_moved_by(one) for one in others if one.parent in hand))
        for link in robot.findall("link"):
            unwanted = ("visual", "collision") if link.get("name") in fingers else ("visual",)
            link[:] = [child for child in link if child.tag not in unwanted]
        for element in robot.findall("joint"):
            element[:] = [child for child in element if child.tag != "mimic"]
            if element.get("name") not in self.joint_names:
                element.set("type", "fixed")
                continue
            index = self.joint_names.index(element.get("name"))
            if element.get("type") == "continuous":
                element.set("type", "revolute")
            limits = {"lower": self.lower, "upper": self.upper, "velocity": self.max_velocity}
            element[:] = [one for one in element if one.tag not in ("limit", "safety_controller")]
            values = {key: str(limit[index]) for key, limit in limits.items()}
            ElementTree.SubElement(element, "limit", values, effort=str(self.joints[index].effort))
        for mesh in robot.iter("mesh"):
            path = resolve(mesh.get("filename", ""))
            if not path.is_file():  # MoveIt would go on without the link's shape.
                raise InputError(f"{path}: the URDF's collision mesh is missing")
            mesh.set("filename", f"file://{path}")
        return ElementTree.tostring(robot, encoding="unicode")

    def _from_root(self, link: str, key: str) -> list[Joint]:
        above = {joint.child: joint for joint in self.tree}
        if not any(link in (joint.parent, joint.child) for joint in self.tree):
            raise InputError(f"arm.{key}: the URDF has no link {link!r}, only {', '.join(above)}")
        chain: list[Joint] = []
        while link in above:
            chain.insert(0, above[link])
            link = above[link].parent
        return chain

    def _refuse_driven_joints(self) -> None:
        passive = ElementTree.fromstring(self.description.srdf).iter("passive_joint")
        names = {element.get("name") for element in passive}
        for joint in self.joints:
            if joint.mimics or joint.name in names:
                how = f"mimics {joint.mimics!r}" if joint.mimics else "is passive"
                raise InputError(
                    f"arm.model: {joint.name!r} {how}, but the planner needs every joint between "
                    "the base and the flange to be free"
                )

    def _limits(self, joint: Joint) -> tuple[float, ...]:
        if joint.kind not in ("revolute", "continuous", "prismatic"):
            raise InputError(f"the arm's joint {joint.name!r} is {joint.kind}, which has no axis")
        given = self.description.joint_limits.get(joint.name) or {}

        def limit(kind: str, key: str, default: float) -> float:
            value = given.get(key, default) if given.get(f"has_{kind}_limits") else default
            try:
                return float(value)
            except (TypeError, ValueError):
                raise InputError(f"arm.joint_limits: {joint.name} has {key} {value!r}") from None

        velocity = limit("velocity", "max_velocity", joint.velocity)
        acceleration = limit("acceleration", "max_acceleration", 0.0)
        for kind, value in (("velocity", velocity), ("acceleration", acceleration)):
            if not 0 < value < np.inf:
                raise InputError(
                    f"arm.joint_limits: {joint.name} needs has_{kind}_limits: true "
                    f"and a positive max_{kind}"
                )
            if value > _HIGHEST[kind]:
                raise InputError(
                    f"arm.joint_limits: {joint.name} has max_{kind} {value:g}; write it in "
                    "radians or metres"
                )
        if not (jerk := limit("jerk", "max_jerk", np.inf)) > 0:
            raise InputError(f"arm.joint_limits: {joint.name} needs a positive max_jerk")
        lower = max(joint.lower, limit("position", "min_position", joint.lower))
        upper = min(joint.upper, limit("position", "max_position", joint.upper))
        return lower, upper, min(velocity, joint.velocity or np.inf), acceleration, jerk

    def _find_group(self, name: str | None) -> str:
        groups = ElementTree.fromstring(self.description.srdf).findall("group")
        groups.sort(key=lambda group: group.find("chain") is None)
        names = [group.get("name", "") for group in groups]
        if not names or (name and name not in names):
            raise InputError(
                f"arm.group: the SRDF has no group {name or 'at all'}; "
                f"its groups are {', '.join(names) or 'none'}"
            )
        return name or names[0]
