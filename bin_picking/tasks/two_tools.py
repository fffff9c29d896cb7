"""With fingers and a pad on one flange: the likelier of the two for each pick."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Protocol

from bin_picking.errors import CellError
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.outcomes import Code, Outcome
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.prediction.thresholds import sorting_probability
from bin_picking.tasks.protocols import Arm, Pusher

Finder = Callable[[Scan], tuple[Scene, GraspSet]]


class ToolArm(Arm, Pusher, Protocol):
    def use_recipe(self, name: str) -> None:
        """Work with this recipe's hand. Raises "hand_full" while the other one holds a part."""


class TwoTools:
    """A task's `GraspSource` and `Arm`. Each tool is a recipe, and the task's own comes first."""

    def __init__(self, finders: Mapping[str, Finder], arm: ToolArm) -> None:
        self._finders, self._arm, self._use = finders, arm, arm.use_recipe
        self._own = next(iter(finders))
        self._origins: dict[Grasp, tuple[str, GraspSet]] = {}

    def origin(self, grasp: Grasp) -> tuple[str, GraspSet]:
        """The recipe and the set that one of the latest grasps came from."""
        return self._origins[grasp]

    def find(self, scan: Scan) -> tuple[Scene, GraspSet]:
        """By probability, since scores do not compare between hands."""
        answers = {name: find(scan) for name, find in self._finders.items()}
        self._origins = {
            grasp: (name, found) for name, (_, found) in answers.items() for grasp in found.grasps
        }
        scene, own = answers[self._own]
        pooled = sorted(self._origins, key=sorting_probability, reverse=True)
        return scene, replace(own, status=Status.OK, grasps=tuple(pooled)) if pooled else own

    def reachable(self, scene: Scene, grasps: Sequence[Grasp]) -> list[str]:
        codes: list[str] = []
        for name, run in groupby(grasps, lambda grasp: self.origin(grasp)[0]):
            self._use(name)
            answers = self._arm.reachable(scene, offered := list(run))
            if answers[-1:] == [Code.OK]:
                return codes + answers
            codes += answers + answers[-1:] * (len(offered) - len(answers))  # If it gave up early.
        return codes

    def pick(self, scene: Scene, grasp: Grasp) -> Outcome:
        self._use(self.origin(grasp)[0])
        return self._arm.pick(scene, grasp)

    def place(self) -> Outcome:
        return self._arm.place()

    def push(self, scene: Scene, push: Push) -> Outcome:
        self._use(self._own)
        return self._arm.push(scene, push)

    def go_home(self) -> None:
        self._arm.go_home()

    def is_holding(self) -> bool:
        """Asks each hand, since a stopped run may have left a part in either."""
        for name in self._finders:
            try:
                self._use(name)
                if self._arm.is_holding():
                    return True
            except CellError as error:
                if error.code != Code.HAND_FULL:
                    raise
        return False
