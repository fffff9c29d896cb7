"""The silhouette's analytic grasps, against a search that knows nothing of primitives."""

import cmath
import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from bin_picking.grasping.silhouette.pairing import facing_pairs
from bin_picking.grasping.silhouette.primitives import Kind, primitives_of
from bin_picking.grasping.silhouette.radial_search import Chain
from bin_picking.grasping.silhouette.ranking import inertia_of, ranked_spots
from bin_picking.grasping.silhouette.stable import Type, stable_grasps

FINGER = 1.0
SHAPES = {
    Type.TRAPEZOID: [(0, 0), (8, 0), (6, 3), (2, 3)],
    Type.TRIANGLE: [(0, 0), (8, 0), (4, 3)],
    Type.TUNNEL: [(0, 0), (8, 0), (8, 5), (4, 3), (0, 5)],
    Type.BUTTERFLY: [(0, -2), (4, 0), (8, -2), (8, 5), (4, 3), (0, 5)],
}


def grasps_of(*outlines, closed=True, slack=1e-9):
    chains = [Chain(np.array(outline, float), closed) for outline in outlines]
    primitives = [each for chain in chains for each in primitives_of(chain, FINGER)]
    return list(stable_grasps(primitives, FINGER, 100.0, slack))


def contacts(corners, theta, delta):
    """The heights at which edges cross each end of the fingers, and of corners between the ends."""
    start = corners * np.exp(-1j * np.asarray(theta))[..., None] - np.asarray(delta)[..., None]
    edge = np.roll(start, -1, axis=-1) - start
    heights = []
    for end in (-FINGER / 2, FINGER / 2):
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (end - start.real) / edge.real
            heights += [
                np.where((share >= 0) & (share <= 1), start.imag + share * edge.imag, np.nan)
            ]
    return np.stack([*heights, np.where(abs(start.real) <= FINGER / 2, start.imag, np.nan)])


def gap(corners, theta, delta):
    """The distance between two fingers that have closed on the polygon from outside."""
    heights = contacts(corners, theta, delta)
    return np.fmax.reduce(heights, axis=(0, -1)) - np.fmin.reduce(heights, axis=(0, -1))


def is_local_minimum(corners, theta, delta, radius):
    around = radius * np.exp(1j * np.linspace(0, math.tau, 2880))
    nearby = gap(corners, theta + around.real, delta + around.imag)
    return nearby.min() > gap(corners, theta, delta) - 1e-5 * radius


def type_by_touch(corners, theta, delta):
    """From where each finger touches; None unless both rest as the paper's section III.1 asks."""
    heights, kinds = contacts(corners, theta, delta), []
    for level in (np.nanmin(heights), np.nanmax(heights)):
        left, right, corner = (np.flatnonzero(abs(row - level) < 1e-5) for row in heights)
        if len(left) == len(right) == 1 and not len(corner):
            apart = (left[0] - right[0]) % len(corners)
            kinds.append({0: "S", 1: "C", len(corners) - 1: "C"}.get(apart, "?"))
        else:
            kinds.append("V" if len(corner) == 1 and not len(left) + len(right) else "?")
    names = {"SS": Type.TRAPEZOID, "SV": Type.TRIANGLE, "CS": Type.TUNNEL, "CC": Type.BUTTERFLY}
    return names.get("".join(sorted(kinds)), "other" if "?" not in kinds else None)


