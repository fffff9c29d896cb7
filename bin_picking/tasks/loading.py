"""Where each part of a run goes, and when: a tray's next slot, and a machine's handshake."""

from collections.abc import Callable
from dataclasses import dataclass

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose
from bin_picking.motion.planning.aim import Aim
from bin_picking.outcomes import Code, Outcome
from bin_picking.tasks.tray import Tray

FETCHING, HOLDING, LOADING = "fetching", "holding", "loading"
LOADED, INTERRUPTED = "loaded", "interrupted"


@dataclass(eq=False)
class Loader:
    """For one run. With a `handshake`, it loads one good part, once `load` has been called."""

    tray: Tray | None = None
    base_T_target: Pose | None = None  # Instead of the recipe's, and of its tray's slots.
    handshake: str = ""  # `FETCHING` to begin with, or empty for none.
    aim_at: Callable[[Aim], None] = lambda aim: None
    _is_done: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether a pick and its place may be one move."""
        return not (self.tray or self.handshake)

    def ending(self) -> str:
        if self._is_done:
            return Code.LIMIT_REACHED
        return Code.TRAY_FULL if (tray := self._filling) and tray.is_full else ""

    def load(self) -> None:
        """From any thread."""
        if self.handshake != HOLDING:
            raise CellError(Code.NOTHING_TO_LOAD, "No fetched part is waiting in the hand.")
        self.handshake = LOADING

    def aim(self) -> None:
        is_free = self.handshake == LOADING if self.handshake else True if self._filling else None
        self.aim_at(Aim(self.tray.filled if self.tray else 0, self.base_T_target, is_free))

    def take_up(self, is_holding: bool) -> None:
        """A placing that was cut short has filled its slot, unless the hand still has the part."""
        if self.tray:
            self.tray.end_placing(not is_holding)
        self.aim()

    def place(self, let_go: Callable[[], Outcome]) -> Outcome:
        self.aim()
        if tray := self._filling:
            tray.begin_placing()
        outcome = let_go()
        if tray:
            tray.end_placing(outcome.code == Code.OK)
        if self.handshake and outcome.code == Code.OK:
            self._is_done = True
        elif self.handshake:
            self.handshake = HOLDING if outcome.code == Code.TARGET_OCCUPIED else FETCHING
        self.aim()
        return outcome

    def may_place(self, is_target_free: Callable[[], bool]) -> bool:
        return self.handshake == LOADING if self.handshake else is_target_free()

    def finish(self, ending: str) -> None:
        """Only `LOADED` says that the part is in the machine, and the arm out of it."""
        if self._is_done and ending == Code.LIMIT_REACHED:
            self.handshake = LOADED
        else:
            self.handshake = INTERRUPTED if self.handshake == LOADING else ""

    @property
    def _filling(self) -> Tray | None:
        return self.tray if self.base_T_target is None else None
