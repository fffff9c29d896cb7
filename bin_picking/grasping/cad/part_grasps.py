"""A database's grasps on the parts that a scan shows (Harada's equation 4).

A grasp is offered straight down where it can be, since a SCARA has no other way, and also square
to the part, for an arm that can tilt. Fingers may brush a neighbour, at a cost to the score.
"""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.grasping.cad.database import GraspDatabase
from bin_picking.grasping.cad.pinches import LEAST_SPARE, Pinches, pinch
from bin_picking.grasping.cad.planner import TURNS
from bin_picking.grasping.cad.surface import Surface, frames_of, shifted, surface_of, unit
from bin_picking.grasping.cad.surroundings import Surroundings, placed
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import FingerGripper, Gripper, VacuumGripper
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene, Status

if TYPE_CHECKING:
    from bin_picking.perception.poses.part_model import PartModel

MOST_CANDIDATES = 200
_FITS_A_PART = 90
_OUTLINE = 300  # Points that stand for the whole part.
_UPRIGHT = np.radians(2)  # A grasp that leans less is only offered straight down.
_MOST_LEVELLING = np.radians(30)  # Of the closing axis. The part turns by this as it is gripped.
_MOST_TILT = np.radians(45)
_FLOOR_CLEARANCE = 0.001
_DEPTHS = (1.0, 0.3)  # Shares of a grasp's depth: the lesser may stay above a neighbour.
_SPARES = (1.0, 0.55)  # Likewise, of the room between a finger and the part.

# Each of these halves a score.
_SHOVE = 0.002  # The mean depth of neighbours under a fingertip.
_SCRAPE = 0.001  # How far a tilted hand drags the part into a wall on its way out.
_SHALLOW_BITE, _TIGHT_SPARE = 0.0015, 0.001
_SKEW, _LEVELLING, _TILT = 0.4, 0.3, 0.9


class _Offers(NamedTuple):
    """Poses of the hand at one part, each with the row of the database that it comes from."""

    rows: Array
    poses: Array
    scores: Array
    openings: Array
    widths: Array

    def only(self, which: Array) -> "_Offers":
        return _Offers(*(column[which] for column in self))


def grasps_on_parts(
    scene: Scene,
    poses: Sequence[PartPose],
    model: "PartModel",
    database: GraspDatabase,
    gripper: Gripper,
) -> GraspSet:
    """Up to `MOST_CANDIDATES` grasps, shared out among the parts, the best score first."""
    if scene.bin is None or scene.height_map is None:
        return GraspSet(scene.scan.id, scene.status)
    around, surface = Surroundings(scene), surface_of(model)
    twins, used = model.symmetries.transforms(TURNS), np.flatnonzero(database.first_priorities)
    rows = np.tile(used, len(twins))
    frames = (twins[:, None] @ database.frames[used]).reshape(-1, 4, 4)
    found = []
    for part, standing in zip(poses, _standings(around, surface, poses), strict=True):
        pose = part.base_T_part
        if isinstance(gripper, VacuumGripper):
            offers = _cups(around, surface, pose, rows, pose @ frames, gripper)
        else:
            assert isinstance(gripper, FingerGripper)
            offers = _fingers(around, surface, pose, rows, pose @ frames, gripper, database)
        offers = offers.only(offers.scores > 0)
        scrape = around.scrape(offers.poses, transform_points(pose, surface.points[:_OUTLINE]))
        offers.scores[:] *= standing * _firmness(database)[offers.rows] * _fading(scrape, _SCRAPE)
        found.append((pose, offers.only(around.clears_palm(offers.poses, gripper))))

    grasps = []
    for (pose, offers), chosen in zip(found, _share_out(around, found), strict=True):
        offers = offers.only(chosen)
        for row, hand, score, opening, width, pixel in zip(
            *offers, _pixels(scene, around, offers.poses), strict=True
        ):
            origin = {
                "id": database.ids[row],
                "tier": int(database.tiers[row]),
                "base_T_part": pose,
            }
            grasps.append(
                Grasp(hand, float(opening), float(score), pixel, "cad", float(width), **origin)
            )
    grasps.sort(key=lambda grasp: -grasp.score)
    return GraspSet(scene.scan.id, Status.OK if grasps else Status.NOTHING_PICKABLE, tuple(grasps))


