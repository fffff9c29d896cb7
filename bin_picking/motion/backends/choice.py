"""Which planner a cell gets."""

import importlib.util

from bin_picking.errors import InputError
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.planner import Planner


def moveit_is_installed() -> bool:
    return importlib.util.find_spec("moveit") is not None


def make_planner(model: ArmModel, name: str = "auto") -> Planner:
    """`auto` is MoveIt where it is installed, and otherwise the embedded planner."""
    if name not in ("auto", "moveit", "embedded"):
        raise InputError(f"the planner is auto, moveit or embedded, not {name!r}")
    if name == "moveit" and not moveit_is_installed():
        raise InputError(
            "the planner moveit is not installed; install ros-jazzy-moveit-py and source ROS, "
            "or choose the planner embedded"
        )
    if name != "embedded" and moveit_is_installed():
        from bin_picking.motion.backends.moveit.planner import MoveItPlanner

        return MoveItPlanner(model)
    try:
        from bin_picking.motion.backends.embedded.planner import EmbeddedPlanner
    except ModuleNotFoundError as error:
        raise InputError(
            f"the embedded planner lacks the module {error.name}; pip install pin ompl"
        ) from None
    return EmbeddedPlanner(model)
