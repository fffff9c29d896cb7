"""Whether a hand could hold a part at all, as the part lies alone on a floor."""

import numpy as np
import trimesh
from scipy import ndimage
from scipy.spatial import ConvexHull

from bin_picking.geometry.poses import Array, Pose, make_pose, transform_points
from bin_picking.grasping.grippers import (
    FingerGripper,
    Gripper,
    JammingGripper,
    ThreeFingerOpeningGripper,
    VacuumGripper,
)
from bin_picking.sim.hands.holds import jamming_holds, vacuum_holds
from bin_picking.sim.parts.library import MIXED, Part
from bin_picking.sim.physics import mass_and_centre
from bin_picking.sim.sensors.rays import RayCaster

_GRID = 80  # Rays along each side of the view from above.


def suited_part(gripper: Gripper) -> str:
    """What to fill a bin with when the user has named only the hand."""
    suited = {"vacuum": "block", "three_finger_opening": "ring", "jamming": "cylinder"}
    return suited.get(gripper.type, MIXED)


def can_hold(gripper: Gripper, part: Part) -> bool:
    """From straight above, with the part in its steadiest attitude."""
    mass, centre = mass_and_centre(part)
    view_T_part = _steadiest(part, centre)
    surface = transform_points(view_T_part, part.surface)
    top, floor = surface[..., 2].min(), surface[..., 2].max()
    reach = abs(surface[..., :2]).max()
    x, y = np.meshgrid(*[np.linspace(-reach, reach, _GRID)] * 2)
    origins = np.dstack([x, y, np.full_like(x, top - 1)]).reshape(-1, 3)
    z = top - 1 + RayCaster([surface]).cast(origins, (0, 0, 1)).distance.reshape(x.shape)
    if isinstance(gripper, FingerGripper):
        return _fingers_fit(gripper, z, 2 * reach / (_GRID - 1))

    weight = np.array([0.0, 0.0, -9.81 * mass])
    spots = np.dstack([x, y, z])[::2, ::2].reshape(-1, 3)
    spots = spots[np.isfinite(spots[:, 2])]
    spots = spots[np.argsort(np.hypot(spots[:, 0], spots[:, 1]))]
    for spot in spots[:: 20 if isinstance(gripper, JammingGripper) else 1]:
        spot[2] = min(spot[2] + gripper.compliance, floor)
        nearby = {0: (part, make_pose(-spot) @ view_T_part)}
        holds = (
            vacuum_holds(gripper, nearby)
            if isinstance(gripper, VacuumGripper)
            else jamming_holds(gripper, nearby)
        )
        if holds and holds[0].strain(weight, np.cross(-spot, weight)) < 1:
            return True
    return False


def _steadiest(part: Part, centre: Array) -> Pose:
    """view_T_part with the centre of mass as low as it can be, at the origin, and z down."""
    faces = ConvexHull(part.surface.reshape(-1, 3) - centre).equations
    down = faces[faces[:, 3].argmax(), :3]
    return np.asarray(trimesh.geometry.align_vectors(down, (0, 0, 1)) @ make_pose(-centre))


def _fingers_fit(gripper: FingerGripper, z: Array, cell: float) -> bool:
    if not isinstance(gripper, ThreeFingerOpeningGripper):
        widest = 2 * cell * ndimage.distance_transform_edt(np.pad(np.isfinite(z), 1)).max()
        return bool(widest < gripper.max_opening)
    rim = z < z.min() + 0.003
    bore = 2 * cell * ndimage.distance_transform_edt(ndimage.binary_fill_holes(rim) & ~rim).max()
    inside = bore - 2 * gripper.finger_thickness
    return bool(gripper.closed_opening < inside < gripper.max_opening)
