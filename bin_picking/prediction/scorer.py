"""`auto` with no cell around it: the pooled candidates, ranked by the shipped forest."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping import methods
from bin_picking.grasping.fitting.candidates import first_distinct
from bin_picking.grasping.grasp import LEVEL, Grasp, GraspSet
from bin_picking.grasping.grippers import Gripper, VacuumGripper
from bin_picking.grasping.pool import MOST_GRASPS
from bin_picking.grasping.suction.network.burdens import burden_chances
from bin_picking.io.resources import config_dir
from bin_picking.perception.scene.example import example_scene
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction.features.grasped_part import grasped_points
from bin_picking.prediction.features.height_map import OF_A_HAND
from bin_picking.prediction.features.suction_torque import weight_share
from bin_picking.prediction.features.vector import FEATURES, map_rows
from bin_picking.prediction.forest import Forest, load_forest

# A tilted hand passes by more that was never seen, and asks more of an arm. So it must promise
# clearly more than an upright one, and its probability is multiplied by this.
TILTED = {"parallel": 0.93, "vacuum": 0.97}
# No simulated bin is warped, so no forest has learned to doubt a surface that runs into the floor
# with no step. Its probability is multiplied by these, at these shares of its outline. A cup
# seals on the bin itself as well as on any part.
_SEAMLESS_SHARES = 0.05, 0.35, 0.6
_SEAMLESS_DISCOUNTS = {"parallel": (1.0, 0.7, 0.7), "vacuum": (1.0, 0.7, 0.1)}
# A thin sheet has little step either, but that step is all of its height.
_SHEET_FOOTINGS, _FOOTING = (0.7, 0.85), FEATURES.index("footing")
_BULGE_HEIGHTS, _HEIGHT = (0.01, 0.03), FEATURES.index("height")  # A bulge is seldom higher.
# Too few tries lift a second part for the main forest to know the risk well. A grasp that is sure
# to have company loses this share of its probability.
_IN_COMPANY = 0.5
_BURDENED = 0.3  # Likewise, one on a part that the network is sure has another on it.
# Trees know nothing past the weights that they met, so these shares of a cup's pull end all hope.
_HEAVY_SHARES, _WEIGHED = (0.45, 0.9), FEATURES.index("weighed")
_LEAN, _SEAMLESS = FEATURES.index("lean"), FEATURES.index("region_seamless")
_APART, _TURNED = 0.004, np.radians(21)


@cache
def shipped_forest(gripper: Gripper) -> Forest | None:
    """One for parallel hands of any size, and one for vacuum cups. Other hands have none."""
    if gripper.type not in OF_A_HAND:
        return None
    return load_forest(config_dir() / "forests" / f"{gripper.type}.npz", gripper)


@cache
def _company_forest(gripper: Gripper) -> Forest:
    """The chance that no second part is between the fingers, or lies over the first."""
    return load_forest(config_dir() / "forests" / "company.npz", gripper)


def guarded_chances(
    forest: Forest, scene: Scene, grasps: Sequence[Grasp], features: Array, gripper: Gripper
) -> Array:
    """The probabilities of `auto`: the forest's, less for fingers where company is likelier."""
    if gripper.type != "parallel" or not (grasps and scene.regions and scene.height_map):
        return guarded_probabilities(forest, features, gripper)
    company = _company_discounts(features, gripper)
    chances = _chances_if_alone(forest, features, gripper) * company
    points = transform_points(invert(scene.height_map.base_T_map), grasped_points(scene, grasps))
    wariness = company * (1 - _BURDENED * burden_chances(scene, points[:, :2]))
    # It chooses among the grasps, but leaves the chosen one as it is: to doubt that too would
    # cost more in pushes than it saves.
    chosen = np.argmax(chances * wariness)
    return np.asarray(chances * np.minimum(wariness / wariness[chosen], 1))


def guarded_probabilities(forest: Forest, features: Array, gripper: Gripper) -> Array:
    """For rows of FEATURES, and a hand that has a shipped forest."""
    chances = _chances_if_alone(forest, features, gripper)
    if gripper.type == "parallel":
        chances *= _company_discounts(features, gripper)
    return chances


def _chances_if_alone(forest: Forest, features: Array, gripper: Gripper) -> Array:
    discounts = np.where(features[:, _LEAN] > LEVEL, TILTED[gripper.type], 1.0)
    seamless = features[:, _SEAMLESS]
    if gripper.type == "vacuum":
        seamless = seamless * np.interp(features[:, _FOOTING], _SHEET_FOOTINGS, (1.0, 0.0))
        seamless *= np.interp(features[:, _HEIGHT], _BULGE_HEIGHTS, (1.0, 0.4))
    discounts *= np.interp(seamless, _SEAMLESS_SHARES, _SEAMLESS_DISCOUNTS[gripper.type])
    discounts *= np.interp(features[:, _WEIGHED], _HEAVY_SHARES, (1.0, 0.0))
    return np.asarray(forest.probabilities(features) * discounts)


def _company_discounts(features: Array, gripper: Gripper) -> Array:
    return np.asarray(1 - _IN_COMPANY * (1 - _company_forest(gripper).probabilities(features)))


def best_grasps(
    scene: Scene, gripper: Gripper, method: str = "auto", top: int = 20, part_mass: float = 0.0
) -> GraspSet:
    """As `methods.find_grasps`, but the score of `auto` is its probability, where it has one."""
    if method != "auto" or (forest := shipped_forest(gripper)) is None:
        return methods.find_grasps(scene, gripper, method, top)
    found = methods.find_grasps(scene, gripper, method, MOST_GRASPS)
    rows = map_rows(scene, found.grasps, gripper, part_mass)
    chances = guarded_chances(forest, scene, found.grasps, rows, gripper).tolist()
    ranked = [
        replace(found.grasps[index], score=chances[index], probability=chances[index])
        for index in np.argsort(np.negative(chances), kind="stable")
    ]
    note = f"{found.note} {mass_note(gripper, part_mass)}".strip()
    return replace(found, grasps=_distinct(ranked, gripper, top), note=note)


def mass_note(gripper: Gripper, part_mass: float) -> str:
    """Why no grasp has a chance, if the mass is the cause. It may have been given in grams."""
    if isinstance(gripper, VacuumGripper) and weight_share(part_mass, gripper) >= _HEAVY_SHARES[1]:
        return f"A part of {part_mass:g} kg is too heavy for a cup that pulls {gripper.pull:.1f} N."
    return ""


def warm_up(gripper: Gripper, method: str = "auto") -> None:
    """Load or compile the Numba code now, so that no real scan waits for it."""
    methods.warm_up(gripper, method)
    best_grasps(example_scene(), gripper, method)


def _distinct(grasps: Sequence[Grasp], gripper: Gripper, most: int) -> tuple[Grasp, ...]:
    """The methods often agree. Fingers are also told apart by how they close."""
    poses = np.array([grasp.base_T_grasp for grasp in grasps]).reshape(-1, 4, 4)
    axes, turned = poses[:, :3, 1], _TURNED if gripper.symmetry else np.pi
    kept = first_distinct(poses[:, :3, 3].copy(), axes.copy(), _APART, turned, most)
    return tuple(grasps[index] for index in kept)
