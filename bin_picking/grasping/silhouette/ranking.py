"""The order of stable grasps: by type, by tolerance, and by how the part would hang."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from bin_picking.grasping.silhouette.radial_search import Chain
from bin_picking.grasping.silhouette.stable import StableGrasp, Type

# The paper's criterion is λ·T + μ·Δθ + ν·Δδ. Each term here runs from 0 to 1.
_TYPES = {Type.TRAPEZOID: 1.0, Type.BUTTERFLY: 0.8, Type.TUNNEL: 0.7, Type.TRIANGLE: 0.5}
_LAMBDA, _MU, _NU = 0.4, 0.3, 0.3
_AMPLE_TURN = math.radians(20)
_SPOTS = 3  # To each side of the best one, where a grasp can slide.


@dataclass(frozen=True)
class Inertia:
    """Of a uniform plate in the silhouette's shape."""

    centre: complex
    gyration: float  # The radius of gyration about the centre.


def inertia_of(polygons: Sequence[Chain]) -> Inertia:
    """Of the outline less its holes. An outline with gaps is taken to be its convex hull."""
    areas = [
        cv2.contourArea(each.points.astype(np.float32), oriented=True) if each.closed else 0.0
        for each in polygons
    ]
    outlines = [each.points for each, area in zip(polygons, areas, strict=True) if area > 0]
    holes = [each.points for each, area in zip(polygons, areas, strict=True) if area < 0]
    corners = np.concatenate([each.points for each in polygons])
    outlines = outlines or [cv2.convexHull(corners.astype(np.float32))]
    sums = np.zeros(4)
    for sign, rings in ((1, outlines), (-1, holes)):
        for ring in rings:
            m = cv2.moments((1e3 * ring).astype(np.float32))  # OpenCV takes a tiny area for none.
            sums += sign * np.array([m["m00"], m["m10"], m["m01"], m["m20"] + m["m02"]])
    if sums[0] <= 0:
        return Inertia(complex(*corners.mean(axis=0)), float(np.hypot(*corners.std(axis=0))))
    centre = complex(*sums[1:3]) / sums[0]
    return Inertia(centre / 1e3, math.sqrt(max(sums[3] / sums[0] - abs(centre) ** 2, 0)) / 1e3)


def ranked_spots(
    grasp: StableGrasp, inertia: Inertia, finger: float
) -> Iterator[tuple[float, complex]]:
    """A merit from 0 to 1 and a centre, for the best place along the grasp and some spare ones."""
    quality = (
        _LAMBDA * _TYPES[grasp.type]
        + _MU * min(1.0, grasp.turn_tolerance / _AMPLE_TURN)
        + _NU * min(1.0, grasp.shift_tolerance / finger)
    )
    along = cmath.rect(1, grasp.theta)
    balanced = ((inertia.centre - grasp.centre) / along).real
    best = min(max(balanced, -grasp.slide), grasp.slide)
    step = max(finger / 2, grasp.slide / _SPOTS)
    for shift in (best + k * step for k in range(-_SPOTS, _SPOTS + 1)):
        if abs(shift) <= grasp.slide:
            # The weight twists the part about the line of the fingers, with this lever.
            lever = (shift - balanced) / (inertia.gyration + finger / 4)
            yield quality / (1 + lever**2), grasp.centre + shift * along
