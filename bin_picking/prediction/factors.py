"""Hand-set factors on a forest's probability, for risks that its training showed too seldom."""

from functools import cache

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grasp import LEVEL
from bin_picking.grasping.grippers import Gripper, VacuumGripper
from bin_picking.io.resources import config_dir
from bin_picking.prediction.features.suction_torque import weight_share
from bin_picking.prediction.features.vector import FEATURES
from bin_picking.prediction.forest import Forest, load_forest

# A tilted hand passes by more that was never seen, and asks more of an arm.
_TILTED = {"parallel": 0.93, "vacuum": 0.97}
# No simulated bin is warped, so no forest has learned to doubt a surface that runs into the floor
# with no step. These are the factors at these shares of its outline. A cup seals on the bin itself
# as well as on any part.
_SEAMLESS_SHARES = 0.05, 0.35, 0.6
_SEAMLESS = {"parallel": (1.0, 0.7, 0.7), "vacuum": (1.0, 0.7, 0.1)}
_SHEET_FOOTINGS = 0.7, 0.85  # A thin sheet has little step either, but that is all of its height.
_BULGE_HEIGHTS = 0.01, 0.03  # A bulge of a tote's floor is seldom higher.
_DOUBLE_PICK = 0.5  # Few tries lift a second part. This is left if one is sure to come along.
# Trees know nothing past the weights that they met, so these shares of a cup's pull end all hope.
_HEAVY_SHARES = 0.45, 0.9


def factors(features: Array, gripper: Gripper) -> Array:
    """Their product for each row of FEATURES, for two fingers or a cup."""

    def ramp(name: str, values: tuple[float, ...], to: tuple[float, ...]) -> Array:
        return np.asarray(np.interp(features[:, FEATURES.index(name)], values, to))

    product = np.where(features[:, FEATURES.index("lean")] > LEVEL, _TILTED[gripper.type], 1.0)
    seamless = features[:, FEATURES.index("region_seamless")]
    if isinstance(gripper, VacuumGripper):
        seamless = seamless * ramp("footing", _SHEET_FOOTINGS, (1.0, 0.0))
        seamless *= ramp("height", _BULGE_HEIGHTS, (1.0, 0.4))
    else:
        is_alone = _single_pick_forest(gripper).probabilities(features)
        product *= 1 - (1 - _DOUBLE_PICK) * (1 - is_alone)
    product *= np.interp(seamless, _SEAMLESS_SHARES, _SEAMLESS[gripper.type])
    return np.asarray(product * ramp("weighed", _HEAVY_SHARES, (1.0, 0.0)))


def mass_note(gripper: Gripper, part_mass: float) -> str:
    """Why no grasp has a chance, if the mass is the cause. It may have been given in grams."""
    if isinstance(gripper, VacuumGripper) and weight_share(part_mass, gripper) >= _HEAVY_SHARES[1]:
        return f"A part of {part_mass:g} kg is too heavy for a cup that pulls {gripper.pull:.1f} N."
    return ""


@cache
def _single_pick_forest(gripper: Gripper) -> Forest:
    """The chance that no second part is between the fingers, or lies over the first."""
    return load_forest(config_dir() / "forests" / "company.npz", gripper)
