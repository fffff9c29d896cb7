"""The whole simulated cell as processes, with the means to break it and to see what it does."""

import contextlib
import json
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from action_msgs.msg import GoalStatusArray
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_action_status_default
from std_srvs.srv import Trigger

from bin_picking.errors import CellError
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping
from bin_picking.io.yaml_syntax import dump_yaml
from bin_picking.outcomes import Code
from bin_picking.pick_log.reader import read_log
from bin_picking.ros.client import CellClient
from bin_picking.ros.convert.messages import time_from_msg
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node

PARTS = 5
PATIENCE = 240.0  # Seconds without news after which the cell hangs. It outlasts every time-out.
_STARTING = 600.0  # A first start compiles, perhaps on a busy machine.
_MOST_CRASHES = 10
_LOG = "picks.sqlite"


@contextlib.contextmanager
def fault_rig(
    folder: Path, seed: int = 0, gripper: str = "parallel", camera: str = "wrist", **recipe: object
) -> Iterator["FaultRig"]:
    """Enter a private domain first. The cell file, the pick log and the nodes' logs go in `folder`.

    Picks are cheap: a SCARA, a small image, few parts, and no waiting for the wall clock. A wrist
    camera depends on TF, and a fixed one picks continuously.
    """
    cell = read_mapping(find_config("cells", "scara-wrist" if camera == "wrist" else "scara"))
    cell["recipes"]["default"] |= {"gripper": gripper, **recipe}
    cell["arm"]["lowest_speed_scaling"] = 0.5
    cell["camera"] |= {"timeout": 4.0, "latency": 0.02}
    cell["log"] = _LOG
    simulation = {"part": "block", "count": PARTS, "seed": seed, "image_width": 320}
    with NodeProcesses(folder) as nodes, background_node("fault_rig") as node:
        cell_file = folder / "cell.yaml"
        cell_file.write_text(dump_yaml(cell), "utf-8")
        nodes.start("sim_cell", {"cell": cell_file, "real_time_factor": 1000.0, **simulation})
        for name in CELL_NODES:
            nodes.start(name, {"cell": cell_file})
        rig = FaultRig(nodes, node)
        rig.await_nodes()
        yield rig


class FaultRig:
    """`picks` counts the goals that `arm_executor` has accepted, whatever `cell` knows of them."""

    def __init__(self, nodes: NodeProcesses, node: Node) -> None:
        self.nodes, self.node, self.cell = nodes, node, CellClient(node)
        self._score = ServiceCaller(node, Trigger, "sim_cell/score", "simulator")
        self._refill = ServiceCaller(node, Trigger, "sim_cell/refill", "simulator")
        unlock = "dashboard_client/unlock_protective_stop"
        self._unlock = ServiceCaller(node, Trigger, unlock, "simulator")
        self._set = ServiceCaller(node, SetParameters, "sim_cell/set_parameters", "simulator")
        self.crashes: list[str] | None = None  # Given a list, a crashed node is started again.
        self._goals: set[bytes] = set()
        self._heard: dict[str, float] = {}  # When each node last reported its health.
        self._started = dict.fromkeys(CELL_NODES, 0.0)
        for name in ("pick", "transfer"):
            statuses = f"arm_executor/{name}/_action/status"
            node.create_subscription(
                GoalStatusArray, statuses, self._hear_goals, qos_profile_action_status_default
            )
        node.create_subscription(DiagnosticArray, "/diagnostics", self._hear_health, 50)

    @property
    def picks(self) -> int:
        return len(self._goals)

    def begin_task(self, max_attempts: int) -> "Future[str]":
        """The code with which the task will end, or with which the client will give up on it."""
        ending: Future[str] = Future()

        def run() -> None:
            try:
                ending.set_result(self.cell.empty_bin(max_attempts=max_attempts).reason.code)
            except CellError as error:
                ending.set_result(error.code)

        threading.Thread(target=run, daemon=True).start()
        return ending

    def await_(self, condition: Callable[[], object], patience: float = PATIENCE) -> None:
        """Raises "node_died", or "hang" if the cell's status stands still for too long."""
        status = None

        def has_news() -> object:
            self._check_nodes()
            return condition() or self.cell.status is not status

        while not condition():
            status = self.cell.status
            if not wait_until(has_news, patience):
                doing = status.activity if status else "not heard"
                raise CellError("hang", f"Nothing has happened for {patience:g} s: {doing}.")

    def await_nodes(self) -> None:
        """A killed node's names are served for a while yet, so its successor must be heard."""

        def all_are_up() -> bool:
            heard = all(self._heard.get(name, 0.0) > at for name, at in self._started.items())
            return heard and self.cell.is_ready() and self._score.is_ready()

        self.await_(all_are_up, _STARTING)

    def inject(self, fault: str) -> None:
        """One of the simulator's faults, or "" to end it."""
        request = SetParameters.Request(
            parameters=[Parameter("fault", value=fault).to_parameter_msg()]
        )
        (result,) = self._set.call(request, PATIENCE).results
        if not result.successful:
            raise CellError(Code.BAD_INPUT, result.reason)

    def unlock(self) -> None:
        self._unlock.call(Trigger.Request(), PATIENCE)

    def restart(self, name: str) -> None:
        self.nodes.restart(name)
        self._started[name] = time.time()

    def refill(self) -> bool:
        """False if the arm is not at home."""
        return bool(self._refill.call(Trigger.Request(), PATIENCE).success)

    def score(self) -> dict[str, Any]:
        return dict(json.loads(self._score.call(Trigger.Request(), PATIENCE).message))

    def logged(self) -> list[str]:
        """The code of each row of the pick log."""
        if not (path := self.nodes.log_dir / _LOG).exists():
            return []
        with read_log(path) as log:
            return [code for (code,) in log.query("SELECT code FROM attempts ORDER BY id")]

    def _check_nodes(self) -> None:
        try:
            self.nodes.check()
        except CellError as error:
            dead = next(
                name for name, node in self.nodes.processes.items() if node.returncode is not None
            )
            if self.crashes is None or dead == "sim_cell" or len(self.crashes) == _MOST_CRASHES:
                raise
            self.crashes.append(str(error))
            self.restart(dead)

    def _hear_goals(self, goals: GoalStatusArray) -> None:
        self._goals.update(bytes(goal.goal_info.goal_id.uuid) for goal in goals.status_list)

    def _hear_health(self, health: DiagnosticArray) -> None:
        for status in health.status:
            self._heard[status.name.rpartition("/")[2]] = time_from_msg(health.header.stamp)
