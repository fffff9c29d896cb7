"""The numbers that describe a grasp to the forest, and that the pick log keeps.

Lengths are in metres and in the hand's own frame, and areas in square metres, so that they mean
the same for any part, camera and place in the bin. Those named `scaled_` are in units of the hand.
A name keeps its meaning, since forests and logs hold it. New ones are appended, under a new
`FEATURE_SET`.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, invert
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper
from bin_picking.grasping.hand_units import enlargement
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.views.occupancy import SPACING
from bin_picking.perception.views.survey import OCCLUDED, Survey
from bin_picking.prediction.features import swept_volume as swept
from bin_picking.prediction.features.finger_landing import LANDINGS, finger_landing_features
from bin_picking.prediction.features.grasped_part import targets
from bin_picking.prediction.features.height_map import (
    IN_HAND_UNITS,
    MAP_FEATURES,
    OF_A_HOLD,
    SCALE_FREE,
    describe_on_map,
    describe_scale_free,
    in_hand_units,
)
from bin_picking.prediction.features.suction_network import SEEN, SEEN_WEIGHED, seen_weighed
from bin_picking.prediction.features.suction_torque import LEVERS, WEIGHED, weighed_features

if TYPE_CHECKING:
    from bin_picking.perception.poses.part_model import PartModel

OCCLUDED_CELL = 0.005  # Cells of another size are counted by their volume.
_FAR = 0.06  # A wall further away than this is of no account.

BIN_FEATURES = tuple(f"bin_{d}_{h}" for d in range(swept.BINS) for h in range(swept.BINS))
_OF_A_FINGER = (*swept.FINGER_LENGTHS, *swept.FINGER_AMOUNTS, "flank", "grip_left", "wall")
HAND_FEATURES = (
    *(f"{end}_{name}" for end in ("most", "least") for name in _OF_A_FINGER),
    *(f"target_{name}" for name in (*swept.TARGET_LENGTHS, *swept.TARGET_AMOUNTS)),
    *("tilt", "over_floor", "opening", "slack", "score"),
)
_SWEPT = (*BIN_FEATURES, *HAND_FEATURES, "occluded_cells")
_FIRST = (*_SWEPT, *MAP_FEATURES[: -len(OF_A_HOLD)], *LANDINGS, *OF_A_HOLD)
FEATURES = (*_FIRST, *SCALE_FREE)
ON_MAP = [FEATURES.index(name) for name in MAP_FEATURES]
FREE_OF_SCALE = slice(len(_FIRST), None)
FEATURE_SET = "swept-6"
LENGTHS = {"swept-5": len(_FIRST), FEATURE_SET: len(FEATURES)}  # Of each set that logs hold.
OCCLUDED_CELLS = FEATURES.index("occluded_cells")


def describe(
    scene: Scene,
    survey: Survey,
    grasps: Sequence[Grasp],
    gripper: Gripper,
    model: "PartModel | None" = None,
    all_on_map: bool = False,
    part_mass: float = 0.0,
) -> Array:
    """float32 (grasps, FEATURES). `model` is the part's, for the grasps that have its pose.

    A database's grasps are many, so they have NaN for the height map's features, unless
    `all_on_map`.
    """
    if not grasps:
        return np.empty((0, len(FEATURES)), np.float32)
    hand = swept.Hand.of(gripper)
    poses = np.array([grasp.base_T_grasp for grasp in grasps], np.float64)
    sizes = [(grasp.opening, grasp.width, grasp.score) for grasp in grasps]
    openings, widths, scores = np.array(sizes, np.float64).T.copy()
    points, inverses = np.array(survey.points, np.float32, order="C"), np.linalg.inv(poses)
    inverses, coordinates = inverses.astype(np.float32), np.ascontiguousarray(points.T)
    hidden = np.ascontiguousarray(survey.centres(OCCLUDED).T, np.float32)

    order, sweeps = [], []
    for indices, own in targets(scene, points, grasps, model):
        its, others = (coordinates.compress(mask, axis=1) for mask in (own, ~own))
        hands = hand, inverses[indices], openings[indices]
        found = swept.sweep(*hands, its, others)
        tops = found.fingers[..., swept.FINGER_LENGTHS.index("target_height")].max(axis=1)
        sweeps.append((*found, finger_landing_features(*hands, widths[indices], others, tops)))
        order += indices
    bins, fingers, target, crests = (
        np.concatenate(pieces)[np.argsort(order)] for pieces in zip(*sweeps, strict=True)
    )
    occluded = swept.count_entered(hand, inverses, openings, hidden)

    fingers[..., len(swept.FINGER_LENGTHS) :] *= SPACING**2
    target[:, len(swept.TARGET_LENGTHS) :] *= SPACING**2
    column = dict(zip(swept.FINGER_LENGTHS, np.moveaxis(fingers, -1, 0), strict=False))
    stopped_at = np.maximum(column["landing"].max(axis=1, keepdims=True), 0)
    bin = scene.bin or Bin(np.eye(4), (math.inf, math.inf, 0.0))
    in_bin = invert(bin.base_T_bin) @ poses
    fingers = np.dstack(
        [
            fingers,
            column["crown"] - column["landing"],  # A finger slides off a neighbour's flank.
            column["target_height"] - stopped_at,
            _room_to_walls(hand, in_bin, openings, bin),
        ]
    )
    features = np.column_stack(
        [
            bins.reshape(len(grasps), -1),
            fingers.max(axis=1),  # So that it is all the same which finger is which.
            fingers.min(axis=1),
            target,
            np.arccos(np.clip(-in_bin[:, 2, 2], -1, 1)),
            in_bin[:, 2, 3],
            openings,
            np.where(widths > 0, abs(openings - widths), 0),
            scores,
            occluded * (survey.cell / OCCLUDED_CELL) ** 3,
        ]
    )
    whole = np.full((len(grasps), len(FEATURES)), np.nan, np.float32)
    whole[:, : len(_SWEPT)] = np.nan_to_num(features.astype(np.float32))
    whole[:, _columns(LANDINGS)] = crests
    rows = [index for index, grasp in enumerate(grasps) if all_on_map or not grasp.id]
    mapped = [grasps[index] for index in rows]
    whole[np.ix_(rows, ON_MAP)] = on_map = describe_on_map(scene, mapped, gripper, part_mass)
    whole[rows, FREE_OF_SCALE] = describe_scale_free(scene, mapped, gripper, on_map)
    return whole


def map_rows(
    scene: Scene, grasps: Sequence[Grasp], gripper: Gripper, part_mass: float = 0.0
) -> Array:
    """Rows of FEATURES with only those that the hand's shipped forest reads."""
    features = np.zeros((len(grasps), len(FEATURES)), np.float32)
    if not gripper.symmetry:
        features[:, ON_MAP] = describe_on_map(scene, grasps, gripper, part_mass)
    features[:, FREE_OF_SCALE] = describe_scale_free(scene, grasps, gripper)
    return features


