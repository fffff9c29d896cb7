"""Which primitives face each other, found by sorting on orientation (the paper's section III.2)."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence

from bin_picking.grasping.silhouette.primitives import Kind, Primitive

_ROUNDING = 1e-9


def facing_pairs(
    primitives: Sequence[Primitive], slack: float
) -> Iterator[tuple[Primitive, Primitive]]:
    """Each pair on which two opposed fingers can both rest, once; a straight one comes first.

    Straight primitives may be `slack` from parallel. The time is O(n log n), and then constant
    for each pair given.
    """
    straight = _Circle([each for each in primitives if each.kind is Kind.STRAIGHT])
    concave = _Circle([each for each in primitives if each.kind is Kind.CONCAVE])
    given: set[tuple[Primitive, Primitive]] = set()
    for one in primitives:
        opposite = one.alpha + math.pi
        if one.kind is Kind.STRAIGHT:
            others = straight.starting_in(opposite - slack, 2 * slack)
            yield from ((one, other) for other in others if one.alpha < other.alpha)
            continue
        yield from ((flat, one) for flat in straight.starting_in(opposite - one.phi, 2 * one.phi))
        if one.kind is Kind.CONCAVE:
            # Of two ranges that overlap, one starts inside the other; or both do, at one angle.
            for other in concave.starting_in(opposite - one.phi - _ROUNDING, 2 * one.phi):
                if (other, one) not in given:
                    given.add((one, other))
                    yield one, other


class _Circle:
    """Primitives in the order of the least orientation at which a finger can rest on them."""

    def __init__(self, primitives: list[Primitive]) -> None:
        ordered = sorted(primitives, key=self._start)
        starts = [self._start(each) for each in ordered]
        self._primitives, self._starts = 2 * ordered, starts + [s + math.tau for s in starts]

    @staticmethod
    def _start(primitive: Primitive) -> float:
        return (primitive.alpha - primitive.phi) % math.tau

    def starting_in(self, angle: float, width: float) -> list[Primitive]:
        angle %= math.tau
        first, last = bisect_left(self._starts, angle), bisect_right(self._starts, angle + width)
        return self._primitives[first:last]
