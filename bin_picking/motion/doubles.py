"""Telling from the gap between two closed fingers that they may hold two parts."""

from bin_picking.grasping.grasp import Grasp
from bin_picking.io.cell_config import Recipe

_SECOND_PART = 0.003  # Fingers this much further apart than the scan showed hold something more.
# Fingers that close too far have mostly turned a single part. But if the grasp was doubtful, they
# have nearly as often swept two together.
_SWEPT, _DOUBTFUL = 0.005, 0.85


def seems_double(recipe: Recipe, grasp: Grasp, gap: float, tolerance: float) -> bool:
    is_doubtful = grasp.probability is not None and grasp.probability < _DOUBTFUL
    is_wide = gap > grasp.width + tolerance + _SECOND_PART
    is_narrow = gap < grasp.width - tolerance - _SWEPT and is_doubtful
    return bool(grasp.width) and (is_wide or (is_narrow and recipe.put_back_narrow))
