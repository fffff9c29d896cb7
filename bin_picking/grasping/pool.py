"""The candidates of `auto`: those of every method that fits the hand."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from bin_picking.grasping.fitting.wall_tilt import find_wall_tilted_grasps
from bin_picking.grasping.grasp import Grasp, GraspSet, is_upright
from bin_picking.grasping.graspability.method import find_graspability_grasps
from bin_picking.grasping.grasped_region import regions_of
from bin_picking.grasping.grippers import Gripper, ParallelGripper, VacuumGripper
from bin_picking.grasping.planar.method import find_planar_grasps
from bin_picking.grasping.silhouette.method import find_silhouette_grasps
from bin_picking.grasping.suction.cylinder_centring import centred_on_cylinders
from bin_picking.grasping.suction.network.estimates import whole_estimates
from bin_picking.grasping.suction.seals import find_seals, seals_at
from bin_picking.perception.scene.scene import Scene, Status

MOST_GRASPS = 60
# The slower methods are asked in turn, each only while no upright grasp has reached its score.
_PLANAR_UNDER, _LEANING_UNDER, _SILHOUETTE_UNDER = 0.4, 0.15, 0.05
_MOST_TRACED = 30  # Regions. Tracing more silhouettes takes longer than all else together.
_OUTCLASSED = 0.03  # A grasp with a smaller share of the best upright score is dropped.

_Source = tuple[str, float, Callable[[], Sequence[Grasp]]]


def pooled_grasps(
    scene: Scene, gripper: Gripper, top: int = MOST_GRASPS, without: Collection[str] = ()
) -> GraspSet:
    """One method's after another's, as their scores hardly compare. `without` is for ablation.

    On a further look every method is asked, and the pool is spread over the parts.
    """
    found, is_wide = GraspSet(scene.scan.id, Status.NOTHING_PICKABLE), scene.scan.further_look
    if "graspability" not in without:
        most = top if is_wide else {"parallel": 24, "vacuum": 10}.get(gripper.type, top)
        found = find_graspability_grasps(scene, gripper, most)
    grasps = list(found.grasps)
    for name, bar, search in _sources(scene, gripper):
        is_wanted = is_wide or (_best_upright(grasps, scene) < bar and len(grasps) < top)
        if is_wanted and name not in without:
            grasps += [g for g in search() if "tilts" not in without or is_upright(g, scene)]
    if is_wide:
        grasps = _in_turns(scene, grasps)
    else:
        least = _OUTCLASSED * _best_upright(grasps, scene)
        grasps = [grasp for grasp in grasps if grasp.score >= least]
    if isinstance(gripper, VacuumGripper) and "ridges" not in without:
        grasps = centred_on_cylinders(scene, gripper, grasps)
    status = Status.OK if grasps else Status.NOTHING_PICKABLE
    return replace(found, status=status, grasps=tuple(grasps[:top]))


def warm_up_sources(scene: Scene, gripper: Gripper) -> None:
    """An easy scene would never reach the later ones."""
    for _, _, search in _sources(scene, gripper):
        search()


def _sources(scene: Scene, gripper: Gripper) -> list[_Source]:
    if isinstance(gripper, VacuumGripper):
        return [
            ("seals", np.inf, lambda: find_seals(scene, gripper)[:32]),
            ("holds", np.inf, lambda: _easiest_holds(scene, gripper)),
        ]
    if not isinstance(gripper, ParallelGripper):
        return []
    traced_under = _SILHOUETTE_UNDER if len(scene.regions) <= _MOST_TRACED else 1e-3
    return [
        ("planar", _PLANAR_UNDER, lambda: find_planar_grasps(scene, gripper, 16).grasps),
        ("silhouette", traced_under, lambda: find_silhouette_grasps(scene, gripper, 12).grasps),
        ("tilts", _LEANING_UNDER, lambda: find_wall_tilted_grasps(scene, gripper)),
    ]


def _in_turns(scene: Scene, grasps: list[Grasp]) -> list[Grasp]:
    """The best upright and the best leaning grasp of each region, then the second best."""
    if not grasps:
        return grasps
    grasps = sorted(grasps, key=lambda grasp: -grasp.score)
    labels = regions_of(scene, grasps).tolist()
    counters: dict[tuple[int, bool], Iterator[int]] = defaultdict(count)
    turns = {
        g: next(counters[at, is_upright(g, scene)]) for g, at in zip(grasps, labels, strict=True)
    }
    return sorted(grasps, key=turns.__getitem__)


def _easiest_holds(scene: Scene, cup: VacuumGripper) -> list[Grasp]:
    estimates = whole_estimates(scene, cup)
    return seals_at(scene, cup, estimates.easiest(8)) if estimates else []


def _best_upright(grasps: Sequence[Grasp], scene: Scene) -> float:
    return max((grasp.score for grasp in grasps if is_upright(grasp, scene)), default=0.0)
