"""A cell that is shrunk, with its hand and its camera, is picked as before."""

import numpy as np
import pytest
from box_scenes import BIN, TABLE, block, scan_of

from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.hand_units import scaled_hand, scaled_scene
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.listing import best_grasps


@pytest.mark.parametrize("factor", [0.25, 0.5])
def test_the_best_grasp_shrinks_with_the_cell_and_keeps_its_probability(factor):
    scene = segment(scan_of([*BIN.solids(), TABLE, block(0.02, 0.01, yaw=0.4)]), BIN)
    hand = load_gripper("parallel")
    (small,) = best_grasps(scaled_scene(scene, factor), scaled_hand(hand, factor), top=1).grasps
    # Two grasps that are as good may change places.
    tied = [one for one in best_grasps(scene, hand).grasps if one.score > small.score - 0.02]
    place = small.base_T_grasp[:3, 3] / factor
    usual = min(tied, key=lambda one: np.linalg.norm(one.base_T_grasp[:3, 3] - place))
    assert small.base_T_grasp[:3, 3] / factor == pytest.approx(usual.base_T_grasp[:3, 3], abs=1e-3)
    assert np.allclose(small.base_T_grasp[:3, :3], usual.base_T_grasp[:3, :3], atol=0.02)
    assert small.opening / factor == pytest.approx(usual.opening, abs=1e-3)
    assert small.probability == pytest.approx(usual.probability, abs=0.02)
