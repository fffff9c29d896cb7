"""How a vacuum cup would lie on the height map, in shares of what the cup can follow."""

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import Ground
from bin_picking.grasping.fitting.pad_fit import Pad
from bin_picking.grasping.suction.cup_fit import (
    COSINES,
    LIP_POINTS,
    SINES,
    intrusion,
    level_ring,
    read_ring,
)

RINGS = ("inner", "within", "lip", "near", "far")
OF_A_RING = (
    "lost",  # Its points that are unseen, or not on the target.
    "sunk",  # Its mean depth below the face, in bellows.
    "slope",  # Of its plane, against the steepest that the lip follows.
    "steepest",  # The same between neighbouring points, once that plane is taken off.
    "saddle",  # And of the wave that goes twice around.
    "wave",  # From the lowest point to the highest, in bellows.
    "ragged",  # The RMS of all that is neither plane nor saddle, in metres.
)
OF_A_CUP = (*(f"{ring}_{name}" for ring in RINGS for name in OF_A_RING), "crushed", "crushed_near")


@kernel
def seal_features(ground: Ground, map_T_grasps: Array, labels: Array, pad: Pad) -> Array:
    """(grasps, OF_A_CUP), for grasps meant for the regions `labels`."""
    rows, ring = np.zeros((len(labels), 37)), np.empty(LIP_POINTS)
    steep, r = np.tan(pad.max_tilt), pad.radius
    for k in range(len(labels)):
        pose, row = map_T_grasps[k], rows[k]
        centre, up = (pose[0, 3], pose[1, 3], pose[2, 3]), (-pose[0, 2], -pose[1, 2], -pose[2, 2])
        if up[2] < 0.2:
            continue
        for n, radius in enumerate((0.35 * r, 0.7 * r, r, r + 0.001, r + 0.0025)):
            unseen, foreign = read_ring(ground, labels[k], centre, up, radius, ring)
            mean, first, second, rms = level_ring(ring, radius)
            low = high = step = along = diagonal = 0.0
            for i in range(LIP_POINTS):
                low, high = min(low, ring[i]), max(high, ring[i])
                step = max(step, abs(ring[i] - ring[i - 1]))
                along += ring[i] * COSINES[2 * i % LIP_POINTS]
                diagonal += ring[i] * SINES[2 * i % LIP_POINTS]
            saddle, at = 2 * np.hypot(along, diagonal) / LIP_POINTS, 7 * n
            row[at], row[at + 1] = unseen + foreign, -mean / pad.compliance
            row[at + 2] = np.hypot(first, second) / steep
            row[at + 3] = step * LIP_POINTS / (2 * np.pi * radius) / steep
            row[at + 4], row[at + 5] = 2 * saddle / radius / steep, (high - low) / pad.compliance
            row[at + 6] = np.sqrt(max(rms**2 - saddle**2 / 2, 0.0))
        for n in range(2):
            row[35 + n] = intrusion(ground, centre, up, r + 0.002 * n, 0.0) / pad.compliance
    return rows
