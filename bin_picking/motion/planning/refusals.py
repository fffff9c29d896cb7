"""Why a pick cannot be planned."""

from bin_picking.errors import CellError

# Of several reasons against one grasp, the one that comes last here is given.
REFUSALS = {
    "bad_grasp": "The grasp does not fit this hand, or does not point into the bin.",
    "bad_push": "A push must be level, fit the hand, point into the bin, and be up to 30 mm long.",
    "part_would_turn": "The hand would turn the part as it grips, too far to place it exactly.",
    "wrong_way_up": "To put the part at its target, the hand would have to come from below.",
    "out_of_reach": "The arm cannot reach the grasp, or cannot lift a part clear of the rim.",
    "approach_blocked": "The straight way to the grasp is blocked.",
    "target_out_of_reach": "With this grasp, the arm cannot bring the part to its target.",
    "target_blocked": "With this grasp, the hand would hit something at the part's target.",
    "no_path": "No free path leads to the grasp.",
    "place_out_of_reach": "The arm cannot reach the recipe's place pose.",
    "place_blocked": "No free path leads to the place pose with a part in the hand.",
}


class Refusal(CellError):
    """One of `REFUSALS`."""

    def __init__(self, code: str) -> None:
        super().__init__(code, REFUSALS[code])
