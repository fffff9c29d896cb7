"""What the holding network says at a cup's place."""

import math

import numpy as np
from scipy.special import expit

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.grasping.suction.network.estimates import Estimates, estimates_for
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction.features.suction_torque import WATER, weight_share

_LOADS = ("load", "high_load")
SEEN = tuple(
    f"net_{name}"
    for name in (
        *_LOADS,  # Logarithms, in the part's weights,
        *("strain", "high_strain"),  # and as shares of the pull, were the part of water.
        "usual_strain",  # The same for the usual part in view, which may show itself better.
        *("weight", "usual_weight"),
        "lever",
        "burden",  # The load, against that of a part that lies free.
        "doubt",
        "company",
        *("seal", "least_seal", "most_seal"),  # The last two are of places just beside it.
    )
)
SEEN_WEIGHED = tuple(f"net_weighed_{name}" for name in _LOADS)  # 0 if the mass is not known.
_BESIDE = 0.3 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0, 0]])  # In radii.


def suction_network_features(scene: Scene, points: Array, cup: VacuumGripper) -> Array:
    """(grasps, SEEN), for cups at `points` of the map."""
    rows = np.zeros((len(points), len(SEEN)))
    for indices, estimates in estimates_for(scene, cup, points[:, :2]):
        rows[indices] = _read(estimates, points[indices, :2], cup)
    return rows


def seen_weighed(seen: Array, share: float | Array) -> Array:
    """(grasps, SEEN_WEIGHED), from their SEEN and the part's `weight_share`."""
    return np.asarray(np.reshape(share, (-1, 1)) * np.exp(seen[:, : len(_LOADS)]))


def _read(estimates: Estimates, points: Array, cup: VacuumGripper) -> Array:
    names = "load", "high_load", "strain", "high_strain", "bulk", "x", "y", "double_pick"
    load, high_load, strain, high_strain, bulk, x, y, double_pick = (
        estimates.at(name, points) for name in names
    )
    radius, lever = cup.pad_diameter / 2, np.hypot(x, y)
    water = math.log(weight_share(WATER * radius**3, cup))
    in_the_open = expit(estimates["seal"]) * np.exp(-2 * estimates["load"].clip(0)) + 1e-12
    usual = np.average(estimates["bulk"], weights=in_the_open) + water
    seals = estimates.at("seal", points + radius * _BESIDE[:, None])
    return np.column_stack(
        [
            *(load, high_load, strain + water, high_strain + water, high_load + usual),
            *(bulk + water, np.full(len(points), usual), lever),
            *(load - np.log1p(lever), high_load - load, double_pick),
            *(seals[-1], seals.min(axis=0), seals.max(axis=0)),
        ]
    )
