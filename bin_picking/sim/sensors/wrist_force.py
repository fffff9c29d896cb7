"""A force sensor between the flange and the hand, with the hand's own weight taken off."""

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.sim.hands.wrist import couplings
from bin_picking.sim.world import World

NOISE = 0.1  # Newtons along each axis, in each reading.
_SEATING = 0.05  # Seconds in which a new world's hand snaps against the stop of its mount.
_BIAS = (1.5, -2.0, 3.0)  # No sensor is zeroed for long.


class WristForceSensor:
    def __init__(self, world: World, rng: Generator) -> None:
        self._world, self._rng, self._welds = world, rng, couplings(world.model)
        self._flange = world.flange_body

    def true_force(self) -> Array:
        """In the flange's frame."""
        data = self._world.data
        welds = [weld for weld in self._welds if data.eq_active[weld] and data.time > _SEATING]
        rows = np.searchsorted(data.efc_id[: data.ne], welds)  # A weld's force comes first.
        force = sum((data.efc_force[row : row + 3] for row in rows), np.zeros(3))
        return np.asarray(force @ data.xmat[self._flange].reshape(3, 3))

    def read(self) -> Array:
        return np.asarray(self.true_force() + self._rng.normal(_BIAS, NOISE))
