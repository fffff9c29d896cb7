"""The perception nodes and RViz, fed from a bag.

It cannot command an arm. It starts neither `cell` nor `arm_executor`, the player passes on only
scans and TF, and all of it runs on a ROS domain of its own, on this machine alone.
"""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown

from bin_picking.replay.carried_cell import CarriedCell
from bin_picking.ros.runtime.domain import isolated_environment, reserve_domain
from bin_picking.ros.runtime.graph import PERCEPTION_NODES
from bin_picking.ros.runtime.launching import (
    argument,
    node_actions,
    number_argument,
    text_parameter,
)
from launch import LaunchDescription

ARGUMENTS = (
    ("cell", "", "A cell file; empty for the one that the bag carries."),
    ("rviz", "true", "Whether to open the operator's view."),
    ("rate", "1.0", "How many times faster than it was recorded. No frame is dropped."),
    ("topic", "", "Of the depth; empty to find it."),
    ("info_topic", "", "Of its CameraInfo; empty for the one beside it."),
    ("camera", "", "A file of intrinsics, in place of CameraInfo."),
    ("depth_scale", "0", "Metres a unit of depth; 0 to infer it."),
)


def start_replay(context):
    bag = Path(argument(context, "bag")).expanduser()
    if not bag.exists():
        raise ValueError(f"{bag}: no such file or folder")
    player = {name: number_argument(context, name, float) for name in ("rate", "depth_scale")}
    for name in ("bag", "topic", "info_topic", "camera"):
        if text := argument(context, name):
            player[name] = text_parameter(text)

    held = ExitStack()
    if not (cell := argument(context, "cell")):
        carried = CarriedCell.of(bag, Path(held.enter_context(tempfile.TemporaryDirectory())))
        if carried is None:
            raise ValueError(f"{bag} does not carry its cell's configuration; add cell:=FILE")
        cell = str(carried.file)
    domain = held.enter_context(reserve_domain())
    nodes = {name: {} for name in PERCEPTION_NODES} | {"bag_player": player}
    return [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: held.close())),
        LogInfo(msg=f"To listen: ROS_DOMAIN_ID={domain} ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"),
        *node_actions(cell, "/", nodes, isolated_environment(domain)),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="Any bag that `bin-picking replay` takes."),
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, default, description in ARGUMENTS
            ),
            OpaqueFunction(function=start_replay),
        ]
    )
