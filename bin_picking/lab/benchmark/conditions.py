"""Ways in which a cell is worse than its file says: slippery parts, and a bad calibration."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.poses import Array, make_pose
from bin_picking.geometry.scan import Scan
from bin_picking.sim.world import World

_SLUMP_SECONDS = 1.0


def scale_friction(world: World, factor: float) -> None:
    """Of every contact, the fingers' too. The pile then slumps as far as it will."""
    if factor != 1:
        world.model.geom_friction[:] *= factor
        slump(world)


def slump(world: World) -> None:
    """Wake every part, and let them all come to rest."""
    world.data.qvel[world.model.body_dofadr[world.part_bodies]] += 1e-9  # Any speed wakes a part.
    end = world.time + _SLUMP_SECONDS
    world.step()
    while not world.at_rest and world.time < end:
        world.step()


def any_offset(length: float, rng: Generator) -> Array:
    """In a direction drawn evenly from all of space."""
    direction = rng.standard_normal(3)
    return length * direction / np.linalg.norm(direction)


def miscalibrated(scan: Scan, offset: Array) -> Scan:
    """As a cell sees it that believes its camera to be `offset` from where it is."""
    return replace(scan, base_T_camera=make_pose(offset) @ scan.base_T_camera)
