"""A silhouette cut into straight, convex and concave primitives (the paper's section III.1).

Points of the plane are complex numbers. The part lies to the left of every oriented segment.
"""

import cmath
import math
from dataclasses import dataclass
from enum import Enum

from bin_picking.grasping.silhouette.radial_search import Chain

_DEEPEST_NOTCH = math.radians(55)  # Of φ. The paper stops at 45°, which noise would often exceed.


class Kind(Enum):
    STRAIGHT = "S"
    CONVEX = "V"
    CONCAVE = "C"


@dataclass(frozen=True)
class Primitive:
    """The paper's (l, α, d, h) of an oriented segment: an edge, or the chord across a corner.

    (d, h) is the segment's middle in axes turned by α. A corner's chord joins the points a
    finger's width along each of its edges; a convex one's is moved out to touch the corner.
    """

    kind: Kind
    length: float
    alpha: float
    d: float
    h: float
    phi: float = 0.0  # A finger can rest on it at orientations within this of α.
    edges: tuple[float, float] = (0.0, 0.0)  # The lengths of a corner's two edges.

    @property
    def middle(self) -> complex:
        return complex(self.d, self.h) * cmath.rect(1, self.alpha)

    @property
    def corner(self) -> complex:
        sunk = self.length / 2 * math.tan(self.phi) if self.kind is Kind.CONCAVE else 0.0
        return complex(self.d, self.h + sunk) * cmath.rect(1, self.alpha)


def primitives_of(polygon: Chain, finger: float) -> list[Primitive]:
    """For a finger that is `finger` wide. The ends of an open chain are not corners."""
    points = [complex(x, y) for x, y in polygon.points.tolist()]
    ends = points[1:] + points[:1] if polygon.closed and len(points) > 2 else points[1:]
    edges = [(start, end - start) for start, end in zip(points, ends, strict=False) if end != start]
    found = [
        _segment(Kind.STRAIGHT, abs(edge), cmath.phase(edge), start + edge / 2)
        for start, edge in edges
    ]
    for index in range(0 if polygon.closed and len(edges) > 2 else 1, len(edges)):
        (_, before), (corner, after) = edges[index - 1], edges[index]
        turn = cmath.phase(after / before)
        alpha, phi = cmath.phase(before) + turn / 2, abs(turn) / 2
        chord, lengths = 2 * finger * math.cos(phi), (abs(before), abs(after))
        if turn > 0:
            found.append(_segment(Kind.CONVEX, chord, alpha, corner, phi, lengths))
        elif 0 < phi < _DEEPEST_NOTCH:
            middle = corner - 1j * cmath.rect(finger * math.sin(phi), alpha)
            found.append(_segment(Kind.CONCAVE, chord, alpha, middle, phi, lengths))
    return found


def _segment(
    kind: Kind,
    length: float,
    alpha: float,
    middle: complex,
    phi: float = 0.0,
    edges: tuple[float, float] = (0.0, 0.0),
) -> Primitive:
    turned = middle * cmath.rect(1, -alpha)
    return Primitive(kind, length, alpha % math.tau, turned.real, turned.imag, phi, edges)
