"""The cell's nodes with the simulator in place of the drivers.

All of it runs on a ROS domain of its own, on this machine alone, so it cannot reach a real arm.
"""

from contextlib import ExitStack

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from bin_picking.ros.runtime.graph import SIMULATED_NODES
from bin_picking.ros.runtime.launching import (
    argument,
    number_argument,
    port_arguments,
    shared_arguments,
    simulated_log_argument,
    simulation_actions,
    text_parameter,
    with_line,
)
from launch import LaunchDescription

ARGUMENTS = (
    ("cell", "six-axis", "A cell file, or scara, six-axis, scara-wrist or six-axis-wrist."),
    ("part", "", "A shipped part's name, or a mesh file; empty for parts that suit the gripper."),
    ("count", "8", "The number of parts in the bin."),
    ("seed", "0", "Chooses the pile."),
    ("real_time_factor", "1.0", "How many times faster than the clock the arm may move."),
    ("domain", "", "An unused ROS domain, or another simulation's; empty for any unused one."),
)


def start_simulation(context):
    simulator = {
        "count": number_argument(context, "count", int),
        "seed": number_argument(context, "seed", int),
        "real_time_factor": number_argument(context, "real_time_factor", float),
    }
    if part := argument(context, "part"):
        simulator["part"] = text_parameter(part)
    if not (log := argument(context, "log")):
        raise ValueError("log must name a file, so that a simulation stays out of the cell's log")
    nodes = {name: {} for name in SIMULATED_NODES}
    nodes |= {"sim_cell": simulator, "cell": {"log": text_parameter(log)}}

    return simulation_actions(context, with_line(context, nodes), "cell", ExitStack())


def generate_launch_description():
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, default, description in ARGUMENTS
            ),
            simulated_log_argument(),
            *shared_arguments(),
            *port_arguments(),
            OpaqueFunction(function=start_simulation),
        ]
    )
