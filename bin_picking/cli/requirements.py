"""Saying in one line what a command lacks, before an import can fail with a traceback."""

import platform
import sys
from importlib.util import find_spec

from bin_picking.errors import CellError


def require_ros(command: str) -> None:
    if not find_spec("rclpy"):
        if (sys.platform, platform.machine()) == ("linux", "x86_64"):
            cure = "Install bin_picking with pip in a virtual environment, or source ROS 2 Jazzy"
        else:
            cure = "It has wheels for x86-64 Linux only: install ROS 2 Jazzy, and source it"
        raise CellError("no_ros", f"{command} needs rclpy, which is not installed. {cure}.")
    if not find_spec("bin_picking.msg"):
        raise CellError(
            "no_ros",
            "bin_picking's ROS interfaces are not built. Install it with pip, or run colcon build "
            "and source the workspace.",
        )


def require_simulator(command: str) -> None:
    if not find_spec("mujoco"):
        raise CellError(
            "no_simulator",
            f"{command} needs the simulator, which lacks mujoco. Install bin_picking "
            "with the extra [sim], as scripts/demo does.",
        )
