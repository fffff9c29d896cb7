"""One run of the simulated cell, from starting its nodes to stopping them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

import bin_picking.msg as msg
from bin_picking.errors import CellError
from bin_picking.lab.demos.running import START_TIMEOUT, Demo, ask
from bin_picking.outcomes import ENDINGS, Code
from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.supervision.job import DISK_FULL, OBSTRUCTED


def run_demo(demo: Demo, pile: Mapping[str, object], bag: Path | None) -> dict[str, Any]:
    """The simulator's own score, with the planner, the ending, and whether that was a fault."""
    with demo.running("sim_cell", real_time_factor=3.0, **pile) as spinner:
        for name in CELL_NODES:
            demo.start(name)
        if bag:
            demo.start("recorder", bag=bag)
        node, nodes = demo.node, demo.nodes
        cell, score = CellClient(node), demo.service("score")
        nodes.watch(lambda: cell.is_ready() and score.is_ready(), START_TIMEOUT)
        # The cell would begin without these, and its first picks would lack features or a bag.
        nodes.watch(lambda: node.count_publishers("candidates"), START_TIMEOUT)
        nodes.watch(lambda: not bag or node.count_subscribers("cell/attempts"), START_TIMEOUT)
        if cell.status and cell.status.tray_slots:
            cell.new_tray()
        cell.start()
        progress = _Progress(demo.console, lambda text: spinner.update(Text(text)))
        nodes.watch(lambda: progress.show(cell.status), float("inf"))
        status = cell.status
        assert status
        return {
            **ask(score),
            "peak_megabytes": nodes.peak_megabytes(),
            "planner": status.planner,
            "reason": status.ending.code,
            "message": status.ending.message,
            "fault": status.ending.code not in ENDINGS,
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
        if status is not None and status.activity == OBSTRUCTED:  # Nobody is here to resume.
            raise CellError(Code.OBSTRUCTED, ENDINGS[Code.OBSTRUCTED])
        if status is not None and status is not self._shown:
            if status.attempts > self._shown.attempts:
                pick = status.last_pick
                words = "placed" if pick.code == Code.OK else pick.message or pick.code
                style = "green" if pick.code == Code.OK else "yellow"
                self._console.print(f"Pick {status.attempts}: {words}", style=style)
            self._show_activity(status.activity)
            self._shown = status
        return bool(self._shown.ending.code)
