"""Pushing instead of picking, where that pays; and when a cup had better stop.

A cup's doubted grasps fail in clusters: what jams one part, or is too thin to seal on, is the same
all over the bin. So a few such misses say more than the probability of the next grasp does.
"""

from dataclasses import dataclass, field

from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper
from bin_picking.grasping.pushing.pushes import Push, find_pushes
from bin_picking.outcomes import Code, Outcome
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction.thresholds import CUP_DOUBTED, is_below
from bin_picking.tasks.protocols import Pusher
from bin_picking.tasks.recovery.remedies import Remedy, pushing

_HOLDS_FOR_A_MISS = 8  # So many doubted grasps of a cup that hold earn it another miss.


@dataclass(eq=False)
class PushRule:
    """For one run. The settings are a recipe's `pushes`, `drags`, `rakes` and `cup_misses`."""

    arm: Pusher | None = None
    gripper: Gripper | None = None
    most: int = 0  # Between one successful pick and the next.
    may_drag: bool = False
    may_rake: bool = False
    cup_misses: int | None = None
    total: int = 0
    _since_success: list[Push] = field(default_factory=list)
    remedy: Remedy = field(default_factory=pushing)
    _missed: int = 0  # Of the cup's doubted grasps.
    _held: int = 0

    @property
    def is_spent(self) -> bool:
        return len(self._since_success) >= self.most

    def needs_push(self, grasp: Grasp) -> bool:
        """Whether the pile should be changed before this is tried."""
        if self.gives_up_on(grasp):
            return True
        if not self.most or grasp.probability is None:
            return False
        return self.remedy.saving(grasp.probability) > 0

    def gives_up_on(self, grasp: Grasp) -> bool:
        allowed = (self.cup_misses or 0) + self._held // _HOLDS_FOR_A_MISS
        return self._is_doubted(grasp) and self._missed >= allowed

    def push(self, scene: Scene) -> tuple[Push, Outcome] | None:
        """The best new push that the arm accepts. None, with nothing moved, if there is none."""
        assert self.arm and self.gripper
        found = find_pushes(scene, self.gripper, may_drag=self.may_drag, may_rake=self.may_rake)
        for push in found:
            if any(map(push.repeats, self._since_success)):
                continue
            if (outcome := self.arm.push(scene, push)).code in (Code.OK, Code.CONTACT):
                self._since_success.append(push)
                self.total += 1
                return push, outcome
        return None

    def forget(self) -> None:
        """The pile has changed, so any push may be made again."""
        self._since_success.clear()

    def note(self, grasp: Grasp, succeeded: bool) -> None:
        if succeeded:
            self._held += self._is_doubted(grasp)
            self.forget()
        else:
            self._missed += self._is_doubted(grasp)

    def _is_doubted(self, grasp: Grasp) -> bool:
        return self.cup_misses is not None and grasp.is_of_a_pad and is_below(grasp, CUP_DOUBTED)
