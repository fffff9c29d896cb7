"""What the executor needs of the hardware. Faults are raised as a `CellError`."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from bin_picking.geometry.poses import Array
from bin_picking.motion.timing.trajectory import Trajectory

# Is shown the measured joints again and again during a move, and raises to halt it.
Watch: TypeAlias = Callable[[Array], None]
# Is called again and again while fingers grip, and raises to cut that short.
Check: TypeAlias = Callable[[], None]


def no_check() -> None:
    pass


class ArmDriver(Protocol):
    def positions(self) -> Array:
        """The joints now, in the planner's order."""

    def follow(self, trajectory: Trajectory, watch: Watch | None = None) -> None:
        """Return once the arm is at rest at the trajectory's end."""

    def force(self) -> Array | None:
        """The wrist's latest reading, as the same object until the next. None with no sensor."""

    def wait(self, seconds: float) -> None: ...


class HandDriver(Protocol):
    def release(self, opening: float, effort: float = 1.0) -> None:
        """Move the fingers to this opening with this share of their force, or switch a pad off."""

    def grip(self, check: Check = no_check) -> None:
        """Close or spread the fingers until they stall, or switch a pad on."""

    def is_holding(self) -> bool:
        """Since `grip`. Judged from the fingers' position, or from the part-present signal."""

    def may_be_holding(self) -> bool:
        """Whoever commanded the hand last. False only if the sensors rule a part out."""

    def finger_gap(self) -> float:
        """The opening now; 0 for a pad."""
