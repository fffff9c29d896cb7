"""The features that are read from the height map. The shipped forests use these alone."""

from collections.abc import Sequence

import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping.fitting.candidates import ground_of
from bin_picking.grasping.fitting.pad_fit import pad_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grasped_region import grasped_points, labels_at
from bin_picking.grasping.grippers import Gripper, ParallelGripper, VacuumGripper
from bin_picking.grasping.hand_units import enlargement, scaled_grasp, scaled_hand, scaled_scene
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction.features.confidence import CONFIDENCE, confidence_features
from bin_picking.prediction.features.double_pick import DOUBLE_PICK, double_pick_features
from bin_picking.prediction.features.finger_contact import OF_A_FINGER, OF_THE_PAIR, pinch_features
from bin_picking.prediction.features.part_body import (
    OF_A_PATCH,
    bodies_of,
    footings,
    patch_features,
)
from bin_picking.prediction.features.suction_lip import OF_A_CUP, seal_features
from bin_picking.prediction.features.suction_network import (
    SEEN,
    SEEN_WEIGHED,
    seen_weighed,
    suction_network_features,
)
from bin_picking.prediction.features.suction_surface import FACES, suction_surface_features
from bin_picking.prediction.features.suction_torque import (
    LEVERS,
    WEIGHED,
    suction_torque_features,
    weighed_features,
    weight_share,
)

_SOURCES = ("graspability", "planar", "silhouette")
_OF_ANY_HAND = (
    *(f"{patch}_{name}" for patch in ("region", "body") for name in OF_A_PATCH),
    *("region_share", "load", "peel", "lean", "height", "to_wall", "to_rim"),
    *("noise", "cell", "merit"),
    *(f"from_{source}" for source in _SOURCES),
)
_OF_FINGERS = (
    *(f"pinch_{end}_{name}" for end in ("most", "least") for name in OF_A_FINGER),
    *(
        f"pinch_{name}"
        for name in (*OF_THE_PAIR, "stroke_left", "finger_width", "finger_thickness")
    ),
)
_OF_A_CUP = tuple(f"cup_{name}" for name in (*OF_A_CUP, "radius"))
OF_A_HOLD = (*FACES, *LEVERS, *WEIGHED, *SEEN, *SEEN_WEIGHED, "footing")  # Of a cup, too.
MAP_FEATURES = (*_OF_ANY_HAND, *_OF_FINGERS, *_OF_A_CUP, *DOUBLE_PICK, *OF_A_HOLD)
_OF_A_PINCH = (*_OF_ANY_HAND, *_OF_FINGERS, *DOUBLE_PICK)
_PINCH_COLUMNS = [MAP_FEATURES.index(name) for name in _OF_A_PINCH]
IN_HAND_UNITS = (*(f"scaled_{name}" for name in _OF_A_PINCH), "enlargement")
SCALE_FREE = (*IN_HAND_UNITS, *CONFIDENCE)
OF_A_HAND = {
    "parallel": SCALE_FREE,
    "vacuum": (*_OF_ANY_HAND, *_OF_A_CUP, *DOUBLE_PICK, *OF_A_HOLD, *CONFIDENCE),
}
_FAR = 0.05  # A wall further away than this is of no account.


