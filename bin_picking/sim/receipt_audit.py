"""A receipt, judged against what truly fell into the bag."""

from collections import Counter
from collections.abc import Sequence

from bin_picking.sim.parts.groceries import Grocery
from bin_picking.sim.referee import Referee


def bagged_codes(items: Sequence[Grocery], referee: Referee) -> list[str]:
    landed = (index for each in referee.attempts for index in each.delivered | each.fell_in)
    return [items[index].code for index in landed]


def audit(charged: Sequence[str], bagged: Sequence[str], offered: Sequence[str]) -> dict[str, int]:
    """`overcharged` counts charges for an offered product beyond those of it in the bag."""
    excess = Counter(charged) - Counter(bagged)
    wrong = sum(count for code, count in excess.items() if code not in offered)
    return {
        "completed": (Counter(charged) & Counter(bagged)).total(),
        "wrong_codes": wrong,
        "overcharged": excess.total() - wrong,
        "uncharged": (Counter(bagged) - Counter(charged)).total(),
    }
