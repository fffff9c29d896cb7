"""The stages of a running task: announced, timed, and cut short by a stop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bin_picking.errors import CellError
from bin_picking.outcomes import ENDINGS, Code
from bin_picking.tasks.control import Control


class Stages:
    """`with stages("pick"):` runs one."""

    def __init__(
        self, control: Control, on_stage: Callable[[str], None], clock: Callable[[], float]
    ) -> None:
        self._control, self._on_stage, self._clock = control, on_stage, clock
        self._seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        self.end_if_stopped()
        self._on_stage(name)
        began = self._clock()
        try:
            yield
        finally:
            self.add({name: self._clock() - began})

    def aside(self) -> "Stages":
        """For work beside this task's own, which is not announced."""
        return Stages(self._control, lambda stage: None, self._clock)

    def add(self, seconds: dict[str, float]) -> None:
        for name, spent in seconds.items():
            self._seconds[name] = self._seconds.get(name, 0.0) + spent

    def end_if_stopped(self) -> None:
        if self._control.stopped:
            raise CellError(Code.STOPPED, ENDINGS[Code.STOPPED])

    def take_seconds(self) -> dict[str, float]:
        """The time in each stage since this was last asked."""
        seconds, self._seconds = self._seconds, {}
        return seconds
