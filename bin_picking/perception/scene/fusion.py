"""Several frames of a still scene as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bin_picking.geometry.scan import Scan


def fused(scans: Sequence[Scan]) -> Scan:
    """The last, with each pixel's median. A missing reading counts as the farthest of all.

    So a pixel keeps a reading only if most frames have one, and no lone false match survives.
    """
    depths = np.sort([scan.depth for scan in scans], axis=0)  # NaN sorts last.
    return replace(scans[-1], depth=depths[len(scans) // 2])
