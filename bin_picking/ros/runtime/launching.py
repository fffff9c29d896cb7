"""What the launch files share.

`ros2 launch` runs in ROS's own Python, which may lack our dependencies, so this imports none but
PyYAML, which `launch` itself needs.
"""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml
from launch.actions import DeclareLaunchArgument, LogInfo, RegisterEventHandler, Shutdown
from launch.conditions import IfCondition
from launch.event_handlers import OnShutdown
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from bin_picking.io.resources import find_config
from bin_picking.ros.runtime.domain import cell_network, isolated_environment, reserve_domain
from bin_picking.ros.runtime.graph import NODE_ENVIRONMENT, PORTS, TF_REMAPPINGS

_SECONDS_TO_STOP = "20"  # A node first brings the arm to rest.


def shared_arguments() -> list[DeclareLaunchArgument]:
    return [
        DeclareLaunchArgument(
            "namespace", default_value="", description="Of the nodes, their topics and their TF."
        ),
        DeclareLaunchArgument(
            "rviz", default_value="false", description="Whether to open the operator's view."
        ),
        DeclareLaunchArgument(
            "record", default_value="", description="A new folder for a bag; empty for none."
        ),
    ]


def port_arguments() -> list[DeclareLaunchArgument]:
    return [
        DeclareLaunchArgument(name, default_value="", description=f"{about} Empty for none.")
        for name, about in PORTS.items()
    ]


def with_line(context: Any, nodes: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The nodes of a picking cell, as the ports and the cell file's `line` section want them."""
    wanted = dict(nodes)
    if ports := {
        key: number_argument(context, key, int) for key in PORTS if argument(context, key)
    }:
        wanted["line"] = {**ports, **nodes["cell"]}
    if _section(argument(context, "cell"), "line").get("own_program"):
        del wanted["arm_executor"]
    return wanted


def simulated_log_argument() -> DeclareLaunchArgument:
    """Beside the usual pick log. Simulated picks must never be learned from as real ones."""
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    state = state if state.is_absolute() else Path.home() / ".local" / "state"
    return DeclareLaunchArgument(
        "log",
        default_value=str(state / "bin_picking" / "simulated.sqlite"),
        description="The pick log, in place of the cell file's.",
    )


def cell_actions(
    context: Any, nodes: Mapping[str, Mapping[str, Any]], environment: Mapping[str, str]
) -> list[Any]:
    """Start the nodes and RViz, and the recorder if `record` or the cell file asks for it."""
    cell, namespace, bag = (argument(context, name) for name in ("cell", "namespace", "record"))
    namespace = "/" + namespace.strip("/")
    peers = _section(cell, "network").get("peers")
    peers = [*map(str, peers)] if isinstance(peers, list) else []
    environment = {**environment, **cell_network(environment, peers)}
    actions = node_actions(cell, namespace, nodes, environment)
    recording = _section(cell, "recording", absent={"failures": False})
    if bag or recording.get("failures", True) or recording.get("everything"):
        parameters = {"bag": text_parameter(bag)} if bag else {}
        actions.append(_node("recorder", cell, namespace, parameters, environment, _if_refused))
    return actions


def node_actions(
    cell: str,
    namespace: str,
    nodes: Mapping[str, Mapping[str, Any]],
    environment: Mapping[str, str],
) -> list[Any]:
    """Start the nodes, each with its own parameters and `cell`, and RViz if asked.

    When a node ends, all do: a cell with a node missing only seems to be there.
    """
    actions = [
        _node(name, cell, namespace, parameters, environment, Shutdown(reason=f"{name} ended"))
        for name, parameters in nodes.items()
    ]
    view = PathJoinSubstitution([FindPackageShare("bin_picking"), "rviz", "cell.rviz"])
    actions.append(
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", view],
            remappings=list(TF_REMAPPINGS),
            env=dict(environment),
            condition=IfCondition(LaunchConfiguration("rviz")),
        )
    )
    return actions


def _node(
    name: str,
    cell: str,
    namespace: str,
    parameters: Mapping[str, Any],
    environment: Mapping[str, str],
    on_exit: Any,
) -> Node:
    return Node(
        package="bin_picking",
        executable=name,
        namespace=namespace,
        parameters=[{"cell": text_parameter(cell), **parameters}],
        env={**environment, **NODE_ENVIRONMENT, "PYTHONUNBUFFERED": "1"},
        output="screen",
        sigterm_timeout=_SECONDS_TO_STOP,
        on_exit=on_exit,
    )


def _if_refused(exited: Any, _: Any) -> list[Shutdown]:
    """Bad input shows at the start. A recorder that dies later must not stop the picking."""
    return [Shutdown(reason="the recorder cannot start")] if exited.returncode == 2 else []


def _section(cell: str, name: str, absent: Mapping[str, Any] = {}) -> Mapping[str, Any]:
    try:
        text = find_config("cells", cell).read_bytes()
        try:
            return dict(json.loads(text)[name])  # YAML refuses JSON indented with tabs.
        except ValueError:
            return dict([one for one in yaml.safe_load_all(text) if one][0][name])
    except (ValueError, OSError, yaml.YAMLError, LookupError, TypeError):
        return absent  # If the file is at fault, the nodes will say how.


def number_argument(context: Any, name: str, kind: Callable[[str], float]) -> Any:
    try:
        return kind(argument(context, name))
    except ValueError:
        raise ValueError(f"{name} must be a number, not {argument(context, name)!r}") from None


def simulation_actions(
    context: Any, nodes: Mapping[str, Mapping[str, Any]], task: str, held: ExitStack
) -> list[Any]:
    """As `cell_actions`, on a domain of their own on this machine. `held` is closed at the end."""
    wanted = number_argument(context, "domain", int) if argument(context, "domain") else None
    domain = held.enter_context(reserve_domain(wanted))
    start = f"/{argument(context, 'namespace').strip('/')}/{task}/start".replace("//", "/")
    return [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: held.close())),
        LogInfo(
            msg=f"To start: ROS_DOMAIN_ID={domain} ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST "
            f"ros2 service call {start} std_srvs/srv/Trigger"
        ),
        *cell_actions(context, nodes, isolated_environment(domain)),
    ]


def argument(context: Any, name: str) -> str:
    return str(LaunchConfiguration(name).perform(context))


def text_parameter(text: str) -> ParameterValue:
    """launch_ros would read a bare string as YAML, and make a number of a file named 1."""
    return ParameterValue(text, value_type=str)
