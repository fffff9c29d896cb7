"""How long a simulated arm would have stood still while the software worked.

The physics is not held up meanwhile, so a bin's result does not depend on the machine's speed.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.scan import Scan
from bin_picking.perception.scene.fusion import fused
from bin_picking.sim.cell import SimulatedCell

FRAME_TIME = 2 / 30  # From asking to the arrival of a frame exposed after that, at 30 a second.


class Timekeeper:
    """The task's camera, and its worker. Processor time counts unless it is set `aside`."""

    def __init__(self, cell: SimulatedCell) -> None:
        self._cell = cell
        self._frame_time = FRAME_TIME + cell.world.config.camera.latency
        self._correction = -time.process_time() + cell.stepping_seconds
        self._ready_at = 0.0  # Of the work that was begun ahead, in simulated time.
        self.waited_ahead = 0.0  # The part of `waited` that is due to work which was begun ahead.

    @property
    def waited(self) -> float:
        return time.process_time() - self._cell.stepping_seconds + self._correction

    @contextmanager
    def aside(self, but: Callable[[], float] = lambda: 0.0) -> Iterator[None]:
        """For work that no real cell does, `but` for so many seconds of it."""
        began = time.process_time()
        try:
            yield
        finally:
            self._correction -= time.process_time() - began - but()

    def capture(self, further_look: bool = False) -> Scan:
        frames = self._cell.world.config.camera.frames if further_look else 1
        with self.aside(but=lambda: frames * self._frame_time):
            return fused([self._cell.camera.capture(further_look) for _ in range(frames)])

    def submit(self, work: Callable[[], Any], /) -> Future[Any]:
        """Done at once, with the world held still. It costs only what outlasts the arm's move."""
        future, before, correction = _Ahead(self._await), self.waited, self._correction
        try:
            future.set_result(work())
        except (CellError, InputError) as error:
            future.set_exception(error)
        self._ready_at = self._cell.world.time + self.waited - before
        self._correction = correction  # This is within a move, and so in `stepping_seconds`.
        return future

    def _await(self) -> None:
        late = max(self._ready_at - self._cell.world.time, 0.0)
        self._correction += late
        self.waited_ahead += late


class _Ahead(Future[Any]):
    def __init__(self, on_wait: Callable[[], None]) -> None:
        super().__init__()
        self._on_wait = on_wait

    def result(self, timeout: float | None = None) -> Any:
        self._on_wait()
        return super().result(timeout)