def widened(row: Array, gripper: Gripper) -> Array:
    """A logged row of any set as one of FEATURES, with NaN for what was not measured."""
    whole = np.full(len(FEATURES), np.nan, np.float32)
    whole[: len(row)] = row
    if len(row) < len(FEATURES) and enlargement(gripper) == 1:
        whole[_columns(IN_HAND_UNITS)] = in_hand_units(whole[None, ON_MAP], 1.0)
    return whole


def reweighed(features: Array, shares: float | Array) -> Array:
    """Rows of a cup's FEATURES, as they would be for parts of these shares of its pull."""
    features = features.copy()
    features[:, _columns(WEIGHED)] = weighed_features(features[:, _columns(LEVERS)], shares)
    features[:, _columns(SEEN_WEIGHED)] = seen_weighed(features[:, _columns(SEEN)], shares)
    return features


def _columns(group: Sequence[str]) -> slice:
    return slice(FEATURES.index(group[0]), FEATURES.index(group[-1]) + 1)


def _room_to_walls(hand: swept.Hand, bin_T_grasps: Array, openings: Array, bin: Bin) -> Array:
    """(grasps, fingers): from the back of each tip to the nearest wall."""
    if bin.is_table:
        return np.full((len(openings), hand.fingers), _FAR)
    angles = math.tau * np.arange(hand.fingers) / hand.fingers
    outward = bin_T_grasps[:, :2, :2] @ np.array([-np.sin(angles), np.cos(angles)])
    tips = bin_T_grasps[:, :2, 3:] + outward * (openings / 2 + hand.thickness)[:, None, None]
    return np.minimum((np.array(bin.size)[:2, None] / 2 - abs(tips)).min(axis=1), _FAR)
