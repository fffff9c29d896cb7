"""What a task needs of a cell. The nodes provide it over ROS, the benchmark by direct calls.

A fault that should end the task is raised as a `CellError`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from bin_picking.geometry.poses import Pose
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.outcomes import Outcome
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene


@dataclass(frozen=True, eq=False)
class Choice:
    """The grasp to try next, and what it was chosen from."""

    scene: Scene
    found: GraspSet
    grasp: Grasp


@dataclass(frozen=True, eq=False)
class GuidedPick:
    """The hand goes straight from `base_T_above` to the grasp, grips, and goes straight back."""

    grasp: Grasp
    base_T_above: Pose
    left: int  # Further picks of the same scan.


class Camera(Protocol):
    def capture(self, further_look: bool = False) -> Scan:
        """A scan taken after this call began, and marked as asked."""


class WristCamera(Protocol):
    def views(self, first: bool) -> Sequence[Pose]:
        """Each base_T_camera, best first: for seeing the floor, or else the occluded cells."""


class CameraCarrier(Protocol):
    def move_flange_to(self, base_T_flange: Pose) -> None:
        """Raises "out_of_reach", "goal_blocked" or "no_path" without having moved."""


class Pusher(Protocol):
    def push(self, scene: Scene, push: Push) -> Outcome:
        """With any code but "ok" or "contact", the arm has refused and has not moved."""


class ContinuousArm(Protocol):
    def transfer(self, scene: Scene, grasp: Grasp, on_clear: Callable[[], None]) -> Outcome:
        """`pick` and `place` in one, ending where the part was let go.

        `on_clear` is called at most once, from any thread, and before this returns: when the arm
        has left the camera's view of the bin, and will stay out of it. From then on another thread
        may ask for `reachable`, which plans from where the arm will end.
        """


class GraspSource(Protocol):
    def find(self, scan: Scan) -> tuple[Scene, GraspSet]: ...


class Perception(Camera, WristCamera, GraspSource, Protocol):
    """All that a cell sees for one recipe."""

    poses: list[PartPose] | None  # Of the latest `find`; None if its recipe has no CAD model.


class Arm(Protocol):
    def go_home(self) -> None:
        """Move to where the camera sees the bin."""

    def is_holding(self) -> bool: ...

    def reachable(self, scene: Scene, grasps: Sequence[Grasp]) -> list[str]:
        """Plan whole picks in order, without moving, until one works.

        Gives a code for each grasp tried. The last is "ok" if one worked; the others say why not.
        It may give up early on a fault that all the grasps share.
        """

    def pick(self, scene: Scene, grasp: Grasp) -> Outcome:
        """Approach, grip, retreat and confirm the grip.

        "grip_empty" if nothing is held; "hand_full", without moving, if a part was held already.
        "wrong_grip" if it did not hold one part as planned, and has put back what it held.
        "contact", as from any job, if it met something. It may then still hold a part.
        """

    def place(self) -> Outcome:
        """Carry the held part to where its recipe wants it, and let go.

        "dropped" if it was lost on the way; "set_aside" if it could not go to its target; and
        "target_occupied", without moving, while that is not known to be free.
        """