def brute_force(corners):
    """Minima of the gap: from each low point of a grid, downhill by the simplex method."""
    theta, delta = np.meshgrid(np.arange(-1, 181) * math.pi / 180, np.arange(-9, 9, 0.08))
    grid = gap(corners, theta, delta)
    shifts = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]
    lowest = np.min([np.roll(grid, shift, (0, 1)) for shift in shifts], axis=0)
    tried = []
    for start in np.column_stack(
        [each[:, 1:-1][(grid <= lowest)[:, 1:-1]] for each in (theta, delta)]
    ):
        if any((abs(start - other) < (0.02, 0.5)).all() for other in tried):
            continue
        tried.append(start)
        simplex = start + np.array([(0, 0), (0.01, 0), (0, 0.04)])
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-8, "maxfev": 250}
        found = minimize(lambda x: gap(corners, *x), start, method="Nelder-Mead", options=options)
        if (kind := type_by_touch(corners, *found.x)) and is_local_minimum(corners, *found.x, 1e-4):
            yield kind, *found.x, found.fun


def random_polygon(seed):
    """As the paper assumes, no edge is shorter than a finger and no notch is acute.

    Every other polygon has a half-turn symmetry, since chance alone makes no parallel edges.
    """
    rng = np.random.default_rng(seed)
    while True:
        turns = (np.arange(8) + rng.uniform(-0.3, 0.3, 8)) * math.tau / 8
        corners = rng.uniform(2.5, 7, 8) * np.exp(1j * turns)
        if seed % 2:
            corners[4:] = -corners[:4]
        edges = np.roll(corners, -1) - corners
        bends = np.angle(edges / np.roll(edges, 1))
        if abs(edges).min() > 1.5 * FINGER and bends.min() > -1.5 and abs(bends).min() > 0.15:
            return corners + complex(*rng.uniform(-1, 1, 2))


def compare(seed):
    """Counts by type of the grasps that both find. Fails on any that only one does."""
    corners = random_polygon(seed)
    analytic, agreed = grasps_of(np.column_stack([corners.real, corners.imag])), set()
    minima = list(brute_force(corners))
    for kind, theta, delta, width in minima:
        same = [
            grasp
            for grasp in analytic
            if grasp.type is kind
            and abs(math.remainder(grasp.theta - theta, math.pi)) < 1e-3
            and abs((grasp.centre * cmath.rect(1, -theta)).real - delta) < grasp.slide + 1e-2
            and abs(grasp.width - width) < 1e-3
        ]
        assert len(same) == 1, f"seed {seed}: {kind} at {theta}, {delta} has {len(same)} solutions"
        agreed.add(same[0])
    for grasp in analytic:
        middle = (grasp.centre * cmath.rect(1, -grasp.theta)).real
        for delta in middle + grasp.slide * np.array([-0.98, 0, 0.98]):
            closed = gap(corners, grasp.theta, delta)
            if closed < grasp.width + 1e-9:  # Otherwise more of the polygon is in the fingers' way.
                assert closed == pytest.approx(grasp.width), f"seed {seed}: {grasp}"
                assert is_local_minimum(corners, grasp.theta, delta, 1e-7), f"seed {seed}: {grasp}"
    return Counter(grasp.type for grasp in agreed)


def test_analytic_grasps_agree_with_brute_force_on_random_polygons():
    agreed = sum((compare(seed) for seed in range(40)), Counter())
    assert all(agreed[kind] >= 2 for kind in Type), agreed


@pytest.mark.parametrize(
    ("kind", "centre", "width", "slide"),
    [
        (Type.TRAPEZOID, 4 + 1.5j, 3.0, 1.5),
        (Type.TRIANGLE, 4 + 1.5j, 3.0, 0.5),
        (Type.TUNNEL, 4 + 1.625j, 3.25, 0.0),  # A finger's ends meet a 1:2 slope 0.25 up.
        (Type.BUTTERFLY, 4 + 1.5j, 3.5, 0.0),
    ],
)
@pytest.mark.parametrize("turn", [0.0, 2.0, math.pi])
def test_each_type_is_found_where_it_is_drawn(kind, centre, width, slide, turn):
    turned = cmath.rect(1, turn)
    corners = np.array([complex(*corner) for corner in SHAPES[kind]]) * turned
    grasps = grasps_of(np.column_stack([corners.real, corners.imag]))
    grasp, *_ = (g for g in grasps if g.type is kind and abs(g.centre - centre * turned) < 1e-6)
    assert math.remainder(grasp.theta - turn, math.pi) == pytest.approx(0, abs=1e-6)
    assert (grasp.width, grasp.slide) == pytest.approx((width, slide))
    assert grasp.turn_tolerance > 0.1 and grasp.shift_tolerance >= FINGER / 2


