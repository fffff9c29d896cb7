"""The cell's nodes with the simulator in place of the drivers.

All of it runs on a ROS domain of its own, on this machine alone, so it cannot reach a real arm.
"""

from contextlib import ExitStack

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown

from bin_picking.ros.domain import isolated_environment, reserve_domain
from bin_picking.ros.graph import SIMULATED_NODES
from bin_picking.ros.launching import (
    argument,
    cell_actions,
    number_argument,
    shared_arguments,
    simulated_log_argument,
    text_parameter,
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

    reservation = ExitStack()
    wanted = number_argument(context, "domain", int) if argument(context, "domain") else None
    domain = reservation.enter_context(reserve_domain(wanted))
    start = f"/{argument(context, 'namespace').strip('/')}/cell/start".replace("//", "/")
    return [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: reservation.close())),
        LogInfo(
            msg=f"To start picking: ROS_DOMAIN_ID={domain} ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST "
            f"ros2 service call {start} std_srvs/srv/Trigger"
        ),
        *cell_actions(context, nodes, isolated_environment(domain)),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, default, description in ARGUMENTS
            ),
            simulated_log_argument(),
            *shared_arguments(),
            OpaqueFunction(function=start_simulation),
        ]
    )
