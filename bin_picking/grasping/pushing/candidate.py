"""What the searches give: a move of the hand on the grid of `Pieces`, with what it promises."""

from typing import NamedTuple

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.grasping.hand_units import enlargement

LONGEST = 0.03  # In units of the hand, as all lengths of the searches.
SHORTEST_CONTACT = 0.006
MARGIN = 0.001  # Around a tip, besides that of the ceiling.
_FINGER_GAP = 0.001  # Fingers that are quite closed would look like a grip.
_SPARE = 0.005  # Of the opening, beside a part.


class Nudge(NamedTuple):
    merit: float  # About the room that it wins, in metres.
    start: tuple[float, float, float]
    closing: int  # The axis along which the fingers close: 0 for x, 1 for y.
    shift: Array
    opening: float
    spread: float = 0.0


def pushing_opening(gripper: Gripper) -> float:
    gap = _FINGER_GAP / enlargement(gripper)
    return gripper.closed_opening + gap if isinstance(gripper, FingerGripper) else 0.0


def span_of(gripper: Gripper) -> float:
    """The widest part that the hand would take between its fingers."""
    return gripper.max_opening - _SPARE if isinstance(gripper, FingerGripper) else 0.0
