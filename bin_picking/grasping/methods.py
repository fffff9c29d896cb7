"""Every grasp method behind one call."""

from collections.abc import Callable
from dataclasses import replace

from bin_picking.errors import InputError
from bin_picking.grasping.grasp import GraspSet
from bin_picking.grasping.graspability.method import find_graspability_grasps
from bin_picking.grasping.grippers import Gripper, ParallelGripper
from bin_picking.grasping.hand_units import (
    scaled_grasp,
    scaled_hand,
    scaled_scene,
    search_enlargement,
)
from bin_picking.grasping.planar.method import find_planar_grasps
from bin_picking.grasping.pool import pooled_grasps, warm_up_sources
from bin_picking.grasping.silhouette.method import find_silhouette_grasps
from bin_picking.perception.scene.example import example_scene
from bin_picking.perception.scene.scene import Scene, Status

METHODS: dict[str, Callable[[Scene, Gripper, int], GraspSet]] = {
    "auto": pooled_grasps,  # Unranked: `prediction/ranking.py` puts them in order.
    "graspability": find_graspability_grasps,
    "silhouette": find_silhouette_grasps,
    "planar": find_planar_grasps,
}
_TWO_FINGERS_ONLY = ("silhouette", "planar")


def check_method(method: str, gripper: Gripper) -> None:
    """Refuse a method that does not exist, or that cannot serve this hand."""
    if method not in METHODS:
        raise InputError(f"no grasp method {method!r}; the methods are {', '.join(METHODS)}")
    if method in _TWO_FINGERS_ONLY and not isinstance(gripper, ParallelGripper):
        raise InputError(
            f"the {method} method needs a gripper of type parallel, not {gripper.type}; "
            "the method auto serves every hand"
        )


def find_grasps(scene: Scene, gripper: Gripper, method: str = "auto", top: int = 20) -> GraspSet:
    """Up to `top` grasps, best first, or the reason why there is none."""
    check_method(method, gripper)
    if scene.status is not Status.OK:
        return GraspSet(scene.scan.id, scene.status)
    factor = search_enlargement(gripper)
    found = METHODS[method](scaled_scene(scene, factor), scaled_hand(gripper, factor), top)
    return replace(found, grasps=tuple(scaled_grasp(one, 1 / factor) for one in found.grasps))


def warm_up(gripper: Gripper, method: str = "auto") -> None:
    """Load or compile one method's Numba code now, so that no real scan waits for it."""
    scene = example_scene()
    find_grasps(scene, gripper, method)
    if method == "auto":
        warm_up_sources(scene, scaled_hand(gripper, search_enlargement(gripper)))
