"""The trapezoid, triangle, tunnel and butterfly grasps, in closed form.

A grasp is stable if each finger rests on a primitive, and the distance between the fingers is at
a local minimum. A finger at orientation θ lies along e^(iθ), and presses towards i·e^(iθ).
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from bin_picking.grasping.silhouette.pairing import facing_pairs
from bin_picking.grasping.silhouette.primitives import Kind, Primitive


class Type(Enum):
    TRAPEZOID = "trapezoid"  # Two edges.
    TRIANGLE = "triangle"  # An edge and a corner.
    TUNNEL = "tunnel"  # An edge and a notch.
    BUTTERFLY = "butterfly"  # Two notches.


@dataclass(frozen=True)
class StableGrasp:
    type: Type
    theta: float  # The first finger's orientation.
    centre: complex  # Midway between the fingers.
    width: float
    slide: float  # The grasp is as stable anywhere within this of `centre`, along the fingers.
    # The paper's Δθ and Δδ: how far off the hand may be, and still close into this grasp.
    turn_tolerance: float
    shift_tolerance: float


def stable_grasps(
    primitives: Sequence[Primitive], finger: float, widest: float, slack: float = 1e-9
) -> Iterator[StableGrasp]:
    """For fingers `finger` wide. Friction lets a trapezoid's edges be `slack` from parallel."""
    roomy = [p for p in primitives if p.kind is not Kind.CONCAVE or sum(p.edges) > finger]
    for first, second in facing_pairs(roomy, slack):
        if first.kind is Kind.CONCAVE:
            found = _butterflies(first, second, finger, widest)
        else:
            found = _ON_AN_EDGE[second.kind](first, second, finger)
        yield from (grasp for grasp in found if 0 < grasp.width <= widest)


def _trapezoid(first: Primitive, second: Primitive, finger: float) -> Iterator[StableGrasp]:
    skew = math.remainder(second.alpha - math.pi - first.alpha, math.tau)
    theta = first.alpha + skew * second.length / (first.length + second.length)
    near, far = (each.middle * cmath.rect(1, -theta) for each in (first, second))
    low, high = _common((near.real, _play(first, finger)), (far.real, _play(second, finger)))
    start, end = _common((near.real, first.length / 2), (far.real, second.length / 2))
    if low <= high and start < end:
        along, width = (low + high) / 2, far.imag - near.imag
        centre = complex(along, (near.imag + far.imag) / 2) * cmath.rect(1, theta)
        turn = math.atan2(min(end - start, finger), width) - abs(skew) / 2
        yield StableGrasp(
            Type.TRAPEZOID, theta, centre, width, (high - low) / 2, max(turn, 0), (end - start) / 2
        )


def _triangle(edge: Primitive, corner: Primitive, finger: float) -> Iterator[StableGrasp]:
    tip = corner.middle * cmath.rect(1, -edge.alpha)
    margin = edge.length / 2 - abs(tip.real - edge.d)
    low, high = _common((edge.d, _play(edge, finger)), (tip.real, finger / 2))
    if margin > 0 and low <= high:
        width, margin = tip.imag - edge.h, min(margin, finger / 2)
        centre = complex((low + high) / 2, edge.h + width / 2) * cmath.rect(1, edge.alpha)
        turn = min(corner.phi - abs(_lean(corner, edge.alpha + math.pi)), math.atan2(margin, width))
        yield StableGrasp(Type.TRIANGLE, edge.alpha, centre, width, (high - low) / 2, turn, margin)


def _tunnel(edge: Primitive, notch: Primitive, finger: float) -> Iterator[StableGrasp]:
    if not (rest := _rest_in(notch, edge.alpha + math.pi, finger)):
        return
    middle, pivot = (point * cmath.rect(1, -edge.alpha) for point in (rest.middle, rest.pivot))
    is_backed = abs(pivot.real - edge.d) < edge.length / 2
    if is_backed and abs(middle.real - edge.d) <= _play(edge, finger):
        width = middle.imag - edge.h
        centre = complex(middle.real, edge.h + width / 2) * cmath.rect(1, edge.alpha)
        yield StableGrasp(Type.TUNNEL, edge.alpha, centre, width, 0.0, rest.turn, rest.shift)


