"""The checkout's nodes: for a real cell with cell:=FILE, or with simulated:=true.

On a real cell, start the arm's and the cameras' drivers yourself. Nothing moves until the checkout
is started: ros2 service call /checkout/start std_srvs/srv/Trigger
A simulation runs on a ROS domain of its own, on this machine alone, so it cannot reach a real arm.
"""

import tempfile
from contextlib import ExitStack

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from bin_picking.ros.runtime.graph import CHECKOUT_NODES
from bin_picking.ros.runtime.launching import (
    argument,
    cell_actions,
    number_argument,
    shared_arguments,
    simulation_actions,
    text_parameter,
)
from launch import LaunchDescription

ARGUMENTS = (
    ("cell", "", "The cell file. Only a simulation has a default, which runs at full speed."),
    ("receipts", "", "A folder; empty for the cell file's, or a simulation's temporary one."),
    ("count", "3", "Simulated: the number of items on the counter."),
    ("seed", "0", "Simulated: chooses the items."),
    ("real_time_factor", "1.0", "Simulated: how many times faster than the clock the arm moves."),
    ("domain", "", "Simulated: an unused ROS domain; empty for any unused one."),
)


def start_checkout(context):
    nodes = {name: {} for name in CHECKOUT_NODES}
    if receipts := argument(context, "receipts"):
        nodes["checkout"]["receipts"] = text_parameter(receipts)
    if argument(context, "simulated") == "true":
        return start_simulation(context, nodes)
    if not argument(context, "cell"):
        raise ValueError("add cell:=FILE for a real cell, or simulated:=true")
    return cell_actions(context, nodes, context.environment)


def start_simulation(context, nodes):
    context.launch_configurations["cell"] = argument(context, "cell") or "checkout"
    nodes["sim_checkout"] = {
        "count": number_argument(context, "count", int),
        "seed": number_argument(context, "seed", int),
        "real_time_factor": number_argument(context, "real_time_factor", float),
    }
    held = ExitStack()
    if "receipts" not in nodes["checkout"]:  # They must not end up among a real cell's.
        folder = held.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        nodes["checkout"]["receipts"] = text_parameter(folder)
    return simulation_actions(context, nodes, "checkout", held)


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "simulated",
                default_value="false",
                choices=["true", "false"],
                description="Whether the simulator takes the place of the drivers.",
            ),
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, default, description in ARGUMENTS
            ),
            *shared_arguments(),
            OpaqueFunction(function=start_checkout),
        ]
    )
