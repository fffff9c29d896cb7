"""A known part, found in a scan."""

from dataclasses import dataclass

from bin_picking.geometry.poses import Pose


@dataclass(frozen=True, eq=False)
class PartPose:
    base_T_part: Pose  # Of the mesh's own frame.
    score: float  # From 0 to 1: how well the scan bears the pose out.
    visible: float  # The share of the part's outline, seen from the camera, that nothing hides.
    is_ambiguous: bool = False  # A turn that changes only a detail suits the scan about as well.
