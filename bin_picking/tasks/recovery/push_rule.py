"""When to push instead of picking, and when a cup had better stop.

A cup's doubted grasps fail in clusters: what jams one part, or is too thin to seal on, is the same
all over the bin. So a few such misses say more than the probability of the next grasp does.
"""

from dataclasses import dataclass, field

from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper
from bin_picking.grasping.pushing.pushes import Push, find_pushes
from bin_picking.outcomes import Code
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction import thresholds
from bin_picking.prediction.thresholds import is_below, is_promising
from bin_picking.tasks.protocols import Pusher
from bin_picking.tasks.recovery.failed_spots import PAD_RADIUS, distance

_FEW = 2  # Pushes, at most, before a grasp that is likelier than not.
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
    _worth_a_push: float = thresholds.WORTH_A_PUSH
    _missed: int = 0  # Of the cup's doubted grasps.
    _held: int = 0
    _held_in_a_row: int = 0
    _last_miss: Grasp | None = None

    @property
    def is_spent(self) -> bool:
        return len(self._since_success) >= self.most

    def needs_push(self, grasp: Grasp) -> bool:
        """Whether the pile should be changed before this is tried."""
        if not self.most:
            return self.gives_up_on(grasp)
        is_early = len(self._since_success) < _FEW
        cup_limit = thresholds.CUP_WORTH_A_PUSH if is_early else thresholds.CUP_DOUBTED
        return (
            not is_promising(grasp)
            or (is_early and not self.is_spent and is_below(grasp, self._worth_a_push))
            or self._cup_is_below(grasp, cup_limit - thresholds.CUP_EASING * self._held_in_a_row)
        )

    def gives_up_on(self, grasp: Grasp) -> bool:
        allowed = (self.cup_misses or 0) + self._held // _HOLDS_FOR_A_MISS
        return self._cup_is_below(grasp, thresholds.CUP_DOUBTED) and self._missed >= allowed

    def push(self, scene: Scene) -> Push | None:
        """The best new push that the arm accepts. None, with nothing moved, if there is none."""
        assert self.arm and self.gripper
        found = find_pushes(scene, self.gripper, may_drag=self.may_drag, may_rake=self.may_rake)
        for push in found:
            is_new = not any(map(push.repeats, self._since_success))
            if is_new and self.arm.push(scene, push).code in (Code.OK, Code.CONTACT):
                self._since_success.append(push)
                self.total += 1
                return push
        return None

    def forget(self) -> None:
        """The pile has changed, so any push may be made again."""
        self._since_success.clear()

    def note(self, grasp: Grasp, succeeded: bool) -> None:
        """Where every grasp is doubted and yet holds, pushing first would only waste time."""
        is_doubted = self._cup_is_below(grasp, thresholds.CUP_DOUBTED)
        if not succeeded:
            self._missed += is_doubted
            self._held_in_a_row, self._last_miss = 0, grasp
            self._worth_a_push = thresholds.WORTH_A_PUSH
            return
        self._held += is_doubted
        self._held_in_a_row += is_doubted
        self._last_miss = None
        self.forget()
        if grasp.probability is not None and is_below(grasp, self._worth_a_push):
            self._worth_a_push = grasp.probability - thresholds.PUSH_EASING

    def _cup_is_below(self, grasp: Grasp, limit: float) -> bool:
        if self._last_miss and distance(self._last_miss, grasp) < PAD_RADIUS:
            limit /= thresholds.CUP_RETRY
        return self.cup_misses is not None and grasp.is_of_a_pad and is_below(grasp, limit)
