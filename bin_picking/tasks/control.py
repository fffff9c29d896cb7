"""An operator's hold on a running task."""

import threading


class Control:
    """Any thread may call these. Use a new one for each run.

    A pause lets the pick in hand finish. A stop ends the task at its next step; to halt a move
    that is under way, stop the arm too.
    """

    def __init__(self, is_attended: bool = True) -> None:
        self.is_attended = is_attended  # Whether anyone could resume it.
        self._changed = threading.Condition()
        self.paused = False
        self.stopped = False

    def pause(self) -> None:
        self.paused = True

    def resume(self) -> None:
        with self._changed:
            self.paused = False
            self._changed.notify_all()

    def stop(self) -> None:
        with self._changed:
            self.stopped = True
            self._changed.notify_all()

    def wait_while_paused(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.stopped or not self.paused)