def _standings(around: Surroundings, surface: Surface, poses: Sequence[PartPose]) -> Array:
    """High parts come first, and a part that lies under another comes late."""
    centres = [transform_points(part.base_T_part, surface.centre_of_mass) for part in poses]
    heights = np.maximum(around.height(np.reshape(centres, (-1, 3))), 0)
    top = heights.max(initial=0)
    exposure = np.array([max(part.visible, 0.05) ** 2 * (0.5 + 0.5 * part.score) for part in poses])
    return np.asarray(exposure * (1 - 0.4 * (top - heights) / (top + 0.02)))


def _cups(
    around: Surroundings,
    surface: Surface,
    base_T_part: Pose,
    rows: Array,
    frames: Array,
    cup: VacuumGripper,
) -> _Offers:
    radius, tilt = cup.pad_diameter / 2, _angle(frames[:, :3, 2], -around.up)
    # Straight down, the uphill side of the lip must not crush the bellows.
    upright = tilt < min(cup.max_tilt, np.arctan2(cup.compliance, radius))
    source = np.concatenate(
        [np.flatnonzero(upright), np.flatnonzero((tilt > _UPRIGHT) & (tilt < _MOST_TILT))]
    )
    faces, tilt, count = frames[source], tilt[source], upright.sum()
    poses = faces.copy()
    poses[:count] = frames_of(faces[:count, :3, 3], -around.up[None], faces[:count, :3, 1])

    turn = np.arange(12) * np.pi / 6
    ring = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    lip = placed(faces, np.vstack([ring * (radius + 0.001), ring * radius / 2]))
    covered = np.maximum(around.intrusion(lip) - cup.compliance / 2, 0).mean(axis=1)
    to_centre = transform_points(base_T_part, surface.centre_of_mass) - faces[:, :3, 3]
    lever = np.linalg.norm(np.cross(to_centre, around.up), axis=1)
    scores = _fading(covered, cup.compliance / 10) * _fading(lever, 3 * radius)
    scores[:count] *= _fading(tilt[:count], cup.max_tilt)
    scores[count:] *= _tilt_cost(tilt[count:])
    scores *= (covered < cup.compliance / 2) & around.clears_walls(poses, 1.04 * radius * ring)
    offers = _Offers(rows[source], poses, scores, 0 * scores, 0 * scores)
    return offers.only(_best_of_each(offers.scores, _place_keys(around, offers)))


