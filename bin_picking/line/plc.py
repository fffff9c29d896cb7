"""A PLC's handshake and heartbeat, and the values that it reads, whatever the protocol."""

import asyncio
import time
from typing import Any

from bin_picking.errors import CellError
from bin_picking.line.commands import BY_NUMBER, HANDSHAKES, SOURCES, STATES
from bin_picking.line.desk import Desk
from bin_picking.outcomes import Code, number_of

WRITTEN = ("plc_heartbeat", "command", "argument", "sequence")
SHORT = (
    *("heartbeat", "acknowledged", "result", "state", "ending", "handshake", "control", "recipe"),
    *("speed", "last_pick", "tray_filled", "tray_slots", "bin_fill", "picks_per_hour"),
)
LONG = ("attempts", "successes", "set_aside")  # Of 32 bits; the others have 16.
WORD = 2**16
TICK = 0.05


class Plc:
    """A command runs when `sequence` becomes `acknowledged` + 1, while the PLC's heartbeat runs.

    So a command that is written again does nothing. Nor does one that was left standing through a
    lost connection or our restart, since it arrives before two beats have.
    """

    def __init__(self, desk: Desk, source: str) -> None:
        self._desk, self._source = desk, source
        self.written = dict.fromkeys(WRITTEN, 0)
        self._acknowledged = self._result = 0
        self._beat: int | None = None
        self._beaten = 0.0
        self._running: asyncio.Task[None] | None = None

    def write(self, values: dict[str, int]) -> None:
        """Those of one request."""
        self.written |= values
        sequence, name = self.written["sequence"], BY_NUMBER.get(self.written["command"], "")
        if sequence == (self._acknowledged + 1) % WORD and not self._running:
            if self._source in self._desk.present or name == "stop":
                self._running = asyncio.create_task(self._run(name, self.written["argument"]))
            else:
                self._acknowledged, self._result = sequence, number_of(Code.NO_HEARTBEAT)
        if (beat := values.get("plc_heartbeat", self._beat)) != self._beat:
            if self._beat is not None:
                self._desk.present.add(self._source)
            self._beat, self._beaten = beat, time.monotonic()

    async def watch_heartbeat(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            is_late = time.monotonic() - self._beaten > self._desk.config().line.heartbeat_timeout
            if is_late and self._source in self._desk.present:
                self._desk.present.discard(self._source)
                await asyncio.to_thread(self._desk.lose, self._source)

    def read(self) -> dict[str, int]:
        desk = self._desk
        values = dict.fromkeys((*SHORT, *LONG), 0) | {
            "heartbeat": int(time.monotonic()) % WORD,
            "acknowledged": self._acknowledged,
            "result": self._result,
            "state": STATES.index(desk.state),
            "control": SOURCES.index(desk.holder),
        }
        return values | self._of_status(status) if (status := desk.cell.status) else values

    def _of_status(self, status: Any) -> dict[str, int]:
        numbers = {name: number for number, name in self._desk.config().recipe_numbers().items()}
        return {key: getattr(status, key) for key in ("tray_filled", "tray_slots", *LONG)} | {
            "ending": number_of(status.ending.code),
            "last_pick": number_of(status.last_pick.code),
            "handshake": HANDSHAKES.index(status.handshake),
            "recipe": numbers.get(status.recipe, 0),
            "speed": round(100 * status.speed),
            "bin_fill": round(100 * status.bin_fill),
            "picks_per_hour": round(status.picks_per_hour),
        }

    async def _run(self, name: str, argument: int) -> None:
        try:
            await asyncio.to_thread(self._desk.command, self._source, name, argument)
            self._result = 0
        except CellError as error:
            self._result = number_of(error.code)
        finally:
            self._acknowledged, self._running = (self._acknowledged + 1) % WORD, None
