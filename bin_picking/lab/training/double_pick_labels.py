"""Whether a grasp of two fingers has its part to itself, by the true geometry and with no try.

Nearly every second part that rises was between the fingers or lay over the first. Few of those that
lie so do rise, so this shows the risk in far fewer piles than tries would.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bin_picking.geometry.poses import Array, transform_points
from bin_picking.grasping.grasp import Grasp
from bin_picking.sim.sensors.rays import RayCaster

_MOST_OVERLAP = 0.15  # A part with less of its outline over the lifted one slides off it.
_PLUMB_LINES = 14  # Along each side of a part, seen from above.
_SUNK = 0.0007  # Parts that touch overlap by less than this.
_DEPTHS = np.array([0.0004, 0.001, 0.002, 0.0035, 0.005, 0.008, 0.012])  # Above the fingertips.
_ACROSS = np.linspace(-0.45, 0.45, 5)  # In finger widths.
_TOGETHER = 0.001  # A finger meets, at once, all that lies within this of the nearest.
_DOWN = np.array([0.0, 0.0, -1.0])


class Overlap(NamedTuple):
    met: list[int]  # The parts that the closing fingers meet.
    overlap: float  # The largest share of another part's outline that is over one of those.

    @property
    def is_alone(self) -> bool:
        return len(self.met) < 2 and self.overlap < _MOST_OVERLAP


def overlap_of(
    surfaces: Sequence[Array], grasps: Sequence[Grasp], finger_width: float
) -> list[Overlap]:
    """`surfaces` has each part's triangles in the base frame, and none for a part that is gone."""
    caster, overlaps = RayCaster(surfaces), overlaps_of(surfaces)
    met = [_met(caster, grasp, finger_width) for grasp in grasps]
    return [Overlap(parts.tolist(), float(overlaps[parts].max(initial=0))) for parts in met]


def _met(caster: RayCaster, grasp: Grasp, finger_width: float) -> Array:
    x, z = (grid.ravel() for grid in np.meshgrid(_ACROSS * finger_width, -_DEPTHS))
    pose, parts = grasp.base_T_grasp, []
    for side in (-1, 1):
        face = np.column_stack([x, np.full_like(x, side * grasp.opening / 2), z])
        hits = caster.cast(transform_points(pose, face), -side * pose[:3, 1])
        reach = min(hits.distance.min() + _TOGETHER, grasp.opening)
        parts.append(hits.surface[hits.distance < reach])
    return np.unique(np.concatenate(parts))


def overlaps_of(surfaces: Sequence[Array]) -> Array:
    """For each part, the largest share of another's outline that is over it."""
    casters = {index: RayCaster([each]) for index, each in enumerate(surfaces) if len(each)}
    boxes = {i: (surfaces[i].min(axis=(0, 1)), surfaces[i].max(axis=(0, 1))) for i in casters}
    overlaps = np.zeros(len(surfaces))
    for upper, (low, high) in boxes.items():
        x, y = np.meshgrid(*np.linspace(low[:2], high[:2], _PLUMB_LINES + 2)[1:-1].T)
        points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, high[2] + 0.001)])
        depths = casters[upper].cast(points, _DOWN).distance
        within = np.isfinite(depths)
        points = points[within] + np.outer(depths[within] + _SUNK, _DOWN)
        for lower, (least, most) in boxes.items():
            is_near = (least < high).all() and (low[:2] < most[:2]).all()
            if lower != upper and is_near and within.any():
                share = np.isfinite(casters[lower].cast(points, _DOWN).distance).mean()
                overlaps[lower] = max(overlaps[lower], share)
    return overlaps
