"""Nodes as child processes, for the demo and the tests, where `ros2 launch` may be absent."""

import contextlib
import ctypes
import json
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from bin_picking.errors import CellError, InputError
from bin_picking.outcomes import Code
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.graph import NODE_ENVIRONMENT

_PR_SET_PDEATHSIG = 1
# With a safe path, a file in the working directory cannot stand in for a module.
_PYTHON = {"PYTHONUNBUFFERED": "1", "PYTHONSAFEPATH": "1"}


class NodeProcesses:
    """Starts nodes, each logging to `<log_dir>/<name>.log`, and stops them when its block ends.

    A node also gets SIGTERM when the thread that started it dies, so none is ever orphaned.
    """

    def __init__(self, log_dir: Path, namespace: str = "") -> None:
        self.log_dir, self.namespace = log_dir, namespace
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._commands: dict[str, list[str]] = {}
        log_dir.mkdir(parents=True, exist_ok=True)

    def __enter__(self) -> "NodeProcesses":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(
        self,
        name: str,
        parameters: Mapping[str, object],
        remappings: Mapping[str, str] | None = None,
    ) -> None:
        """Start one of the nodes in `graph`."""
        module = "line.node" if name == "line" else f"ros.nodes.{name}"
        command = [sys.executable, "-m", f"bin_picking.{module}", "--ros-args"]
        command += ["--disable-external-lib-logs", "-r", f"__ns:=/{self.namespace.strip('/')}"]
        for key, value in parameters.items():
            command += ["-p", f"{key}:={json.dumps(value, default=str, ensure_ascii=False)}"]
        for old, new in (remappings or {}).items():
            command += ["-r", f"{old}:={new}"]
        self._launch(name, command, "wb")

    def restart(self, name: str) -> None:
        """Kill a node without warning, as a crash would, and start it again."""
        process = self.processes[name]
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        self._launch(name, self._commands[name], "ab")

    def _launch(self, name: str, command: list[str], log_mode: str) -> None:
        self._commands[name] = command
        prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

        def die_with_parent() -> None:
            prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
            if os.getppid() != parent:
                os._exit(1)

        with (self.log_dir / f"{name}.log").open(log_mode) as log:
            self.processes[name] = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=os.environ | NODE_ENVIRONMENT | _PYTHON,
                start_new_session=True,  # Ctrl-C reaches only us, and we stop the nodes in order.
                preexec_fn=die_with_parent,
            )

    def log(self, name: str) -> str:
        return (self.log_dir / f"{name}.log").read_text("utf-8", errors="replace")

    def peak_megabytes(self) -> dict[str, int]:
        """The most memory that each running node has held."""
        return {name: round(peak) for name, peak in self.megabytes("VmHWM").items()}

    def megabytes(self, field: str) -> dict[str, float]:
        """A field of /proc/PID/status, for each running node."""
        sizes = {}
        for name, process in self.processes.items():
            status = Path(f"/proc/{process.pid}/status").read_text()
            if size := re.search(rf"{field}:\s*(\d+)", status):
                sizes[name] = int(size[1]) * 1024 / 1e6
        return sizes

    def check(self) -> None:
        """If a node has ended, raise its `InputError`, or else the code "node_died"."""
        for name, process in self.processes.items():
            if (status := process.poll()) is not None:
                last = self.log(name).strip().rpartition("\n")[2].removeprefix("bin-picking: ")
                if status == 2:
                    raise InputError(last)
                how = f"was killed by signal {-status}" if status < 0 else f"ended: {last}"
                raise CellError("node_died", f"{name} {how} (see {self.log_dir / name}.log)")

    def watch(self, finished: Callable[[], object], timeout: float) -> None:
        """Wait for something that the nodes should bring about, unless one of them ends."""

        def checked() -> object:
            self.check()
            return finished()

        if not wait_until(checked, timeout):
            raise CellError(Code.NOT_READY, f"The nodes did not start; see {self.log_dir}.")

    def stop(self, names: Iterable[str] | None = None, grace: float = 25.0) -> dict[str, int]:
        """End these nodes, or all, and give their exit statuses. A stubborn one is killed."""
        ending = {name: self.processes.pop(name) for name in list(names or self.processes)}
        deadline = time.monotonic() + grace
        # A task needs the arm to stop it and log why, and the arm needs its driver for that.
        for wave in ({"line"}, {"cell", "checkout"}, {"arm_executor"}, set(ending)):
            processes = [process for name, process in ending.items() if name in wave]
            for process in processes:
                process.terminate()
            for process in processes:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(max(0.0, deadline - time.monotonic()))
        for process in ending.values():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # Also whatever a crashed node left behind.
        return {name: process.wait() for name, process in ending.items()}
