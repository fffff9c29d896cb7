"""Every threshold that acts on a grasp's probability of success.

A grasp with no probability is neither below nor above any of them, and sorts as even odds.
"""

from bin_picking.grasping.grasp import Grasp

# Below this, a grasp is
HOPELESS = 0.1  # not offered to the arm;
PROMISING = 0.5  # predicted to fail: it comes last, is not offered tilted, and pushes come first;
WORTH_A_PUSH = 0.8  # worth a push or two first.
# With `cup_misses`, below this a cup's grasp is
CUP_DOUBTED = 0.85  # worth all of the recipe's pushes, and counts as one of the misses if it fails;
CUP_WORTH_A_PUSH = 0.92  # worth a push or two first.
SURE_SEAL = 0.98  # Below this, a cup carries its part gently.
LIES_FREE = 0.93  # Below this, a `brisk_lift` might throw a neighbour out of the bin.

# Differences in probability:
AS_GOOD = 0.1  # By which a grasp on a still part may trail the best, to save another scan.
PUSH_EASING = 0.05  # WORTH_A_PUSH falls to this far under a grasp that held although below it.
CUP_EASING = 0.02  # The cup's two limits fall by this for each doubted grasp that holds in a row.
CUP_RETRY = 0.8  # The share of its probability that is left just where the last grasp failed.


def is_below(grasp: Grasp, threshold: float) -> bool:
    return grasp.probability is not None and grasp.probability < threshold


def reaches(grasp: Grasp, threshold: float) -> bool:
    return grasp.probability is not None and grasp.probability >= threshold


def is_promising(grasp: Grasp) -> bool:
    """Not predicted to fail."""
    return not is_below(grasp, PROMISING)


def sorting_probability(grasp: Grasp) -> float:
    return PROMISING if grasp.probability is None else grasp.probability
