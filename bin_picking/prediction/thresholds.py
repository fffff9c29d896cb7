"""Every threshold that acts on a grasp's probability of success.

A grasp with no probability is neither below nor above any of them, and sorts as even odds.
"""

from bin_picking.grasping.grasp import Grasp

# Below this, a grasp is
HOPELESS = 0.1  # not offered to the arm;
PROMISING = 0.5  # predicted to fail: it comes last, and is not offered tilted.
CUP_DOUBTED = 0.85  # Below this, a cup's grasp that fails counts as one of the `cup_misses`.
SURE_SEAL = 0.98  # Below this, a cup carries its part gently.
# Below this, a neighbour may come along. A `brisk_lift` might throw it, or it might reach a target.
LIES_FREE = 0.93

AS_GOOD = 0.1  # By which a grasp may trail the best, to save another scan or a regrasp.


def is_below(grasp: Grasp, threshold: float) -> bool:
    return grasp.probability is not None and grasp.probability < threshold


def reaches(grasp: Grasp, threshold: float) -> bool:
    return grasp.probability is not None and grasp.probability >= threshold


def is_promising(grasp: Grasp) -> bool:
    """Not predicted to fail."""
    return not is_below(grasp, PROMISING)


def sorting_probability(grasp: Grasp) -> float:
    return PROMISING if grasp.probability is None else grasp.probability
