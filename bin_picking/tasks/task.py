"""What emptying a bin works with, and the one place where that is made from a recipe."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from bin_picking.grasping.grippers import load_gripper
from bin_picking.motion.planning.aim import Aim
from bin_picking.pick_log.writer import PickLog
from bin_picking.settings.cell import AT_TABLE, CellConfig
from bin_picking.tasks.journal import Journal
from bin_picking.tasks.loading import Loader
from bin_picking.tasks.lookahead import Lookahead, Worker
from bin_picking.tasks.protocols import (
    Arm,
    Camera,
    CameraCarrier,
    ContinuousArm,
    GraspSource,
    Perception,
)
from bin_picking.tasks.recovery.height_offset import HeightOffset
from bin_picking.tasks.recovery.part_check import PartCheck
from bin_picking.tasks.recovery.push_rule import PushRule
from bin_picking.tasks.tray import Tray
from bin_picking.tasks.two_tools import ToolArm, TwoTools
from bin_picking.tasks.viewpoints import Viewpoints, viewpoints_for


@dataclass(frozen=True, eq=False)
class Task:
    """For one run."""

    camera: Camera
    grasp_source: GraspSource
    arm: Arm
    journal: Journal | None = None
    views: Viewpoints | None = None
    push_rule: PushRule = field(default_factory=PushRule)
    lookahead: Lookahead | None = None  # Chooses each pick while the last part is carried.
    part_check: PartCheck | None = None
    is_target_free: Callable[[], bool] = lambda: True
    height_offset: HeightOffset = field(default_factory=lambda: HeightOffset(0.0))
    sleep: Callable[[float], None] | None = None  # With it, a pad waits for a rolling part.
    loader: Loader = field(default_factory=Loader)
    has_target: bool = False  # If so, a grasp that carries no pose only sets its part aside.
    table: "Task | None" = None  # For picking from the regrasp table.
    use_table: Callable[[bool], None] = lambda at_table: None  # Switches the arm's recipe.


class CellArm(ToolArm, CameraCarrier, ContinuousArm, Protocol):
    def is_target_free(self) -> bool:
        """Of the recipe whose part is in the hand."""

    def aim_at(self, aim: Aim) -> None: ...


def task_for(
    config: CellConfig,
    name: str,
    perception_for: Callable[[Callable[[], str]], Perception],
    arm: CellArm,
    worker: Worker,
    sleep: Callable[[float], None],
    open_log: Callable[[], PickLog] | None = None,
    loader: Loader | None = None,
) -> Task:
    """The recipe `name` as written. `perception_for` is told how to ask for each scan's recipe."""
    recipe, journal, tools = config.recipe(name), None, None
    gripper = load_gripper(recipe.gripper)
    perception = perception_for(lambda: journal.policy if journal else name)
    if other := recipe.other_tool:
        # A scan is answered under one recipe, so the second tool gets a scan of its own.
        second = perception_for(lambda: other)
        tools = TwoTools(
            {name: perception.find, other: lambda _: second.find(second.capture())}, arm
        )
    if open_log:
        origin = tools.origin if tools else None
        journal = Journal(open_log, config, name, gripper, origin=origin)
    loader = loader or Loader(Tray(recipe.cad) if recipe.cad and recipe.cad.tray else None)
    loader.aim_at = arm.aim_at
    table = None
    if recipe.regrasp:
        eyes = perception_for(lambda: name + AT_TABLE)
        views = viewpoints_for(config, name + AT_TABLE, eyes, arm)
        table = Task(
            eyes, eyes, arm, views=views, part_check=PartCheck(eyes, math.inf), has_target=True
        )
    return Task(
        perception,
        tools or perception,
        tools or arm,
        journal,
        viewpoints_for(config, name, perception, arm),
        PushRule(
            tools or arm, gripper, recipe.pushes, recipe.drags, recipe.rakes, recipe.cup_misses
        ),
        Lookahead(arm, worker) if config.is_continuous and loader.is_plain and not table else None,
        PartCheck(perception) if recipe.cad else None,
        arm.is_target_free,
        HeightOffset(recipe.deepen),
        sleep,
        loader,
        has_target=bool(recipe.cad and recipe.cad.target),
        table=table,
        use_table=lambda at_table: arm.use_recipe(name + AT_TABLE * at_table),
    )
