"""What is known of the hand: nothing after a start, nor after a command that was cut short."""

from collections.abc import Callable

from bin_picking.errors import CellError
from bin_picking.motion.execution.drivers import Check, HandDriver, no_check
from bin_picking.outcomes import Code


class Grip:
    """`may_command` is called before each command, and raises if there must be none."""

    def __init__(self, driver: HandDriver, may_command: Callable[[], None]) -> None:
        self.driver, self._may_command = driver, may_command
        self.known = False
        self.closed = False  # Told to hold, whether or not there was a part.
        self._pressed_from: float | None = None

    def is_holding(self) -> bool:
        return self.closed and self.driver.is_holding()

    def may_be_holding(self) -> bool:
        return self.is_holding() if self.known else self.driver.may_be_holding()

    def close(self, check: Check = no_check) -> None:
        self._may_command()
        self.known = False
        self.driver.grip(check)
        self.known = self.closed = True
        self._pressed_from = None

    def release(self, opening: float, effort: float = 1.0) -> None:
        self._may_command()
        self.known = False
        self.driver.release(opening, effort)
        self.known, self.closed, self._pressed_from = True, False, None

    def press(self, start: float, opening: float, effort: float) -> None:
        """Open against something, which is meant to stop the fingers on their way."""
        try:
            self.release(opening, effort)
        except CellError as error:
            if error.code != Code.GRIPPER_BLOCKED:
                raise
            self.known, self.closed = True, False
        finally:
            self._pressed_from = start

    def stop_pressing(self) -> None:
        """Back to the opening at which a press began, if one is under way."""
        if self._pressed_from is not None:
            self.release(self._pressed_from)

    def find_out(self, has_room: Callable[[], bool]) -> None:
        """Fingers in mid-stroke may be waiting or holding. Closing tells, and drops nothing."""
        if self.driver.may_be_holding():
            if not has_room():
                advice = "The hand may hold a part, and has no room to find out; close it by hand."
                raise CellError(Code.HAND_UNKNOWN, advice)
            self.close()
            self.closed = self.driver.is_holding()
        else:
            self.known, self.closed = True, False
