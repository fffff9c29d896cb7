"""One run of the simulated checkout, from starting its nodes to stopping them."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.text import Text

import bin_picking.action as action
import bin_picking.msg as msg
from bin_picking.lab.demos.running import START_TIMEOUT, Demo, ask
from bin_picking.outcomes import Code
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ActionCaller
from bin_picking.sim.receipt_audit import audit

# All that a recipe of geometry alone needs.
NODES = ("depth_capture", "segmentation", "graspability", "arm_executor", "barcode_reader")


def run_checkout(demo: Demo, pile: Mapping[str, object]) -> dict[str, Any]:
    """The receipt, and how it compares with what the simulator saw fall into the bag."""
    with demo.running("sim_checkout", real_time_factor=5.0, **pile) as spinner:
        demo.start("checkout", receipts=demo.out / "receipts")
        for name in NODES:
            demo.start(name)
        node, nodes = demo.node, demo.nodes
        statuses: list[msg.CellStatus] = []
        node.create_subscription(
            msg.CellStatus, "checkout/status", lambda now: statuses.append(now), qos.LATCHED
        )
        node.create_subscription(
            msg.Attempt, "checkout/attempts", lambda one: _tell(one, demo.console), qos.RELIABLE
        )
        task = ActionCaller(node, action.Checkout, "checkout/run", "checkout")
        score, bagged = demo.service("score"), demo.service("bagged")
        nodes.watch(lambda: statuses and not statuses[-1].missing, START_TIMEOUT)
        nodes.watch(lambda: task.is_ready() and bagged.is_ready(), START_TIMEOUT)
        goal = task.send(action.Checkout.Goal(), lambda fed: spinner.update(Text(fed.activity)))
        nodes.watch(goal.accepted.done, 60.0)
        nodes.watch(goal.ended.done, float("inf"))
        result = goal.ended.result().result
        collisions, truth = ask(score)["collisions"], ask(bagged)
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
    }


def _tell(attempt: msg.Attempt, console: Console) -> None:
    style = "green" if attempt.outcome.code == Code.OK else "yellow"
    console.print(f"Grasp {attempt.number}: {attempt.outcome.message}", style=style)
