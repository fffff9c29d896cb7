"""When to push instead of picking, and how often."""

from dataclasses import dataclass, field

from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.grasping.pushing.pushes import Push, find_pushes
from bin_picking.perception.scene.scene import Scene
from bin_picking.settings.cell import CellConfig
from bin_picking.tasks.protocols import Pusher

SURE = 0.8  # A grasp that is less likely is worth a push or two first.
_FOR_A_FAIR_CHANCE = 2  # Pushes, at most, before a grasp that is likelier than not.
_AS_LIKELY = 0.05


@dataclass(eq=False)
class Pushing:
    """At most `most` pushes are made between one successful pick and the next."""

    arm: Pusher
    gripper: Gripper
    most: int
    total: int = 0
    may_drag: bool = False
    may_rake: bool = False
    _since_success: list[Push] = field(default_factory=list)
    _sure: float = SURE

    @property
    def in_a_row(self) -> int:
        return len(self._since_success)

    @property
    def is_spent(self) -> bool:
        return self.in_a_row >= self.most

    def doubts(self, grasp: Grasp) -> bool:
        """Whether the pile should be changed before this is tried."""
        if grasp.probability is None or not grasp.is_promising:
            return not grasp.is_promising
        is_early = self.in_a_row < min(self.most, _FOR_A_FAIR_CHANCE)
        return is_early and grasp.probability < self._sure

    def push(self, scene: Scene) -> Push | None:
        """The best new push that the arm accepts. None, with nothing moved, if there is none."""
        for push in find_pushes(
            scene, self.gripper, may_drag=self.may_drag, may_rake=self.may_rake
        ):
            is_new = not any(map(push.repeats, self._since_success))
            if is_new and self.arm.push(scene, push).code == "ok":
                self._since_success.append(push)
                self.total += 1
                return push
        return None

    def note(self, grasp: Grasp, succeeded: bool) -> None:
        """Where every grasp is doubted and yet holds, pushing first would only waste time."""
        if not succeeded:
            self._sure = SURE
            return
        self._since_success.clear()
        if grasp.probability is not None and grasp.probability < self._sure:
            self._sure = grasp.probability - _AS_LIKELY


def pushing_for(config: CellConfig, recipe: str, arm: Pusher) -> Pushing | None:
    """None for a recipe that does not allow pushes."""
    settings = config.recipe(recipe)
    if not settings.pushes:
        return None
    gripper = load_gripper(settings.gripper)
    return Pushing(arm, gripper, settings.pushes, may_drag=settings.drags, may_rake=settings.rakes)