def test_a_primitive_has_the_papers_parameters():
    found = primitives_of(Chain(np.array(SHAPES[Type.TUNNEL], float), True), FINGER)
    side = found[1]
    assert (side.length, side.alpha, side.d, side.h) == pytest.approx((5, math.pi / 2, 2.5, -8))
    (notch,) = (each for each in found if each.kind is Kind.CONCAVE)
    expected = (4 / 5**0.5, math.pi, -4, -3 - 1 / 5**0.5)
    assert (notch.length, notch.alpha, notch.d, notch.h) == pytest.approx(expected)
    assert Counter(each.kind.value for each in found) == {"S": 5, "V": 4, "C": 1}


def test_open_chains_and_holes_have_grasps_but_a_gap_has_none():
    below, above = [(0, 0), (8, 0)], [(8, 3), (0, 3)]
    assert [g.width for g in grasps_of(below, above, closed=False)] == [pytest.approx(3)]
    assert not grasps_of(below[::-1], above[::-1], closed=False)
    frame = grasps_of([(0, 0), (9, 0), (9, 9), (0, 9)], [(2, 2), (2, 7), (7, 7), (7, 2)])
    assert sum(g.type is Type.TRAPEZOID and abs(g.width - 2) < 1e-9 for g in frame) == 4


def test_friction_holds_edges_that_are_nearly_parallel():
    wedge = [(0, 0), (8, 0)], [(8, 3.8), (0, 3)]
    assert not grasps_of(*wedge, closed=False)
    assert grasps_of(*wedge, closed=False, slack=0.2)[0].width == pytest.approx(3.4, abs=0.05)


@pytest.mark.parametrize("seed", range(0, 20, 2))
def test_sorting_finds_the_pairs_that_trying_them_all_does(seed):
    corners = random_polygon(seed)
    found = primitives_of(Chain(np.column_stack([corners.real, corners.imag]), True), FINGER)
    expected = Counter()
    for a, b in combinations(found, 2):
        kinds = "".join(sorted(a.kind.value + b.kind.value))
        within = 0.3 if kinds == "SS" else a.phi + b.phi
        off = abs(math.remainder(a.alpha - b.alpha - math.pi, math.tau))
        expected[frozenset((a, b))] += kinds in ("SS", "SV", "CS", "CC") and off <= within
    assert Counter(frozenset(pair) for pair in facing_pairs(found, 0.3)) == +expected


def test_a_trapezoid_at_the_centre_of_mass_ranks_first():
    outline = np.array([(0, 0), (12, 0), (12, 2), (0, 2)], float)
    hole = np.array([(1, 0.5), (1, 1.5), (5, 1.5), (5, 0.5)], float)
    inertia = inertia_of([Chain(outline, True), Chain(hole, True)])
    assert inertia.centre == pytest.approx((24 * 6 - 4 * 3) / 20 + 1j)
    assert inertia_of([Chain(outline, False)]).gyration == pytest.approx(math.sqrt(148 / 12))
    merits = {}
    for kind in (Type.TRAPEZOID, Type.TRIANGLE):
        grasp = next(g for g in grasps_of(SHAPES[kind]) if g.type is kind and g.theta == 0)
        off_centre = inertia_of([Chain(np.array(SHAPES[kind]) + (0.4, 0), True)])
        merits[kind], centre = max(ranked_spots(grasp, off_centre, FINGER), key=lambda s: s[0])
        assert centre.real == pytest.approx(4.4)
    assert merits[Type.TRAPEZOID] > merits[Type.TRIANGLE]
