"""The grasps that a recipe's method finds without a model of the part."""

from bin_picking.grasping import methods
from bin_picking.grasping.grasp import GraspSet
from bin_picking.grasping.grippers import Gripper
from bin_picking.grasping.pool import MOST_GRASPS
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.settings.cell import Recipe


class ModelFreeFinder:
    """It is warm once made, and refuses then a method that is unknown or does not suit the hand."""

    def __init__(self, recipe: Recipe, gripper: Gripper) -> None:
        self._gripper = gripper
        self._method = None if recipe.method == "cad" else recipe.method
        if self._method is not None:
            methods.warm_up(gripper, self._method)

    def find(self, scene: Scene) -> GraspSet:
        if self._method == "auto":  # All of them, for the forest to choose from.
            return methods.find_grasps(scene, self._gripper, self._method, MOST_GRASPS)
        if self._method is not None:
            return methods.find_grasps(scene, self._gripper, self._method)
        status = Status.NOTHING_PICKABLE if scene.status is Status.OK else scene.status
        return GraspSet(scene.scan.id, status)
