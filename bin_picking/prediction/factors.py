"""Hand-set factors on a cup's probability, for risks that its training showed too seldom."""

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grasp import LEVEL
from bin_picking.prediction.features.vector import FEATURES

_TILTED = 0.97  # A tilted hand passes by more that was never seen, and asks more of an arm.
# A cup seals on a warped bin as well as on any part, and its forest has met no such bin. These are
# the factors at these shares of an outline that runs into the floor with no step.
_SEAMLESS_SHARES, _SEAMLESS = (0.05, 0.35, 0.6), (1.0, 0.7, 0.1)
_SHEET_FOOTINGS = 0.7, 0.85  # A thin sheet has little step either, but that is all of its height.
_BULGE_HEIGHTS = 0.01, 0.03  # A bulge of a tote's floor is seldom higher.
# Trees know nothing past the weights that they met, so these shares of a cup's pull end all hope.
HEAVY_SHARES = 0.45, 0.9


def cup_factors(features: Array) -> Array:
    """Their product for each row of FEATURES."""

    def ramp(name: str, values: tuple[float, ...], to: tuple[float, ...]) -> Array:
        return np.asarray(np.interp(features[:, FEATURES.index(name)], values, to))

    seamless = features[:, FEATURES.index("region_seamless")]
    seamless = seamless * ramp("footing", _SHEET_FOOTINGS, (1.0, 0.0))
    seamless *= ramp("height", _BULGE_HEIGHTS, (1.0, 0.4))
    product = np.where(features[:, FEATURES.index("lean")] > LEVEL, _TILTED, 1.0)
    product *= np.interp(seamless, _SEAMLESS_SHARES, _SEAMLESS)
    return np.asarray(product * ramp("weighed", HEAVY_SHARES, (1.0, 0.0)))