def _fingers(
    around: Surroundings,
    surface: Surface,
    base_T_part: Pose,
    rows: Array,
    frames: Array,
    hand: FingerGripper,
    database: GraspDatabase,
) -> _Offers:
    width, opening, depth, swivel = map(database.column, ("width", "opening", "depth", "swivel"))
    aims = _aim_fingers(around, np.arange(len(rows)), frames, swivel[rows])
    named, aims = frames[aims.rows], aims._replace(rows=rows[aims.rows])
    # A first look at the walls and the neighbours, so that only likely grasps are fitted.
    aims.scores[:] *= _clearance(around, hand, aims.poses, width[aims.rows] + 2 * LEAST_SPARE)
    aims.scores[:] *= _firmness(database)[aims.rows]
    best = _best_of_each(aims.scores, _place_keys(around, aims))
    best = best[_in_turns(_leans(around, aims.poses[best]))[:_FITS_A_PART]]
    aims, named = aims.only(best), np.tile(named[best], (len(_DEPTHS), 1, 1))

    count, rows = len(aims.rows), np.tile(aims.rows, len(_DEPTHS))
    poses = np.concatenate([shifted(aims.poses, 2, share * depth[aims.rows]) for share in _DEPTHS])
    lowest = _lowest(around, hand, poses, opening[rows])
    slope = -poses[:, :3, 2] @ around.up
    poses = shifted(poses, 2, np.minimum(lowest - _FLOOR_CLEARANCE, 0) / slope)
    grips = pinch(surface, hand, invert(base_T_part) @ poses, width[rows])
    hold = _meets_its_faces(grips, poses, named, width[rows]) * _fading(grips.skew, _SKEW)
    poses = shifted(poses, 1, grips.middle)
    hold *= np.sqrt(grips.twist_resistance(grips.lever_x))
    hold *= (grips.width > 0) * grips.bite / (grips.bite + _SHALLOW_BITE)
    hold *= _tilt_cost(_angle(poses[:, :3, 2], -around.up))

    trials = []
    for share in _SPARES:
        spare = np.minimum(share * (opening - width)[rows] / 2, grips.spare)
        gap = np.minimum(grips.width + 2 * np.maximum(spare, LEAST_SPARE), hand.max_opening)
        spare = (gap - grips.width) / 2
        scores = hold * _clearance(around, hand, poses, gap) * spare / (spare + _TIGHT_SPARE)
        scores *= _lowest(around, hand, poses, gap) > _FLOOR_CLEARANCE / 2
        trials.append(_Offers(rows, poses, scores, gap, width[rows]))
    offers = _Offers(*map(np.concatenate, zip(*trials, strict=True)))
    tried = offers.scores.reshape(len(_SPARES) * len(_DEPTHS), count)
    return offers.only(tried.argmax(axis=0) * count + np.arange(count))


def _meets_its_faces(grips: Pinches, poses: Array, named: Array, widths: Array) -> Array:
    """Whether fingers at `poses` touch the faces of the database's grasps, and nothing prouder.

    A turned or shallower hand may instead meet a flange beside a hub, or pass over a step.
    """
    named_T_pose = np.linalg.inv(named) @ poses
    across = placed(named_T_pose, grips.contacts())[..., 1] * (-1, 1)
    half = widths[:, None] / 2
    least = half * named_T_pose[:, 1, 1, None]  # On a round face the contacts move round.
    return np.asarray(((across < half + LEAST_SPARE) & (across > least - LEAST_SPARE)).all(axis=1))


def _aim_fingers(around: Surroundings, rows: Array, frames: Array, swivel: Array) -> _Offers:
    """Turn each grasp about its closing axis, as near to straight down as it may go."""
    down = -around.up
    above = _angle(frames[:, :3, 2], down) < swivel + _MOST_TILT
    rows, frames, swivel = rows[above], frames[above], swivel[above]
    closing, position = frames[:, :3, 1], frames[:, :3, 3]
    approach, lacking = _turned_downwards(frames, swivel, down)
    tilt = _angle(approach, down)
    upright = (lacking < _UPRIGHT) & (tilt < _MOST_LEVELLING)
    tilted = (tilt >= _UPRIGHT) & (tilt < _MOST_TILT)
    poses = np.concatenate(
        [
            frames_of(position[upright], down[None], closing[upright]),
            frames_of(position[tilted], approach[tilted], closing[tilted]),
        ]
    )
    scores = np.concatenate([_fading(tilt[upright], _LEVELLING), _tilt_cost(tilt[tilted])])
    return _Offers(
        np.concatenate([rows[upright], rows[tilted]]), poses, scores, 0 * scores, 0 * scores
    )


def _turned_downwards(frames: Array, swivel: Array, down: Array) -> tuple[Array, Array]:
    """The approaches after a turn of up to `swivel` about y, and how much more each would need."""
    x, z = frames[:, :3, 0], frames[:, :3, 2]
    wanted = np.arctan2(x @ down, z @ down)
    turn = np.clip(wanted, -swivel, swivel)
    return np.cos(turn)[:, None] * z + np.sin(turn)[:, None] * x, abs(wanted - turn)


