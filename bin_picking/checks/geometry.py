"""Slips in a cell's geometry that need no planner to be seen."""

import math
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

from bin_picking.checks.findings import Finding
from bin_picking.geometry.poses import invert, transform_points
from bin_picking.grasping.grippers import Gripper, ParallelGripper, load_gripper
from bin_picking.motion.arm.model import ArmModel
from bin_picking.settings.cell import CellConfig

_WIDEST_VIEW = math.radians(60)  # From the optical axis.
_LONGEST_BARE = 0.05  # A shorter body is the inside of a wrist, and needs no shape.
_MOST_ASKEW = math.radians(5)


def check_arm(model: ArmModel) -> Iterator[Finding]:
    shaped, poses = _shaped_links(model), model.link_poses(model.home)
    bare = []
    for joint, later in zip(model.joints, model.joints[1:], strict=False):
        body = model.links_moved_by(joint) - model.links_moved_by(later)
        end = (poses[later.parent] @ later.origin)[:3, 3]
        if not body & shaped and math.dist(poses[joint.child][:3, 3], end) > _LONGEST_BARE:
            bare.append(joint.child)
    if bare:
        message = f"arm.model has no collision shape for {', '.join(bare)}."
        yield Finding("configuration", "error", message, "Give each link a <collision>.")


def check_recipe(cell: CellConfig, name: str, model: ArmModel) -> Iterator[Finding]:
    recipe = cell.recipes[name]
    bin = cell.bins[recipe.bin].nominal()
    for key, pose in ("place", recipe.place), ("cad.target", recipe.cad and recipe.cad.target):
        if pose and bin.is_under(pose.matrix()):
            message = f"The {key} of {name!r} is in or over its own bin, {recipe.bin!r}."
            yield Finding("configuration", "error", message, f"Move {key} out of the bin.")
    if cell.camera.pose and not recipe.views:
        base_T_mount = model.flange_pose(model.home) if cell.camera.mount == "wrist" else np.eye(4)
        camera_T_bin = invert(base_T_mount @ cell.camera.pose.matrix()) @ bin.base_T_bin
        x, y, z = camera_T_bin[:3, 3]
        is_below = transform_points(invert(camera_T_bin), np.zeros(3))[2] < 0
        if is_below or math.atan2(math.hypot(x, y), z) > _WIDEST_VIEW:
            message = f"By camera.pose, the camera does not look into {recipe.bin!r}."
            fix = "Its z points along the view: straight down is rpy [3.1416, 0, 0]."
            yield Finding("configuration", "error", message, fix)
    if _closes_askew(cell, load_gripper(recipe.gripper), model):
        message = f"In arm.model, {cell.hand.fingers.joint} does not close along hand.mount's y."
        fix = "Turn hand.mount about z. A Robotiq on its usual adapter needs a quarter turn."
        yield Finding("configuration", "error", message, fix)


def guessed_shapes(cell: CellConfig, name: str, model: ArmModel) -> Iterator[Finding]:
    """What the planner would have to guess. A simulation can live with that; a real arm cannot."""
    flange = next(joint for joint in model.tree if joint.child == model.flange_frame)
    carried = (model.links_moved_by(flange) - {model.flange_frame}) & _shaped_links(model)
    gripper = load_gripper(cell.recipes[name].gripper)
    if not carried and (keys := gripper.guessed_palm()):
        message = f"The gripper of {name!r} lacks {', '.join(keys)}, so a real arm will not move."
        yield Finding("configuration", "warning", message, "Measure the palm, and state them.")
    camera = cell.camera
    is_modelled = carried and any(joint.child == camera.frame for joint in model.tree)
    unstated = {"body", "body_offset"} - camera.model_fields_set
    if camera.mount == "wrist" and unstated and not is_modelled:
        keys = [f"camera.{key}" for key in sorted(unstated)]
        message = f"The cell file lacks {' and '.join(keys)}, so a real arm will not move."
        yield Finding("configuration", "warning", message, "Measure the camera with its cable.")


def _shaped_links(model: ArmModel) -> set[str]:
    links = ElementTree.fromstring(model.urdf).findall("link")
    return {link.get("name", "") for link in links if link.find("collision") is not None}


def _closes_askew(cell: CellConfig, gripper: Gripper, model: ArmModel) -> bool:
    joint = next((one for one in model.tree if one.name == cell.hand.fingers.joint), None)
    if not (joint and isinstance(gripper, ParallelGripper)):
        return False
    poses = model.link_poses(model.home)
    base_T_palm = poses[model.flange_frame] @ cell.hand.mount.matrix()
    x, y, _ = abs((invert(base_T_palm) @ poses[joint.child])[:3, :3] @ joint.axis)
    along, across = (y, x) if joint.kind == "prismatic" else (x, y)  # A knuckle turns about x.
    return bool(math.hypot(x, y) > 0.5 and math.atan2(across, along) > _MOST_ASKEW)
