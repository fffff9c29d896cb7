"""The grasps that `grasp` lists: the best over all bins in view, spread over the parts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from bin_picking.grasping import methods
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grasped_region import grasped_points, labels_at
from bin_picking.grasping.grippers import Gripper
from bin_picking.grasping.pool import MOST_GRASPS
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.prediction.ranking import Ranker, distinct
from bin_picking.prediction.thresholds import is_promising
from bin_picking.settings.cell import Recipe

# Of several bins, the first of these that any has speaks for all. So `empty` needs every one.
_PRECEDENCE = (Status.OK, Status.NOTHING_PICKABLE, Status.NO_DATA, Status.EMPTY)


def best_grasps(
    scene: Scene,
    gripper: Gripper,
    method: str = "auto",
    top: int = 20,
    part_mass: float = 0.0,
    source: str = "",
) -> GraspSet:
    """In a cell's order, one at each place, and with those that a cell would not try.

    With a `source`, only that method of `auto`'s pool is asked.
    """
    free = methods.find_grasps(
        scene, gripper, source or method, MOST_GRASPS if method == "auto" else top
    )
    found = _ranker(gripper, method, part_mass).order(scene, None, free, None)
    is_pooled = any(grasp.probability is not None for grasp in found.grasps)
    return replace(
        found, grasps=tuple(distinct(found.grasps, gripper) if is_pooled else found.grasps)[:top]
    )


def warm_up(gripper: Gripper, method: str = "auto") -> None:
    """Load or compile the Numba code now, so that no real scan waits for it."""
    methods.warm_up(gripper, method)
    _ranker(gripper, method, 0.0)


@cache
def _ranker(gripper: Gripper, method: str, part_mass: float) -> Ranker:
    """Of a recipe with no bin and no place, which a ranker does not read."""
    return Ranker(Recipe.model_construct(method=method, part_mass=part_mass), gripper, logged=False)  # type: ignore[call-arg]


def list_grasps(
    scenes: Sequence[Scene],
    gripper: Gripper,
    method: str = "auto",
    top: int = 20,
    part_mass: float = 0.0,
) -> GraspSet:
    """Best first. No part has a second grasp while another's promising first is left out."""
    answers = [_turns_in(scene, gripper, method, top, part_mass) for scene in scenes]
    turns = [turn for _, some in answers for turn in some]
    turns.sort(key=lambda turn: (not is_promising(turn[1]), turn[0], -turn[1].score))
    grasps = sorted((grasp for _, grasp in turns[:top]), key=lambda grasp: -grasp.score)
    found = min((one for one, _ in answers), key=lambda one: _PRECEDENCE.index(one.status))
    return replace(found, grasps=tuple(grasps))


def _turns_in(
    scene: Scene, gripper: Gripper, method: str, top: int, part_mass: float
) -> tuple[GraspSet, list[tuple[int, Grasp]]]:
    """Each grasp with the number of better ones on its region.

    A method stops at the first regions that give good grasps, so it is asked again for the rest.
    """
    first = found = best_grasps(scene, gripper, method, MOST_GRASPS, part_mass)
    turns, counts = [], Counter[int]()
    while found.grasps:
        labels = labels_at(scene, scene.labels, grasped_points(scene, found.grasps)).tolist()
        for label, grasp in zip(labels, found.grasps, strict=True):
            turns.append((counts[label], grasp))
            counts[label] += 1
        rest = tuple(region for region in scene.regions if region.label not in counts)
        is_enough = (
            len(turns) >= top
            and 2 * len(counts) >= top
            and any(is_promising(one) for _, one in turns)
        )
        if is_enough or len(rest) in (0, len(scene.regions)):
            break
        scene = replace(scene, regions=rest)
        # The slower methods are for where nothing good is found, and not for filling a list.
        is_served = method == "auto" and gripper.symmetry and is_promising(first.grasps[0])
        source = "graspability" if is_served else ""
        found = best_grasps(scene, gripper, method, MOST_GRASPS, part_mass, source)
    return replace(first, note=scene.note or first.note), turns
