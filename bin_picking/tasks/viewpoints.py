"""Taking a wrist camera to the best of the planned views that the arm can reach."""

from collections.abc import Callable, Sequence

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Pose, invert
from bin_picking.io.cell_config import CellConfig
from bin_picking.tasks.protocols import CameraCarrier

_REFUSALS = ("out_of_reach", "goal_blocked", "no_path")  # The arm has not moved.


class Viewpoints:
    """`plan(first)` gives poses of the camera, best first. `looks` may follow the first."""

    def __init__(
        self,
        plan: Callable[[bool], Sequence[Pose]],
        arm: CameraCarrier,
        flange_T_camera: Pose,
        looks: int,
    ) -> None:
        self._plan, self._arm, self._camera_T_flange = plan, arm, invert(flange_T_camera)
        self.looks = looks

    def move(self, first: bool) -> bool:
        """False if the arm can reach none."""
        for base_T_camera in self._plan(first):
            try:
                self._arm.move_flange_to(base_T_camera @ self._camera_T_flange)
            except CellError as error:
                if error.code not in _REFUSALS:
                    raise
            else:
                return True
        return False


def viewpoints_for(
    config: CellConfig, recipe: str, plan: Callable[[bool], Sequence[Pose]], arm: CameraCarrier
) -> Viewpoints | None:
    """None for a recipe that always looks from home."""
    views, mount = config.recipe(recipe).views, config.camera.pose
    return Viewpoints(plan, arm, mount.matrix(), views.looks) if views and mount else None
