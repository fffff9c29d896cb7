"""One run of a task, and the words in which the status tells of it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import bin_picking.msg as msg
from bin_picking.tasks.control import Control
from bin_picking.tasks.loading import Loader

DISK_FULL = "the pick log's disk is full: make room, then resume"
TARGET_OCCUPIED = "waiting for the target to be free"
OBSTRUCTED = "something that is no part is in the bin: clear it, then resume"
ACTIVITIES = {
    "home": "moving home",
    "capture": "scanning",
    "find": "finding grasps",
    "plan": "planning",
    "pick": "picking",
    "place": "placing",
    "wait": "choosing the next pick",
    "push": "pushing a part free",
    "look": "moving to look again",
    "paused": "waiting to resume",
    "target_occupied": TARGET_OCCUPIED,
    "obstructed": OBSTRUCTED,
    "disk_full": DISK_FULL,
}


@dataclass(eq=False)
class Job:
    recipe: str
    max_attempts: int  # 0 for no limit.
    dry_run: bool
    loader: Loader
    control: Control = field(default_factory=Control)
    on_status: Callable[[msg.CellStatus], None] = lambda status: None
    cancelled: bool = False
    began: float = field(default_factory=time.time)

    def state(self, activity: str) -> str:
        states = msg.CellStatus
        if self.control.stopped:
            return str(states.STOPPING)
        if self.control.paused:
            is_waiting = activity in (ACTIVITIES["paused"], DISK_FULL, TARGET_OCCUPIED, OBSTRUCTED)
            return str(states.PAUSED if is_waiting else states.PAUSING)
        return str(states.RUNNING)