def describe_on_map(
    scene: Scene, grasps: Sequence[Grasp], gripper: Gripper, part_mass: float = 0.0
) -> Array:
    """float32 (grasps, MAP_FEATURES). Those of another kind of hand are 0."""
    features = np.zeros((len(grasps), len(MAP_FEATURES)), np.float32)
    if not (grasps and scene.regions and scene.height_map and scene.bin):
        return features
    ground, poses = ground_of(scene), np.array([grasp.base_T_grasp for grasp in grasps], np.float64)
    map_T_grasps = invert(scene.height_map.base_T_map) @ poses
    grasp_T_map, bodies = np.linalg.inv(map_T_grasps), bodies_of(ground)
    points = grasped_points(scene, grasps)
    labels, body_labels = (labels_at(scene, each, points) for each in (ground.labels, bodies))
    region = patch_features(ground, ground.labels, labels, grasp_T_map)
    body = patch_features(ground, bodies, body_labels, grasp_T_map)

    # No scan shows a part's weight, so the load is that of water in a slab of its outline.
    area, lever, breadth = (OF_A_PATCH.index(name) for name in ("area", "lever", "breadth"))
    height = transform_points(invert(scene.bin.base_T_bin), points)[:, 2]
    load = 1e4 * body[:, area] * np.minimum(region[:, breadth], height) / _strength(gripper)
    in_bin = transform_points(invert(scene.bin.base_T_bin), poses[:, :3, 3])
    # A tilted hand that backs out close to the rim scrapes the part off on it.
    (*sides, rim), axes = scene.bin.size, map_T_grasps[:, :3, 2]
    way_out = np.maximum(rim - in_bin[:, 2:], 0) / np.minimum(axes[:, 2:], -0.1) * axes
    ends = np.stack([in_bin, in_bin + way_out], axis=1)[..., :2]
    room = (np.divide(sides, 2) - abs(ends)).min(axis=2) if rim else np.full((len(ends), 2), _FAR)
    starts = np.cumsum([len(_OF_ANY_HAND), len(_OF_FINGERS), len(_OF_A_CUP), len(DOUBLE_PICK)])
    of_any_hand, of_fingers, of_a_cup, of_company, of_a_hold = np.split(features, starts, axis=1)
    in_map = transform_points(invert(scene.height_map.base_T_map), points)
    of_company[:] = double_pick_features(scene, ground, labels, in_map)
    of_any_hand[:] = np.column_stack(
        [
            region,
            body,
            region[:, area] / (body[:, area] + 1e-9),
            load,
            load * body[:, lever],
            np.arccos(np.clip(-map_T_grasps[:, 2, 2], -1, 1)),
            in_bin[:, 2],
            np.minimum(room, _FAR),
            [(ground.noise, ground.cell, grasp.score) for grasp in grasps],
            [[grasp.method == source for source in _SOURCES] for grasp in grasps],
        ]
    )
    if isinstance(gripper, ParallelGripper):
        openings = np.clip([grasp.opening for grasp in grasps], 0, gripper.max_opening)
        sizes = gripper.finger_width, gripper.finger_thickness
        fingers, pairs = pinch_features(ground, grasp_T_map, openings, labels, *sizes)
        left = gripper.max_opening - pairs[:, OF_THE_PAIR.index("width")]
        of_fingers[:] = np.column_stack(
            [fingers.max(axis=1), fingers.min(axis=1), pairs, left, [sizes] * len(grasps)]
        )
    elif isinstance(gripper, VacuumGripper):
        of_a_cup[:, :-1] = seal_features(ground, map_T_grasps, labels, pad_of(gripper))
        of_a_cup[:, -1] = gripper.pad_diameter / 2
        levers = suction_torque_features(ground, labels, map_T_grasps[:, :3, 3], gripper)
        seen, share = (
            suction_network_features(scene, map_T_grasps[:, :3, 3], gripper),
            weight_share(part_mass, gripper),
        )
        footing = footings(ground, int(ground.labels.max()) + 1)[labels]
        faces = suction_surface_features(ground, map_T_grasps, labels, gripper)
        of_a_hold[:] = np.hstack(
            [
                faces,
                levers,
                weighed_features(levers, share),
                seen,
                seen_weighed(seen, share),
                footing[:, None],
            ]
        )
    return np.nan_to_num(features)


def describe_scale_free(
    scene: Scene, grasps: Sequence[Grasp], gripper: Gripper, on_map: Array | None = None
) -> Array:
    """float32 (grasps, SCALE_FREE). `on_map` is what `describe_on_map` gave, if it was asked."""
    features = np.zeros((len(grasps), len(SCALE_FREE)), np.float32)
    if not (grasps and scene.regions and scene.height_map and scene.bin):
        return features
    if isinstance(gripper, ParallelGripper):
        if (factor := enlargement(gripper)) != 1 or on_map is None:
            scaled = [scaled_grasp(grasp, factor) for grasp in grasps]
            hand = scaled_hand(gripper, factor)
            on_map = describe_on_map(scaled_scene(scene, factor), scaled, hand)
        features[:, : len(IN_HAND_UNITS)] = in_hand_units(on_map, factor)
    points = grasped_points(scene, grasps)
    labels = labels_at(scene, scene.labels, points)
    features[:, len(IN_HAND_UNITS) :] = confidence_features(scene, labels, points)
    return np.nan_to_num(features)


def in_hand_units(on_map: Array, factor: float) -> Array:
    """From rows of MAP_FEATURES that were measured on a scene so enlarged."""
    return np.column_stack([on_map[:, _PINCH_COLUMNS], np.full(len(on_map), factor)])


def _strength(gripper: Gripper) -> float:
    """In newtons."""
    if isinstance(gripper, VacuumGripper):
        return gripper.pull
    return gripper.force
