"""Where the fingers' network sees a part that another lies on."""

from functools import lru_cache

import numpy as np
from scipy.special import expit

from bin_picking.geometry.poses import Array
from bin_picking.grasping.suction.network.inputs import View, plain_view, planes_of
from bin_picking.grasping.suction.network.unet import BURDEN_OUTPUTS, trunk
from bin_picking.grasping.suction.network.weights import BURDEN, shipped_weights
from bin_picking.perception.scene.scene import Scene


def burden_chances(scene: Scene, points: Array) -> Array:
    """For points (N, 2) of the map, the chance that a second part lies over the one there."""
    view, odds = burden_odds(scene)
    return np.asarray(expit(view.read(odds, points)))


@lru_cache(maxsize=1)  # A node works it out while it waits for the grasps.
def burden_odds(scene: Scene) -> tuple[View, Array]:
    view = plain_view(scene)
    outputs = trunk(shipped_weights(BURDEN), planes_of(view)[None])[0]
    return view, outputs[..., BURDEN_OUTPUTS.index("burdened")].copy()
