"""One run of the simulated checkout, from starting its nodes to stopping them."""

import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text
from std_srvs.srv import Trigger

import bin_picking.action as action
import bin_picking.msg as msg
from bin_picking.errors import CellError
from bin_picking.outcomes import Code
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller
from bin_picking.ros.runtime.domain import private_domain
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.sim.receipt_audit import audit

# All that a recipe of geometry alone needs.
NODES = ("depth_capture", "segmentation", "graspability", "arm_executor", "barcode_reader")
_START_TIMEOUT = 600.0  # The first run compiles the Numba code, perhaps on a busy machine.
_REAL_TIME_FACTOR = 5.0


def run_checkout(
    cell_file: Path, pile: Mapping[str, object], out: Path, console: Console
) -> dict[str, Any]:
    """The receipt, and how it compares with what the simulator saw fall into the bag."""
    began = time.monotonic()
    with (
        private_domain() as domain,
        NodeProcesses(out / "logs") as nodes,
        console.status("starting; the first run also compiles, for about a minute") as spinner,
    ):
        simulation = {"animation": out / "animation.gif", "real_time_factor": _REAL_TIME_FACTOR}
        nodes.start("sim_checkout", {"cell": cell_file, **pile, **simulation})
        nodes.start("checkout", {"cell": cell_file, "receipts": out / "receipts"})
        for name in NODES:
            nodes.start(name, {"cell": cell_file})
        console.print(f"Starting the nodes on ROS domain {domain}, on this machine only.")

        with background_node("checkout_demo") as node:
            statuses: list[msg.CellStatus] = []
            node.create_subscription(
                msg.CellStatus, "checkout/status", lambda now: statuses.append(now), qos.LATCHED
            )
            node.create_subscription(
                msg.Attempt, "checkout/attempts", lambda one: _tell(one, console), qos.RELIABLE
            )
            task = ActionCaller(node, action.Checkout, "checkout/run", "checkout")
            score, bagged, film = (
                ServiceCaller(node, Trigger, f"sim_cell/{name}", "simulator")
                for name in ("score", "bagged", "save_animation")
            )
            nodes.watch(lambda: statuses and not statuses[-1].missing, _START_TIMEOUT)
            nodes.watch(lambda: task.is_ready() and bagged.is_ready(), _START_TIMEOUT)
            goal = task.send(action.Checkout.Goal(), lambda fed: spinner.update(Text(fed.activity)))
            nodes.watch(goal.accepted.done, 60.0)
            nodes.watch(goal.ended.done, float("inf"))
            result = goal.ended.result().result
            collisions = json.loads(score.call(Trigger.Request(), 60.0).message)["collisions"]
            truth = json.loads(bagged.call(Trigger.Request(), 60.0).message)
            nodes.stop(["checkout", *NODES])
            spinner.update("drawing the animation")
            if not (answer := film.call(Trigger.Request(), _START_TIMEOUT)).success:
                raise CellError("no_animation", answer.message)
    return {
        "items": len(truth["offered"]),
        "codes": list(result.codes),
        **audit(result.codes, truth["bagged"], truth["offered"]),
        "set_aside": result.set_aside,
        "collisions": collisions,
        "planner": statuses[-1].planner,
        "reason": result.outcome.code,
        "message": result.outcome.message,
        "receipt": result.receipt,
        "seconds": round(time.monotonic() - began, 1),
    }


def _tell(attempt: msg.Attempt, console: Console) -> None:
    style = "green" if attempt.outcome.code == Code.OK else "yellow"
    console.print(f"Grasp {attempt.number}: {attempt.outcome.message}", style=style)
