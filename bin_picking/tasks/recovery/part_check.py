"""Noticing a bin that holds another part than the recipe's."""

from dataclasses import dataclass

from bin_picking.tasks.protocols import Perception

UNRECOGNISED_PICKS = 3  # The last parts of a bin may lie where no pose can be found for them.


@dataclass
class PartCheck:
    """For one run. Nothing is picked until a scan has shown the recipe's part."""

    perception: Perception
    allowed: float = 0  # Picks, while no part is located.

    @property
    def is_wrong(self) -> bool:
        """Of the latest scan, if that shows anything in the bin."""
        return self.perception.poses == [] and self.allowed <= 0

    def note_scan(self) -> None:
        if self.perception.poses:
            self.allowed = max(self.allowed, UNRECOGNISED_PICKS + 1)

    def note_pick(self) -> None:
        self.allowed -= 1
