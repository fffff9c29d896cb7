"""A task's entries in the pick log, and the draw of the policy that chooses each pick."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.grasping.drawing import draw_grasps
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.outcomes import Code, Outcome
from bin_picking.perception.scene.scene import Scene
from bin_picking.pick_log.writer import PickLog
from bin_picking.settings.cell import CellConfig
from bin_picking.tasks.protocols import Choice

_PICTURE_SIDE = 360  # Pixels about the grasp.


class Journal:
    """For one run of one recipe. A write that the log refuses raises its `CellError`.

    `open_log` gives the same log each time; it is a call, since a full disk can fail that too.
    With two tools, `origin` gives a grasp's recipe and set, which are then logged as its policy's.

    `policy` names the recipe under which the next scans are to be judged. It is drawn once for
    each attempt, as soon as the one before has begun and so before any scan for it: what a scan
    shows cannot bias an A/B run.
    """

    def __init__(
        self,
        open_log: Callable[[], PickLog],
        config: CellConfig,
        recipe: str,
        gripper: Gripper,
        rng: Generator | None = None,
        origin: Callable[[Grasp], tuple[str, GraspSet]] | None = None,
    ) -> None:
        self._open_log, self._name, self._gripper = open_log, recipe, gripper
        self._recipe = config.recipe(recipe)
        self._policies = [recipe, *filter(None, [self._recipe.against])]
        self._config, self._origin = config, origin
        self.chosen_by = ""  # The policy of the attempt that was begun last.
        self._rng = rng or np.random.default_rng()
        self._open: tuple[int, Choice] | None = None
        self._unwritten: Callable[[], None] | None = None
        self.policy = self._draw()

    @property
    def has_unwritten(self) -> bool:
        return self._unwritten is not None

    def begin(self, choice: Choice) -> None:
        """Once this returns the attempt is on the disk, with its outcome unknown."""
        self.catch_up()
        policy, found = self._origin(choice.grasp) if self._origin else (self.policy, choice.found)
        gripper = self._config.recipe(policy).gripper
        row = self._open_log().begin(
            recipe=self._name,
            policy=policy,
            part=self._recipe.part or "",
            gripper=gripper,
            scan_id=choice.scene.scan.id,
            grasp=choice.grasp,
            feature_set=found.feature_set,
            against=self._recipe.against,
        )
        if self._origin:
            self._gripper = load_gripper(gripper)
        self.chosen_by = policy
        self._open, self.policy = (row, choice), self._draw()

    def finish(self, outcome: Outcome, seconds: dict[str, float]) -> None:
        """If the log refuses it, the outcome is kept for `catch_up`."""
        if self._open is None:
            return
        (row, choice), self._open = self._open, None
        picture = None if outcome.code == Code.OK else self._picture(choice)
        self._unwritten = partial(
            self._open_log().finish, row, outcome.code, outcome.message, seconds, picture
        )
        self.catch_up()

    def note_push(self, scene: Scene, push: Push, outcome: Outcome, chance: float | None) -> None:
        """`chance` is that of the grasp that the push was preferred to, if there was one."""
        self.catch_up()
        start, scan = push.base_T_start[:3, 3], scene.scan.id
        self._unwritten = partial(
            self._open_log().add_push, self._name, scan, start, push.shift, outcome.code, chance
        )
        self.catch_up()

    def catch_up(self) -> None:
        if self._unwritten:
            self._unwritten()
            self._unwritten = None

    def _draw(self) -> str:
        return self._policies[self._rng.integers(len(self._policies))]

    def _picture(self, choice: Choice) -> bytes:
        drawn = draw_grasps(choice.scene.scan, [choice.grasp], self._gripper)
        side = max(_PICTURE_SIDE, len(drawn) // 2)
        left, top = np.clip(np.subtract(choice.grasp.pixel, side // 2), 0, None)
        return cv2.imencode(".png", drawn[top : top + side, left : left + side])[1].tobytes()
