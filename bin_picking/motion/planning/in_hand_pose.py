"""Where a known part sits once it is gripped: a hand moves what it closes on."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.geometry.poses import Array, Pose, make_pose, transform_points
from bin_picking.grasping.cad.pinches import FRICTION, GIVE
from bin_picking.grasping.cad.surface import Surface
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper, ParallelGripper, VacuumGripper

MOST_TURN = math.radians(5)  # Beyond this, friction decides where a part that is turned ends up.
_MOST_POINTS = 400
_STICTION = 0.002  # A turn must narrow the grip by this, in metres a radian, or it does not happen.
_ROLLS = np.radians(np.arange(46))
_ROUNDNESS = 0.02  # By which share the width of a round mesh's sampled surface may vary.
_GRID = np.mgrid[-4:5, -4:5].reshape(2, -1).T / 4


@dataclass(frozen=True, eq=False)
class Seat:
    grasp_T_part: Pose
    width: float = 0.0  # Between the closed fingers; 0 if it is not known.


def seat(
    surface: Surface,
    gripper: Gripper,
    grasp: Grasp,
    grasp_T_part: Pose,
    may_spin: bool,
    load: float,
) -> Seat | None:
    """From the part's pose just before the grip. None if its pose afterwards is uncertain.

    A part `may_spin` if any turn about its axis leaves it as it was. `load` is the most force
    that its weight and inertia put on the hand.
    """
    points = transform_points(grasp_T_part, surface.points)
    if isinstance(gripper, ParallelGripper):
        x, y, z = points.T
        between = (abs(x) < gripper.finger_width / 2) & (abs(y) < grasp.opening / 2)
        if _rolls_to_a_flat(points[between]) or (not may_spin and _is_round(points, between)):
            return None
        reached = surface.points[between & (z < 0)][:_MOST_POINTS]
        if (held := _squeezed(transform_points(grasp_T_part, reached), grasp_T_part)) is None:
            return None
        centre = transform_points(held.grasp_T_part, surface.centre_of_mass)
        twists = _twists(transform_points(held.grasp_T_part, reached), centre, load / gripper.force)
        return None if twists else held
    if isinstance(gripper, VacuumGripper):
        under = np.hypot(points[:, 0], points[:, 1]) < gripper.pad_diameter / 2
        under &= abs(points[:, 2]) < gripper.compliance + gripper.pad_diameter / 2
        normals = surface.normals[under] @ grasp_T_part[:3, :3].T
        facing = (normals * np.sign(normals[:, 2:]))[abs(normals[:, 2]) > 0.5].sum(axis=0)
        # A bellows pulls a slanting face square, by as much as it happens to.
        is_square = facing[2] > math.cos(MOST_TURN) * np.linalg.norm(facing)
        return Seat(grasp_T_part) if is_square else None
    return Seat(grasp_T_part)


def _twists(points: Array, centre: Array, load: float) -> bool:
    """Whether a `load` at the `centre` of mass, in grip forces, can swing the part on its patch."""
    patch = points[abs(points[:, 1]) > abs(points[:, 1]).max() - GIVE][:, ::2]
    middle = patch.mean(axis=0)
    radius = np.linalg.norm(patch - middle, axis=1).mean()
    return bool(load * math.dist(centre[::2], middle) > 2 * FRICTION * radius)


def _is_round(points: Array, between: Array) -> bool:
    """Between the fingers, about the part's axis that runs across their faces.

    The first finger to touch such a part rolls it, by as much as it happens to.
    """
    axes = np.linalg.eigh(np.cov(points.T))[1]
    x, _, z = axes[:, abs(axes[0]).argmax()]
    section = points[between] @ Rotation.from_rotvec((0, -math.atan(z / x), 0)).as_matrix()
    sweeps = (_widths(section, rolls) for rolls in (_ROLLS, -_ROLLS) if len(section))
    return any(np.ptp(widths) < 2 * _ROUNDNESS * widths.max() for widths in sweeps)


def _widths(points: Array, rolls: Array) -> Array:
    return np.asarray(np.ptp(points[:, 1:] @ (np.cos(rolls), np.sin(rolls)), axis=0))


def _rolls_to_a_flat(section: Array) -> bool:
    """Whether the fingers can turn it to a narrower side, with no corner to stop that."""
    if len(section) < 2:
        return False
    for rolls in _ROLLS, -_ROLLS:
        widths = _widths(section, rolls)
        stops = widths > np.minimum.accumulate(widths) * (1 + _ROUNDNESS / 2)
        reached = widths[: stops.argmax() if stops.any() else None]
        if reached.min() < widths[_ROLLS <= MOST_TURN].min() * (1 - _ROUNDNESS):
            return True
    return False


def _squeezed(points: Array, grasp_T_part: Pose) -> Seat | None:
    """Two fingers turn a part until it is narrowest between them, and bring it to the middle."""
    if len(points) < 2:
        return None
    lean = np.zeros(2)  # Of the part's narrowest direction from y, towards x and z.
    for span in (1.5 * MOST_TURN, 0.25 * MOST_TURN):
        leans = lean + span * _GRID
        directions = np.insert(leans, 1, 1.0, axis=1)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        widths = np.ptp(directions @ points.T, axis=1)
        best = (widths + _STICTION * np.linalg.norm(leans, axis=1)).argmin()
        lean, narrowest = leans[best], directions[best]
    if np.linalg.norm(lean) > MOST_TURN:
        return None
    across, pivot = points @ narrowest, points.mean(axis=0)
    turn = Rotation.from_rotvec(np.cross(narrowest, (0.0, 1.0, 0.0))).as_matrix()
    shift = pivot - turn @ pivot
    shift[1] = -(across.max() + across.min()) / 2
    return Seat(make_pose(shift, turn) @ grasp_T_part, float(np.ptp(across)))