def _butterflies(
    first: Primitive, second: Primitive, finger: float, widest: float
) -> Iterator[StableGrasp]:
    """The orientations at which the two resting fingers are level with each other.

    A finger that leans by β in a notch has its middle L·sin 2β / (2·sin 2φ) to one side of the
    corner. With z = e^(iθ), that makes the condition Re(D/z) = Im(K·z²): a quartic in z.
    """
    apart = first.corner - second.corner
    # Most pairs are too far apart, or not across from each other, to be worth the quartic.
    aside = abs(_lean(second, cmath.phase(apart / 1j))) - second.phi
    sway = finger / 2 * sum(1 / math.cos(min(notch.phi, 1.0)) for notch in (first, second))
    if abs(apart) > widest + finger or abs(apart) * math.sin(min(aside, math.pi / 2)) > sway:
        return
    k = sum(cmath.rect(finger / 2 / math.sin(2 * n.phi), -2 * n.alpha) for n in (first, second))
    for root in np.roots([1j * k, apart.conjugate(), 0, apart, -1j * k.conjugate()]).tolist():
        theta = cmath.phase(root)
        near, far = _rest_in(first, theta, finger), _rest_in(second, theta + math.pi, finger)
        if abs(abs(root) - 1) > 1e-6 or not near or not far:
            continue
        # The fingers' forces balance along the line of the pivots, if both notches can bear that.
        force = cmath.phase((far.pivot - near.pivot) / 1j)
        if (
            abs(_lean(first, force)) < first.phi
            and abs(_lean(second, force + math.pi)) < second.phi
        ):
            yield StableGrasp(
                Type.BUTTERFLY,
                theta,
                (near.middle + far.middle) / 2,
                ((far.middle - near.middle) / root).imag,
                0.0,
                min(near.turn, far.turn),
                min(near.shift, far.shift),
            )


_ON_AN_EDGE = {Kind.STRAIGHT: _trapezoid, Kind.CONVEX: _triangle, Kind.CONCAVE: _tunnel}


@dataclass(frozen=True)
class _Rest:
    """A finger with an end on each side of a notch."""

    middle: complex
    pivot: complex  # Where the normals at its two ends cross.
    turn: float
    shift: float


def _rest_in(notch: Primitive, theta: float, finger: float) -> _Rest | None:
    lean, phi = _lean(notch, theta), notch.phi
    if abs(lean) >= min(phi, math.pi / 2 - phi):
        return None
    # By the law of sines, the ends are these distances from the corner.
    before, after = (finger * math.sin(phi + sign * lean) / math.sin(2 * phi) for sign in (1, -1))
    spare = min(notch.edges[0] - before, notch.edges[1] - after)
    if spare < 0:
        return None
    middle = (cmath.rect(after, -phi) - cmath.rect(before, phi)) / 2
    pivot = complex((after - before) / math.cos(phi), -(after + before) / math.sin(phi)) / 2
    corner, turned = notch.corner, cmath.rect(1, notch.alpha)
    shift = min(spare, finger / 2)
    return _Rest(corner + middle * turned, corner + pivot * turned, phi - abs(lean), shift)


def _lean(primitive: Primitive, theta: float) -> float:
    return math.remainder(theta - primitive.alpha, math.tau)


def _play(edge: Primitive, finger: float) -> float:
    """How far a finger may be from an edge's middle: it stays on a long edge, and over a short."""
    return abs(edge.length - finger) / 2


def _common(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    """The ends of what two ranges share. Each is given as its middle and half of its length."""
    (a, half_a), (b, half_b) = first, second
    return max(a - half_a, b - half_b), min(a + half_a, b + half_b)
