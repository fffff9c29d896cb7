"""A node of perception: it answers each scene once the other stages that it needs have."""

import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, TypeVar

import bin_picking.msg as msg
from bin_picking.errors import InputError
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.ros.convert.messages import scene_from_msg
from bin_picking.ros.runtime import diagnostics, qos
from bin_picking.ros.runtime.node import CellNode
from bin_picking.settings.cell import CellConfig, Recipe

_KEPT = 3  # Messages of each topic, for scans that follow each other closely.


T = TypeVar("T")


def for_each_recipe(cell: CellConfig, make: Callable[[Recipe, Gripper], T]) -> dict[str, T]:
    """Made at the start, so that a bad file ends the node before the arm can move."""
    made = {}
    for name, recipe in cell.all_recipes().items():
        try:
            made[name] = make(recipe, load_gripper(recipe.gripper))
        except InputError as error:
            raise InputError(f"recipe {name!r}: {error}") from None
    return made


class StageNode(CellNode):
    """A subclass calls `listen`, and then makes its publisher, by which it is known to be up."""

    def load(self) -> None:
        """Prepare for each recipe. It is called again whenever they change."""

    def needs(self, recipe: str) -> Collection[str] | None:
        """The topics to wait for besides `scene`; None if this recipe has no use for the stage."""
        return ()

    def prepare(self, scene: Scene, scan: msg.Scan) -> None:
        """Work on a new scene that can be done while the other stages are still at theirs."""

    def answer(self, scene: Scene, scan: msg.Scan, inputs: Mapping[str, Any]) -> tuple[Status, str]:
        """Publish the stage's result, and give its status with a note."""
        raise NotImplementedError

    def listen(self, **topics: type) -> None:
        self._health: diagnostics.Health = (diagnostics.OK, "Ready.", {})
        self._waiting: deque[msg.Scene] = deque(maxlen=_KEPT)
        self._heard: dict[str, deque[Any]] = {topic: deque(maxlen=_KEPT) for topic in topics}
        self._unheard = {"scene": msg.Scene, **topics}
        self.take_recipes(self.cell)
        diagnostics.report_health(self, lambda: self._health)

    def take_recipes(self, old: CellConfig) -> None:
        self.load()
        # Even an idle subscriber costs a copy of each scene.
        if any(self.needs(recipe) is not None for recipe in self.cell.all_recipes()):
            topics, self._unheard = self._unheard, {}
            for topic, kind in topics.items():
                kept = self._heard.get(topic, self._waiting)
                self.create_subscription(kind, topic, partial(self._hear, kept), qos.LATCHED)

    def _hear(self, kept: deque[Any], message: Any) -> None:
        kept.append(message)
        scenes = list(self._waiting)
        self._waiting.clear()
        self._waiting.extend(scene for scene in scenes if not self._settle(scene, scene is message))

    def _settle(self, scene: msg.Scene, is_new: bool) -> bool:
        """False while an input is still to come."""
        scan, began = scene.scan, time.perf_counter()
        try:
            if (needed := self.needs(self.cell.recipe_name(scan.recipe))) is None:
                return True
            inputs = {t: m for t in needed for m in self._heard[t] if m.scan_id == scan.id}
            if len(inputs) < len(needed):
                if is_new:
                    self.prepare(scene_from_msg(scene), scan)
                return False
            status, note = self.answer(scene_from_msg(scene), scan, inputs)
        except InputError as error:
            self._health = diagnostics.stage_failed(self, scan.id, error)
        else:
            self._health = diagnostics.stage_done(scan.id, status, began, note)
        return True
