"""What the cup's network makes of a scene."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.grasping.suction.network.inputs import FINE, View, planes_of, view_of
from bin_picking.grasping.suction.network.unet import OUTPUTS, forward
from bin_picking.grasping.suction.network.weights import shipped_weights
from bin_picking.perception.scene.scene import Scene

_MOST_CELLS, _TILE = 160_000, 128  # Of a view: those of a whole bin, and along a tile's side.
_INNER = 4.0  # A tile serves the points within so many radii of its middle.
_APART = 7  # Pixels, across which only the best place is offered.


@dataclass(frozen=True, eq=False)
class Estimates:
    view: View
    maps: Array  # (OUTPUTS, rows, columns)

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self.maps[OUTPUTS.index(name)])

    def easiest(self, most: int) -> Array:
        """The (x, y) in the map of places that promise a seal and a low load, best first."""
        cost = self["high_load"] + np.logaddexp(0, 1 - self["seal"])
        is_dip = (cost == ndimage.minimum_filter(cost, _APART)) & (self["seal"] > 0)
        return self.view.points_of(np.argwhere(is_dip)[np.argsort(cost[is_dip])[:most]])

    def at(self, name: str, points: Array) -> Array:
        """For points (..., 2) of the map."""
        return self.view.read(self[name], points)


@lru_cache(maxsize=1)  # The pool and the forest both ask.
def whole_estimates(scene: Scene, cup: VacuumGripper) -> Estimates | None:
    """None for a bin that is so many cups wide that this would take too long."""
    assert scene.bin
    cells = scene.bin.size[0] * scene.bin.size[1] * (2 * FINE / cup.pad_diameter) ** 2
    return _estimated(view_of(scene, cup)) if cells < _MOST_CELLS else None


def estimates_for(
    scene: Scene, cup: VacuumGripper, points: Array
) -> Iterator[tuple[Array, Estimates]]:
    """Indices of these points (N, 2) of the map, each time with estimates that cover them."""
    left = np.arange(len(points))
    if whole := whole_estimates(scene, cup):
        yield left, whole
        return
    while len(left):
        middle = points[left[0]]
        is_near = (abs(points[left] - middle) < _INNER * cup.pad_diameter / 2).all(axis=1)
        is_near[0] = True
        yield left[is_near], _estimated(view_of(scene, cup, (middle, _TILE)))
        left = left[~is_near]


def _estimated(view: View) -> Estimates:
    maps = forward(shipped_weights(), planes_of(view)[None])[0]
    return Estimates(view, np.moveaxis(maps, -1, 0).copy())
