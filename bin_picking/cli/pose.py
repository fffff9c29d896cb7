"""`bin-picking pose`: where the arm is now, ready for the cell file. It never moves the arm."""

import argparse
import os
import threading

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.cli.requirements import require_ros
from bin_picking.geometry.poses import Array, Pose, invert
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.settings.cell import CellConfig, load_cell

_PENDANT_FRAME = "base"  # ROS-Industrial's name for the robot controller's own base frame.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", required=True, metavar="FILE", help="the cell file")
    add("--recipe", default="", metavar="NAME", help="whose hand to use; default: the first")
    add("--namespace", default="", metavar="NAME", help="of the cell")


def run(args: argparse.Namespace) -> int:
    cell = load_cell(args.cell)
    model = ArmModel(cell.arm)
    require_ros("pose")
    from bin_picking.ros.drivers.readings import listen_to_joints
    from bin_picking.ros.runtime.domain import cell_network
    from bin_picking.ros.runtime.session import background_node

    os.environ.update(cell_network(os.environ, cell.network.peers))
    with background_node("pose", args.namespace) as node:
        joints = listen_to_joints(node, cell.arm.joint_states_topic, threading.Event())
        print(describe(cell, args.recipe, model, np.array(joints.fresh(model.joint_names))))
    return 0


def describe(cell: CellConfig, recipe: str, model: ArmModel, joints: Array) -> str:
    """As YAML."""
    links = model.link_poses(joints)
    flange = links[model.flange_frame]
    tip = flange @ Tooling(cell, cell.recipe(recipe)).flange_T_grasp
    lines = [
        f"home: {_listed(joints)}",
        f"place: {_as_key(tip)}  # The hand's tip in {model.base_frame}.",
        f"flange: {_as_key(flange)}",
    ]
    if _PENDANT_FRAME in links:
        shown = invert(links[_PENDANT_FRAME]) @ flange
        place, turn = 1e3 * shown[:3, 3], Rotation.from_matrix(shown[:3, :3]).as_rotvec()
        lines.append(
            f"# With no tool offset, the pendant should show {_listed(place, 1)} mm, and the "
            f"rotation vector {_listed(turn)}."
        )
    return "\n".join(lines)


def _as_key(pose: Pose) -> str:
    rpy = Rotation.from_matrix(pose[:3, :3]).as_euler("xyz")
    return f"{{xyz: {_listed(pose[:3, 3])}, rpy: {_listed(rpy)}}}"


def _listed(values: Array, digits: int = 4) -> str:
    return f"[{', '.join(f'{round(value, digits) + 0:.{digits}f}' for value in values)}]"
