import numpy as np
from numba import njit

from bin_picking.grasping.fitting.finger_fit import pinch
from bin_picking.grasping.fitting.finger_profile import FOOTING, OWN, fingers_of
from bin_picking.grasping.grippers import load_gripper


def test_the_edge_is_found_where_the_smoothed_surface_stands_above_the_ceiling():
    profiles = np.zeros((2, 7, 40), np.float32)
    profiles[:, : OWN + 1, :8] = 0.0105
    profiles[:, FOOTING, :9], profiles[:, FOOTING, -7:] = 0.0101, np.inf
    faces, edges = np.zeros((2, 2), np.int64), np.zeros(2, np.int64)
    hand = fingers_of(load_gripper("parallel"))
    njit(lambda p, h, f, e: pinch(p, h, 0.001, 0.0102, f, e))(profiles, hand, faces, edges)
    assert edges.tolist() == [7, 7] and faces.min() > 7
