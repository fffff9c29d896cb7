"""Taking a wrist camera to the best of the planned views that the arm can reach."""

from collections.abc import Iterable
from dataclasses import dataclass

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose, invert
from bin_picking.outcomes import Code
from bin_picking.settings.cell import CellConfig
from bin_picking.tasks.protocols import CameraCarrier, WristCamera

_REFUSALS = (Code.OUT_OF_REACH, Code.GOAL_BLOCKED, Code.NO_PATH)  # The arm has not moved.


@dataclass(frozen=True, eq=False)
class Viewpoints:
    camera: WristCamera
    arm: CameraCarrier
    flange_T_camera: Pose
    looks: int  # The most that may follow the first.

    def move(self, first: bool) -> bool:
        return move_camera(self.arm, self.flange_T_camera, self.camera.views(first))


def viewpoints_for(
    config: CellConfig, recipe: str, camera: WristCamera, arm: CameraCarrier
) -> Viewpoints | None:
    """None for a recipe that always looks from home."""
    views, mount = config.recipe(recipe).views, config.camera.pose
    return Viewpoints(camera, arm, mount.matrix(), views.looks) if views and mount else None


def move_camera(arm: CameraCarrier, flange_T_camera: Pose, views: Iterable[Pose]) -> bool:
    """To the first of these that the arm can reach. False if there is none."""
    for base_T_camera in views:
        try:
            arm.move_flange_to(base_T_camera @ invert(flange_T_camera))
        except CellError as error:
            if error.code not in _REFUSALS:
                raise
        else:
            return True
    return False
