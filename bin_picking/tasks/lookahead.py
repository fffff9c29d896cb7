"""Choosing the next pick while the arm still carries the last one."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grasp import Grasp
from bin_picking.outcomes import Outcome
from bin_picking.perception.scene.scene import Scene
from bin_picking.tasks.protocols import Choice, ContinuousArm


class Worker(Protocol):
    """Does work beside the task, as a `ThreadPoolExecutor` does."""

    def submit(self, work: Callable[[], Any], /) -> Future[Any]: ...


@dataclass(eq=False)
class Lookahead:
    arm: ContinuousArm
    worker: Worker
    _next: Future[Choice | None] | None = None

    @property
    def is_under_way(self) -> bool:
        return self._next is not None

    def transfer(
        self, scene: Scene, grasp: Grasp, choose: Callable[[], Choice | None] | None
    ) -> Outcome:
        """Pick and place. `choose` begins once the arm has left the camera's view for good."""

        def on_clear() -> None:
            if choose:
                self._next = self.worker.submit(choose)

        return self.arm.transfer(scene, grasp, on_clear)

    def take(self) -> Choice | None:
        """Wait for the choice that was begun, if any, and raise its fault."""
        begun, self._next = self._next, None
        return begun.result() if begun else None

    def discard(self) -> None:
        """The work is still waited for, since it talks to the camera and the arm."""
        with suppress(CellError, InputError):
            self.take()
