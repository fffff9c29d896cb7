"""A real cell's nodes. Start the arm's and the camera's drivers yourself.

Nothing moves until the cell is started: ros2 service call /cell/start std_srvs/srv/Trigger
"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.launching import (
    cell_actions,
    port_arguments,
    shared_arguments,
    with_line,
)
from launch import LaunchDescription


def start_cell(context):
    nodes = with_line(context, {name: {} for name in CELL_NODES})
    return cell_actions(context, nodes, context.environment)


def generate_launch_description():
    return LaunchDescription(
        [
            # It has no default, because the shipped cells run at full speed.
            DeclareLaunchArgument("cell", description="The cell file."),
            *shared_arguments(),
            *port_arguments(),
            OpaqueFunction(function=start_cell),
        ]
    )
