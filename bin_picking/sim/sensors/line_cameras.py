"""Boissonnat and Germain's range probe: a laser spot, seen by cameras of one line of diodes.

Behind its cylindrical lens, a line of diodes tells only in which plane the spot lies. Three such
planes meet in the point.
"""

from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.poses import Array

_STEPS_A_DIODE = 8  # The spot's image is interpolated to this fraction of a diode.


@dataclass(frozen=True)
class LineCameras:
    """`count` cameras on a circle about the laser, which is at the origin and points along z.

    Each looks at the point `range` along z, where its line, which lies along its radius, spans
    `field`. The defaults are the paper's.
    """

    radius: float = 0.375
    range: float = 4.0
    field: float = 1.2  # The bin's diagonal, nearer the cameras than its floor.
    diodes: int = 1024
    count: int = 3

    @property
    def centres(self) -> Array:
        turns = np.arange(self.count) * 2 * np.pi / self.count
        return self.radius * np.column_stack([np.cos(turns), np.sin(turns), np.zeros(self.count)])

    def read(self, spots: Array) -> Array:
        """Where spots (N, 3) appear on each line (N, count), in diodes from its middle; or NaN."""
        along, forward, focal = self._optics()
        sights = spots[:, None] - self.centres
        places = focal * (sights * along).sum(axis=2) / (sights * forward).sum(axis=2)
        places = np.rint(places * _STEPS_A_DIODE) / _STEPS_A_DIODE
        return np.where(abs(places) <= self.diodes / 2, places, np.nan)

    def triangulate(self, readings: Array) -> Array:
        """The points (N, 3) nearest to the planes of `readings`; NaN if a camera saw nothing."""
        along, forward, focal = self._optics()
        seen = np.isfinite(readings).all(axis=1)
        normals = along - readings[seen, :, None] / focal * forward
        offsets = (normals * self.centres).sum(axis=2, keepdims=True)
        points, across = np.full((len(readings), 3), np.nan), normals.transpose(0, 2, 1)
        points[seen] = np.linalg.solve(across @ normals, across @ offsets)[..., 0]
        return points

    def _optics(self) -> tuple[Array, Array, float]:
        """Each line's direction, each camera's axis, and the focal length in diodes."""
        distance, centres = float(np.hypot(self.radius, self.range)), self.centres
        forward = ((0, 0, self.range) - centres) / distance
        along = (centres * self.range / self.radius + (0, 0, self.radius)) / distance
        return along, forward, self.diodes * distance / self.field