def _tips(hand: FingerGripper, openings: Array, steps: Sequence[float]) -> Array:
    """A grid on the end of each finger: (N, M, 3). Steps of -1 and 1 give the corners."""
    side, across, along = np.array(list(product((-1, 1), steps, steps))).T
    y = side * (openings[:, None] + (1 + across) * hand.finger_thickness) / 2
    return np.stack(np.broadcast_arrays(along * hand.finger_width / 2, y, 0.0), axis=-1)


def _lowest(around: Surroundings, hand: FingerGripper, poses: Array, openings: Array) -> Array:
    return np.asarray(around.height(placed(poses, _tips(hand, openings, (-1, 1)))).min(axis=1))


def _clearance(around: Surroundings, hand: FingerGripper, poses: Array, openings: Array) -> Array:
    """1 where the fingers come down freely, less on a neighbour, and 0 on a wall."""
    depths = around.intrusion(placed(poses, _tips(hand, openings, (-1, -1 / 3, 1 / 3, 1))))
    shove = depths.reshape(len(poses), 2, 16).mean(axis=2).sum(axis=1)
    return np.asarray(
        _fading(shove, _SHOVE) * around.clears_walls(poses, _tips(hand, openings, (-1, 1)))
    )


def _place_keys(around: Surroundings, offers: _Offers) -> Array:
    """Twins of a grasp that come down on the same spot share a key."""
    cells = np.rint(offers.poses[:, :3, 3] / 0.004)
    heading = np.rint(2 * offers.poses[:, :2, 1] ** 2)
    return np.column_stack([offers.rows, _leans(around, offers.poses), cells, heading])


def _best_of_each(scores: Array, keys: Array) -> Array:
    """The indices of the best for each row of `keys`, best first, without those that score 0."""
    order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]
    return order[np.sort(np.unique(keys[order], axis=0, return_index=True)[1])]


def _in_turns(leans: Array) -> Array:
    """An order for ranked grasps that takes two upright ones for each tilted one."""
    turns = np.where(leans, 2 * np.cumsum(leans), np.cumsum(~leans))
    return np.argsort(turns, kind="stable")


def _share_out(around: Surroundings, found: Sequence[tuple[Pose, _Offers]]) -> list[Array]:
    """Each part's best grasps. A part gets more of them the better they are."""
    orders, claims = [], []
    for _, offers in found:
        order = np.argsort(-offers.scores, kind="stable")
        orders.append(order[_in_turns(_leans(around, offers.poses[order]))])
        claims.append(np.sqrt(offers.scores.max(initial=0)) / np.arange(1, len(order) + 1))
    ranked = np.sort(np.concatenate([[0.0], *claims]))[::-1]
    refused = ranked[min(MOST_CANDIDATES, len(ranked) - 1)]
    return [order[claim > refused] for order, claim in zip(orders, claims, strict=True)]


def _pixels(scene: Scene, around: Surroundings, poses: Array) -> list[tuple[int, int]]:
    """Where the surface over each grasp appears."""
    points, camera = poses[:, :3, 3], scene.scan.camera
    points = points + np.outer(np.fmax(around.cover(points), 0), around.up)
    pixels = camera.project(transform_points(invert(scene.scan.base_T_camera), points))
    pixels = np.clip(np.rint(pixels), 0, (camera.width - 1, camera.height - 1))
    return [(int(u), int(v)) for u, v in pixels.tolist()]


def _leans(around: Surroundings, poses: Array) -> Array:
    return _angle(poses[:, :3, 2], -around.up) > _UPRIGHT / 2


def _firmness(database: GraspDatabase) -> Array:
    """Stability counts for little in a score: most parts are light for their hand."""
    return 0.6 + 0.4 * database.column("stability")


def _tilt_cost(tilt: Array) -> Array:
    """The height map says less about a slanting way, which also leads across the neighbours."""
    return _fading(tilt, _TILT)


def _angle(directions: Array, other: Array) -> Array:
    return np.asarray(np.arccos(np.clip(unit(directions) @ other, -1, 1)))


def _fading(value: Array, half_at: float) -> Array:
    return 1 / (1 + (value / half_at) ** 2)
