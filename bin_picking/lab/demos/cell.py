"""One run of the simulated cell, from starting its nodes to stopping them."""

import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text
from std_srvs.srv import Trigger

import bin_picking.msg as msg
from bin_picking.errors import CellError
from bin_picking.outcomes import ENDINGS, Code
from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime.calls import ServiceCaller
from bin_picking.ros.runtime.domain import private_domain
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.ros.supervision.supervisor import DISK_FULL

_START_TIMEOUT = 600.0  # The first run compiles the Numba code, perhaps on a busy machine.
_REAL_TIME_FACTOR = 3.0


def run_demo(
    cell_file: Path,
    pile: Mapping[str, object],
    out: Path,
    console: Console,
    bag: Path | None = None,
) -> dict[str, Any]:
    """The simulator's own score, with the planner, the ending, and whether that was a fault."""
    began = time.monotonic()
    with (
        private_domain() as domain,
        NodeProcesses(out / "logs") as nodes,
        console.status("starting; the first run also compiles, for about a minute") as spinner,
    ):
        simulation = {"animation": out / "animation.gif", "real_time_factor": _REAL_TIME_FACTOR}
        nodes.start("sim_cell", {"cell": cell_file, **pile, **simulation})
        for name in CELL_NODES:
            nodes.start(name, {"cell": cell_file})
        if bag:
            nodes.start("recorder", {"cell": cell_file, "bag": bag})
        console.print(f"Starting the nodes on ROS domain {domain}, on this machine only.")

        with background_node("demo") as node:
            cell = CellClient(node)
            score = ServiceCaller(node, Trigger, "sim_cell/score", "simulator")
            film = ServiceCaller(node, Trigger, "sim_cell/save_animation", "simulator")
            nodes.watch(lambda: cell.is_ready() and score.is_ready(), _START_TIMEOUT)
            # The cell would begin without these, and its first picks would lack features or a bag.
            nodes.watch(lambda: node.count_publishers("candidates"), _START_TIMEOUT)
            nodes.watch(lambda: not bag or node.count_subscribers("cell/attempts"), _START_TIMEOUT)
            cell.start()
            progress = _Progress(console, lambda text: spinner.update(Text(text)))
            nodes.watch(lambda: progress.show(cell.status), float("inf"))
            status = cell.status
            assert status
            result = json.loads(score.call(Trigger.Request(), 60.0).message)
            result["peak_megabytes"] = nodes.peak_megabytes()
            nodes.stop(CELL_NODES)
            spinner.update("drawing the animation")
            answer = film.call(Trigger.Request(), _START_TIMEOUT)
            if not answer.success:
                raise CellError("no_animation", answer.message)
    return result | {
        "planner": status.planner,
        "reason": status.ending.code,
        "message": status.ending.message,
        "fault": status.ending.code not in ENDINGS,
        "seconds": round(time.monotonic() - began, 1),
    }


class _Progress:
    """A line for each pick, and beneath them what the cell is doing now."""

    def __init__(self, console: Console, show_activity: Callable[[str], None]) -> None:
        self._console, self._show_activity = console, show_activity
        self._shown = msg.CellStatus()

    def show(self, status: msg.CellStatus | None) -> bool:
        """True once the task has ended."""
        if status is not None and status.activity == DISK_FULL:
            raise CellError(Code.DISK_FULL, "The disk that holds the demo's pick log is full.")
        if status is not None and status is not self._shown:
            if status.attempts > self._shown.attempts:
                pick = status.last_pick
                words = "placed" if pick.code == Code.OK else pick.message or pick.code
                style = "green" if pick.code == Code.OK else "yellow"
                self._console.print(f"Pick {status.attempts}: {words}", style=style)
            self._show_activity(status.activity)
            self._shown = status
        return bool(self._shown.ending.code)
