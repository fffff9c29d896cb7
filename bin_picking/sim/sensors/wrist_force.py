"""A force sensor between the flange and the hand, with the hand's own weight taken off."""

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.sim.hands.wrist import couplings
from bin_picking.sim.world import World

NOISE = 0.1  # Newtons along each axis, in each reading.
_SEATING = 0.05  # Seconds in which a new world's hand snaps against the stop of its mount.
_BIAS = np.array([1.5, -2.0, 3.0])  # No sensor is zeroed for long.


class WristForceSensor:
    def __init__(self, world: World, rng: Generator) -> None:
        self._world, self._rng, self._welds = world, rng, couplings(world.model)
        self._flange = world.flange_body
        self._time, self._force = -1.0, np.zeros(3)

    def true_force(self) -> Array:
        """In the flange's frame. It is asked for several times a step."""
        data = self._world.data
        if data.time != self._time:
            self._time, force, ids = data.time, np.zeros(3), data.efc_id[: data.ne]
            for weld in self._welds if data.time > _SEATING else ():
                if data.eq_active[weld]:
                    row = ids.searchsorted(weld)  # A weld's force comes first.
                    force += data.efc_force[row : row + 3]
            self._force = force @ data.xmat[self._flange].reshape(3, 3)
        return self._force

    def read(self) -> Array:
        return np.asarray(self.true_force() + (_BIAS + NOISE * self._rng.standard_normal(3)))
