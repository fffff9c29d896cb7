"""When to push instead of picking, and how often."""

from dataclasses import dataclass, field

from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.grasping.pushes import Push, find_pushes
from bin_picking.io.cell_config import CellConfig
from bin_picking.perception.scene import Scene
from bin_picking.tasks.protocols import Pusher


@dataclass(eq=False)
class Pushing:
    """At most `most` pushes are made between one successful pick and the next."""

    arm: Pusher
    gripper: Gripper
    most: int
    total: int = 0
    _since_success: list[Push] = field(default_factory=list)

    @property
    def is_spent(self) -> bool:
        return len(self._since_success) >= self.most

    def push(self, scene: Scene) -> Push | None:
        """The best new push that the arm accepts. None, with nothing moved, if there is none."""
        for push in find_pushes(scene, self.gripper):
            is_new = not any(map(push.repeats, self._since_success))
            if is_new and self.arm.push(scene, push).code == "ok":
                self._since_success.append(push)
                self.total += 1
                return push
        return None

    def note_success(self) -> None:
        self._since_success.clear()


def pushing_for(config: CellConfig, recipe: str, arm: Pusher) -> Pushing | None:
    """None for a recipe that does not allow pushes."""
    settings = config.recipe(recipe)
    if not settings.pushes:
        return None
    return Pushing(arm, load_gripper(settings.gripper), settings.pushes)
