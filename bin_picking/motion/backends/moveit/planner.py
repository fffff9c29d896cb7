"""The `Planner` that asks MoveIt, through a child process.

moveit_py holds the GIL while it plans, takes over SIGTERM, and can crash on bad input and at exit.
In a process of its own, none of that can delay a stop or take down the node that moves the arm.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

import numpy as np

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Array
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.moveit.parameters import moveit_parameters
from bin_picking.motion.planning.planner import Tool, World
from bin_picking.outcomes import Code

POLL = 0.005
PATIENCE = 120.0
IK_TOLERANCE = 1e-4


class MoveItPlanner:
    name = "moveit"

    def __init__(self, model: ArmModel) -> None:
        self.model = model
        self._world, self._abandoned_by = World(), threading.Event()
        self._start()

    def set_world(self, world: World) -> None:
        self._ask("set_world", world)
        self._world = world

    def solve_ik(self, base_T_flanges: Array, seed: Array) -> Array | None:
        states: Array | None = self._ask("solve_ik", base_T_flanges, self._whole(seed))
        if states is None:
            return None
        # A solver that is configured as approximate or position-only calls a miss a success.
        error = np.abs(self.model.flange_pose(states) - base_T_flanges).max()
        return states if error < IK_TOLERANCE else None

    def collides(self, states: Array, tool: Tool) -> bool:
        return bool(self._ask("collides", self._whole(states), tool))

    def find_path(
        self, start: Array, goal: Array, tool: Tool, stop: threading.Event
    ) -> Array | None:
        path = self._ask("find_path", self._whole(start), self._whole(goal), tool, stop=stop)
        return None if path is None else np.vstack([start, path[1:-1], goal])

    def close(self) -> None:
        self._connection.close()
        try:
            self.process.wait(0.0 if self._unanswered else 2.0)
        except subprocess.TimeoutExpired:
            self.process.kill()  # It ignores SIGTERM.
            self.process.wait()
        self._folder.cleanup()

    def _whole(self, joints: Array) -> Array:
        """MoveIt would read past the end of a short array."""
        if np.shape(joints)[-1] != len(self.model.joints) or not np.isfinite(joints).all():
            raise InputError(f"expected a number for each of {', '.join(self.model.joint_names)}")
        return np.asarray(joints, np.float64)

    def _start(self) -> None:
        everything = {"/**": {"ros__parameters": moveit_parameters(self.model)}}
        self._folder = tempfile.TemporaryDirectory(prefix="bin_picking_moveit_")
        self._log = Path(self._folder.name, "output.log")
        # A file of JSON, because moveit_py's `config_dict` writes YAML aliases that ROS refuses.
        parameters = Path(self._folder.name, "parameters.yaml")
        parameters.write_text(json.dumps(everything, ensure_ascii=False, indent=1), "utf-8")
        self._connection, theirs = Pipe()
        with theirs, self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "bin_picking.motion.backends.moveit.worker",
                    str(theirs.fileno()),
                ],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # It ends when the pipe closes, not on Ctrl-C.
            )
        self._unanswered = 0
        try:
            self._ask("load", self.model, str(parameters))
        except BaseException:
            self.close()
            raise
        self.set_world(self._world)

    def _ask(self, method: str, *arguments: Any, stop: threading.Event | None = None) -> Any:
        """None if `stop` is set first. The next call must then wait for that search to run out,
        and the same event ends that wait too."""
        if self._connection.closed:
            self._start()
        deadline = time.monotonic() + PATIENCE
        try:
            while self._unanswered and not self._connection.poll(POLL):
                if self._abandoned_by.is_set():
                    raise CellError(Code.STOPPED, "The arm was stopped.")
                if time.monotonic() > deadline:
                    raise TimeoutError
            self._connection.send((method, arguments))
            self._unanswered += 1
            while self._unanswered:
                if stop and stop.is_set():
                    self._abandoned_by = stop
                    return None
                if self._connection.poll(POLL):
                    answer = self._connection.recv()
                    self._unanswered -= 1
                elif time.monotonic() > deadline:
                    raise TimeoutError
        except (EOFError, OSError):
            last_words = self._log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
            self.close()
            raise CellError(Code.PLANNER_DIED, f"MoveIt crashed or hung: {last_words}") from None
        if isinstance(answer, InputError):
            raise answer
        return answer
