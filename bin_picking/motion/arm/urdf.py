"""The kinematic tree of a URDF."""

import math
from dataclasses import dataclass
from functools import cached_property
from xml.etree import ElementTree

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, Pose, pose_from_rpy

_ENDS = ("lower", "upper")


@dataclass(frozen=True, eq=False)
class Joint:
    name: str
    kind: str  # As in URDF: fixed, revolute, continuous, prismatic and so on.
    parent: str
    child: str
    origin: Pose  # parent_T_child at position zero.
    axis: Array
    lower: float
    upper: float
    velocity: float
    effort: float
    mimics: str = ""

    def parent_T_child(self, position: Array | float) -> Array:
        """Shape (..., 4, 4), for positions of shape (...)."""
        position = np.asarray(position)[..., None, None]
        first, second = self._derivatives
        if self.kind == "prismatic":
            return np.asarray(self.origin + position * first)
        return np.asarray(self.origin + np.sin(position) * first + (1 - np.cos(position)) * second)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """Of parent_T_child at zero: the terms of Rodrigues' formula."""
        twist, (x, y, z) = np.zeros((4, 4)), self.axis
        if self.kind == "prismatic":
            twist[:3, 3] = x, y, z
        else:
            twist[:3, :3] = (0, -z, y), (z, 0, -x), (-y, x, 0)
        return self.origin @ twist, self.origin @ twist @ twist


def read_joints(urdf: str) -> list[Joint]:
    """Every joint, with parents before their children."""
    robot = ElementTree.fromstring(urdf)
    joints = [_read_joint(element) for element in robot.findall("joint")]
    links = {link.get("name") for link in robot.findall("link")}
    children = {joint.child for joint in joints}
    roots = links - children
    if len(roots) != 1 or len(children) != len(joints) or not children <= links:
        raise InputError("the URDF's links and joints do not form one tree")
    ordered = [joint for joint in joints if joint.parent in roots]
    for joint in ordered:
        ordered += [other for other in joints if other.parent == joint.child]
    if len(ordered) != len(joints):
        raise InputError("the URDF has joints that are not connected to its root link")
    return ordered


def _read_joint(element: ElementTree.Element) -> Joint:
    name, kind = element.get("name", ""), element.get("type", "")

    def attribute(tag: str, key: str, default: str = "") -> str:
        child = element.find(tag)
        return default if child is None else child.get(key, default)

    def numbers(tag: str, key: str, default: str) -> Array:
        text = attribute(tag, key, default)
        try:
            values = np.array(text.split(), float).reshape(len(default.split()))
            return np.asarray_chkfinite(values)
        except ValueError:
            raise InputError(f"the URDF's joint {name!r} has {tag} {key}={text!r}") from None

    axis = numbers("axis", "xyz", "1 0 0")
    lower, upper, velocity, effort = (
        float(numbers("limit", key, "0")[0]) for key in ("lower", "upper", "velocity", "effort")
    )
    if kind == "continuous":
        lower, upper = -math.tau, math.tau  # A hand's hoses cannot wind up for ever.
    if element.find("safety_controller") is not None:
        # As MoveIt reads them: soft limits that are both zero are not set.
        soft = [numbers("safety_controller", f"soft_{end}_limit", "0")[0] for end in _ENDS]
        if any(soft):
            lower, upper = max(lower, float(soft[0])), min(upper, float(soft[1]))
    return Joint(
        name,
        kind,
        attribute("parent", "link"),
        attribute("child", "link"),
        pose_from_rpy(numbers("origin", "xyz", "0 0 0"), numbers("origin", "rpy", "0 0 0")),
        axis / (np.linalg.norm(axis) or 1.0),
        lower,
        upper,
        velocity,
        effort,
        attribute("mimic", "joint"),
    )
