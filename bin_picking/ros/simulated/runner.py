"""Running the simulation against the wall clock, while other threads command it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.physics import TIME_STEP

_TICK = 0.02
_RUN_ON = 0.2  # Simulated seconds for which stepping goes on after all has come to rest.


class Runner:
    """On a machine too busy to keep up, simulated time falls behind and the arm is merely slow.

    Everything that a driver reports or awaits follows simulated time, so no result changes.
    """

    def __init__(self, cell: SimulatedCell, real_time_factor: float) -> None:
        self.cell, self.world = cell, cell.world
        self.reporters: list[Callable[[], None]] = []  # Called after each tick, under the lock.
        self.fault = ""  # One of `faults.FAULTS`, which the drivers then act out.
        self._factor = real_time_factor
        self._turn = threading.Condition()
        self._run_until = _RUN_ON
        self.running = True

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the world still, to read it or to command it."""
        with self._turn:
            yield

    def wait_until(self, condition: Callable[[], object]) -> None:
        """`condition` is tried under the lock after each tick."""
        with self._turn:
            self._turn.wait_for(lambda: not self.running or condition())

    def run(self) -> None:
        owed, last = 0.0, time.monotonic()
        while self.running:
            began = time.monotonic()
            owed += min(began - last, 3 * _TICK) * self._factor
            last = began
            with self._turn:
                while owed > 0 and self._is_moving():
                    self.cell.step()
                    owed -= TIME_STEP
                    if time.monotonic() > began + _TICK:
                        break
                owed = min(owed, 0.0)
                for report in self.reporters if self.running else ():
                    report()
                self._turn.notify_all()
            time.sleep(max(began + _TICK - time.monotonic(), 0.002))

    def stop(self) -> None:
        with self._turn:
            self.running = False
            self._turn.notify_all()

    def _is_moving(self) -> bool:
        if not self.world.at_rest:
            self._run_until = self.world.time + _RUN_ON
        return self.world.time < self._run_until


class GoalSlot:
    """A controller has one goal at a time: a new one takes the place of the old."""

    def __init__(self, runner: Runner, halt: Callable[[], None]) -> None:
        self._runner, self._halt = runner, halt
        self._active: Any = None

    def pursue(self, goal: Any, start: Callable[[], None], done: Callable[[], bool]) -> str:
        """Wait for "done", "cancelled" or "replaced"."""
        with self._runner.locked():
            self._active = goal
            start()
            self._runner.wait_until(
                lambda: goal.is_cancel_requested or self._active is not goal or done()
            )
            if self._active is not goal:
                return "replaced"
            if goal.is_cancel_requested:
                self._halt()
                return "cancelled"
            return "done" if done() else "replaced"  # Or else the node is closing.
