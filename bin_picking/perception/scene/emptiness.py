"""Whether a floor on which no part was found is known to be bare."""

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, invert
from bin_picking.geometry.scan import Scan
from bin_picking.perception.bin.fitting import Holder

# In cells, which are at least a pixel wide. Sensors lose specks and seams of this size anywhere.
_SEAM, _SPECK = 3, 8
_RAGGED = 4  # Tolerances.
_MIN_SEEN = 0.7


def doubt_about_floor(
    surface: Array,
    scraps: Array,
    wanted: Array,
    in_view: Array,
    cell: float,
    tolerance: float,
    holder: Holder,
    scan: Scan,
) -> str:
    """A sentence on why the bin cannot be called empty, or nothing.

    The arrays are of its inside. `scraps` stand clear of the floor, but make no region.
    """
    seen = np.isfinite(surface)
    if holder.bin.is_table and not holder.is_known:
        # It may be round, and its edge is ragged in any scan.
        top = _hull(np.abs(surface) < 2 * tolerance).view(np.uint8)
        wanted = (
            wanted
            & in_view
            & (
                cv2.distanceTransform(np.pad(top, 1), cv2.DIST_L2, 3)[1:-1, 1:-1]
                > _RAGGED * tolerance / cell
            )
        )
    elif holder.open_sides:
        if not _is_aimed_at(holder, scan):
            return "The view cuts the bin off."
        wanted = wanted & in_view
    share = float(seen[wanted].mean()) if wanted.any() else 0.0
    if share < _MIN_SEEN:
        return f"Only {share:.0%} of the floor has depth readings."
    unseen = (wanted & ~seen).view(np.uint8)
    holes = cv2.morphologyEx(
        unseen, cv2.MORPH_OPEN, np.ones((_SEAM, _SEAM), np.uint8), borderValue=(0,)
    )
    if (largest := _largest(holes)) > _SPECK**2:
        return (
            f"{largest * cell**2 * 1e4:.1f} cm² of the floor is hidden, or has no sound reading, "
            "and a part may lie there."
        )
    # By a wall, single cells are the wall's own.
    if _largest((scraps & wanted)[2:-2, 2:-2].astype(np.uint8)) > _SEAM:
        return "Something stands on the floor that is too small to make out."
    return ""


def _largest(cells: Array) -> int:
    if cells.size == 0:
        return 0
    return int(cv2.connectedComponentsWithStats(cells)[2][1:, cv2.CC_STAT_AREA].max(initial=0))


def _hull(cells: Array) -> Array:
    hull = np.zeros(cells.shape, np.uint8)
    if cells.any():
        cv2.fillConvexPoly(hull, cv2.convexHull(cv2.findNonZero(cells.view(np.uint8))), (1,))
    return hull.view(bool)


def _is_aimed_at(holder: Holder, scan: Scan) -> bool:
    """Whoever aims at a bin, and lets its end stick out of the view, asks about the rest."""
    bin_T_camera = invert(holder.bin.base_T_bin) @ scan.base_T_camera
    aim = bin_T_camera[:2, 3] - bin_T_camera[:2, 2] * bin_T_camera[2, 3] / bin_T_camera[2, 2]
    return holder.open_sides == 1 and bool((np.abs(aim) < np.divide(holder.bin.size[:2], 3)).all())
