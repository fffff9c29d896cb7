"""What the attempts at one grasp say about the grasps near it."""

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.database import GraspDatabase

_PRIOR_ATTEMPTS = 2.0  # That the engineer's first priority is worth.
_BORROWED_ATTEMPTS = 8.0  # The most that its neighbours are worth, so that a grasp's own prevail.
_NEAR = 0.1  # Of the diagonal of the part's bounds.
_NEAR_TURN = 0.5


def beliefs(database: GraspDatabase, counts: Array) -> Array:
    """The two parameters (N, 2) of a beta distribution over each grasp's chance of success.

    `counts` (N, 2) are attempts and successes.
    """
    outcomes = np.column_stack([counts[:, 1], counts[:, 0] - counts[:, 1]])
    borrowed = _likeness(database) @ outcomes
    borrowed *= _BORROWED_ATTEMPTS / (_BORROWED_ATTEMPTS + borrowed.sum(axis=1, keepdims=True))
    first = np.clip(database.first_priorities, 0.05, 0.95)
    return np.asarray(_PRIOR_ATTEMPTS * np.column_stack([first, 1 - first]) + borrowed + outcomes)


def _likeness(database: GraspDatabase) -> Array:
    """A Gaussian of the distance and the turn between each two grasps; 0 for a grasp and itself."""
    from scipy.spatial.distance import cdist

    mesh = database.contents.mesh
    _, closing, approach, position = database.frames[:, :3].transpose(2, 0, 1)
    reach = _NEAR * np.linalg.norm(np.subtract(mesh.upper, mesh.lower))
    turns = 2 * (1 - approach @ approach.T)  # About the square of the angle.
    if database.has_fingers:
        turns += 2 * (1 - abs(closing @ closing.T))
    squares = cdist(position, position, "sqeuclidean") / reach**2 + turns / _NEAR_TURN**2
    return np.asarray(np.exp(-squares / 2) * (1 - np.eye(len(database))))
