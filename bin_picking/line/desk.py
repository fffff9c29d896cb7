"""Who has control of the cell. Every command from outside ROS passes here."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bin_picking.errors import CellError
from bin_picking.line.commands import COMMANDS
from bin_picking.outcomes import Code
from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.settings.cell import CellConfig

_NAMES = {"page": "The page", "modbus": "The PLC", "opcua": "The PLC", "robot": "The robot"}
_HEARING = 30.0  # Seconds in which a running cell's status surely arrives.
_QUEUING = 2.0  # Seconds. After that, whoever made a request no longer expects it to run.
_NEWS = 0.5  # Seconds for the status to show a command's effect.


class Desk:
    """Any thread may call it.

    A source takes control with its first command. It keeps it while a task runs, and while it is
    `present`: a PLC whose heartbeat runs, or a robot that is connected. Any source may stop.
    """

    def __init__(self, cell: CellClient, config: Callable[[], CellConfig]) -> None:
        self.cell, self.config = cell, config
        self.present: set[str] = set()
        self._holder, self._turn = "", threading.Lock()

    @property
    def state(self) -> str:
        status = self.cell.status
        if status is None or not self.cell.is_up() or (status.missing and status.state == "idle"):
            return "not_ready"
        return str(status.state)

    @property
    def holder(self) -> str:
        if not (self._turn.locked() or self._keeps_control()):
            self._holder = ""
        return self._holder

    def _keeps_control(self) -> bool:
        return self._holder in self.present or self.state not in ("idle", "not_ready")

    @contextmanager
    def control(self, source: str) -> Iterator[CellClient]:
        """For one request, which nothing but a stop overtakes."""
        if not self.cell.is_up():
            raise CellError(Code.NOT_READY, "The cell is still starting.")
        if not self._turn.acquire(timeout=_QUEUING):
            raise CellError(Code.BUSY, "Another command is under way.")
        try:
            if self._holder not in ("", source) and self._keeps_control():
                words = f"{_NAMES[self._holder]} has control. Anyone may stop the cell."
                raise CellError(Code.NOT_IN_CONTROL, words)
            yield self.cell
            self._holder = source
        finally:
            self._turn.release()

    def command(self, source: str, name: str, argument: int = 0) -> None:
        """Once it returns, the status shows its effect."""
        if name not in COMMANDS:
            raise CellError(Code.BAD_INPUT, f"The commands are {', '.join(COMMANDS)}.")
        if name == "stop":
            self._run(name, argument)
            return
        with self.control(source):
            self._run(name, argument)
        if name == "release":
            self._holder = ""

    def lose(self, source: str) -> None:
        """Its task pauses, since nobody is left to watch it."""
        with self._turn:  # A start may be under way.
            if self._holder == source and self.state == "running":
                with suppress(CellError):  # It has just ended.
                    self.cell.pause()

    def pause_orphan(self) -> None:
        """A task that runs as the ports open may be that of a PLC which has since fallen silent."""
        if wait_until(lambda: self.state != "not_ready", _HEARING):
            self.lose("")

    def _run(self, name: str, argument: int) -> None:
        sent = self.cell.now()
        COMMANDS[name].run(self.cell, self.config(), argument)
        wait_until(lambda: self.cell.has_status_since(sent), _NEWS)
