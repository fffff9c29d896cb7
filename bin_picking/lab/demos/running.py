"""What the demos share: a private set of nodes around a simulator, and a folder of results."""

import json
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.status import Status
from std_srvs.srv import Trigger

from bin_picking.errors import CellError
from bin_picking.io.yaml_syntax import dump_yaml
from bin_picking.ros.runtime.calls import ServiceCaller
from bin_picking.ros.runtime.domain import private_domain
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node

START_TIMEOUT = 600.0  # The first run compiles the Numba code, perhaps on a busy machine.


class Demo:
    """The file of its `cell` and the nodes' logs go to `out`/logs."""

    def __init__(self, out: Path, cell: Mapping[str, Any]) -> None:
        self.out, self.cell_file = out, out / "logs" / "cell.yaml"
        self.cell_file.write_text(dump_yaml(cell), "utf-8")
        for earlier in ("summary.json", "animation.gif"):
            (out / earlier).unlink(missing_ok=True)
        self.console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
        self.nodes = NodeProcesses(out / "logs")
        self._began = time.monotonic()

    def start(self, name: str, **parameters: object) -> None:
        self.nodes.start(name, {"cell": self.cell_file, **parameters})

    @contextmanager
    def running(self, simulator: str, **parameters: object) -> Iterator[Status]:
        """With the simulator started, and `node` to talk through. It ends with the animation."""
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        waiting = "starting; the first run also compiles, for about a minute"
        with private_domain() as domain, self.nodes, self.console.status(waiting) as spinner:
            self.start(simulator, animation=self.out / "animation.gif", **parameters)
            self.console.print(f"Starting the nodes on ROS domain {domain}, on this machine only.")
            with background_node("demo") as self.node:
                film = self.service("save_animation")
                yield spinner
                self.nodes.stop(set(self.nodes.processes) - {simulator})
                spinner.update("drawing the animation")
                if not (answer := film.call(Trigger.Request(), START_TIMEOUT)).success:
                    raise CellError("no_animation", answer.message)

    def service(self, name: str) -> ServiceCaller:
        return ServiceCaller(self.node, Trigger, f"sim_cell/{name}", "simulator")

    def write_summary(self, result: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
        rest = {"seconds": round(time.monotonic() - self._began, 1), "settings": settings}
        summary = {"version": 1, "simulated": True, **result, **rest}
        (self.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")


def ask(service: ServiceCaller) -> Any:
    return json.loads(service.call(Trigger.Request(), 60.0).message)
