"""Several frames as one, and the further look that asks for it."""

from dataclasses import replace

import numpy as np
from box_scenes import TABLE, scan_of

from bin_picking.perception.scene.fusion import fused
from bin_picking.ros.convert.messages import scan_from_msg, scan_to_msg


def test_a_false_match_or_a_hole_in_one_frame_goes_and_a_reading_of_one_frame_is_not_kept():
    scans = [scan_of([TABLE], noise=0.001, seed=seed) for seed in range(3)]
    scans[0].depth[:9], scans[1].depth[10:20], scans[2].depth[15:20] = 0.3, np.nan, np.nan
    depth = fused(scans).depth
    assert (abs(depth[:15] - 0.505) < 0.006).all() and np.isnan(depth[15:20]).all()
    assert depth[20:].std() < 0.7 * scans[0].depth[20:].std()


def test_a_further_look_is_still_one_after_a_message():
    scan = replace(scan_of([TABLE]), further_look=True)
    assert scan_from_msg(scan_to_msg(scan, "base")).further_look
