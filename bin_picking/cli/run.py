"""`bin-picking run`: start a cell's nodes, keep them running, and idle until told to pick."""

import argparse
import os
import signal
import sys
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING, NoReturn

from bin_picking.cli.requirements import require_ros, require_simulator
from bin_picking.errors import InputError
from bin_picking.io.resources import find_config
from bin_picking.pick_log.writer import default_log_path
from bin_picking.ros.runtime.domain import private_domain
from bin_picking.ros.runtime.graph import CELL_NODES, PORTS
from bin_picking.settings.cell import CellConfig, load_cell

if TYPE_CHECKING:
    from bin_picking.ros.client import CellClient
    from bin_picking.ros.runtime.processes import NodeProcesses

_OF_THE_SIMULATOR = ("part", "count", "seed", "real_time_factor")
_START_TIMEOUT = 900.0  # The first start compiles.
_BETWEEN_RESTARTS = 10.0  # Seconds, for a node that dies again at once.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", required=True, metavar="NAME|FILE", help="the cell file")
    add("--namespace", default="", metavar="NAME", help="of the cell")
    for name, about in PORTS.items():
        add(f"--{name}", type=_port, metavar="PORT", help=about)
    add = parser.add_argument_group("simulation").add_argument
    add("--sim", action="store_true", help="with the simulator in place of the drivers")
    add("--part", metavar="NAME|MESH", help="default: the first recipe's, or one that suits it")
    add("--count", type=int, metavar="N", help="parts in the bin; default: 8")
    add("--seed", type=int, metavar="S", help="chooses the pile; default: 0")
    add("--real-time-factor", type=float, metavar="F", help="the most; default: 1")


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"a port is from 1 to 65535, not {text!r}")
    return int(text)


def run(args: argparse.Namespace) -> int:
    config = load_cell(args.cell)
    parameters = _nodes(args, config)
    require_ros("run")
    if args.sim:
        require_simulator("run --sim")
    from bin_picking.ros.client import connect
    from bin_picking.ros.runtime.domain import cell_network
    from bin_picking.ros.runtime.processes import NodeProcesses

    for ending in signal.SIGINT, signal.SIGTERM:  # A shell's background job ignores the first.
        signal.signal(ending, signal.default_int_handler)
    with ExitStack() as stack:
        if args.sim:
            stack.enter_context(private_domain())
        os.environ.update(cell_network(os.environ, config.network.peers))
        domain, cell_file = os.environ.get("ROS_DOMAIN_ID", "0"), find_config("cells", args.cell)
        cell = stack.enter_context(connect(args.namespace))
        name = f"{domain}-{args.namespace.strip('/').replace('/', '-')}".rstrip("-")
        logs = default_log_path().with_name("logs") / name
        nodes = stack.enter_context(NodeProcesses(logs, args.namespace))
        _say(f"Starting on ROS domain {domain}. The nodes' logs are in {logs}")
        for node, own in parameters.items():
            own = own | {"logs": logs} if node == "line" else own
            nodes.start(node, {"cell": cell_file.resolve(), **own})
        try:
            _await_start(args, config, nodes, cell)
            _keep_running(nodes)
        except KeyboardInterrupt:
            return 0


def _nodes(args: argparse.Namespace, config: CellConfig) -> dict[str, dict[str, object]]:
    """Each with its parameters."""
    pile = {key: value for key in _OF_THE_SIMULATOR if (value := getattr(args, key)) is not None}
    if pile and not args.sim:
        raise InputError(f"--{next(iter(pile)).replace('_', '-')} goes with --sim")
    ports = {name: port for name in PORTS if (port := getattr(args, name))}
    if len(set(ports.values())) < len(ports):
        raise InputError("each interface needs a port of its own")
    # Simulated picks must never be learned from as real ones.
    log = {"log": default_log_path().with_name("simulated.sqlite")} if args.sim else {}
    nodes: dict[str, dict[str, object]] = {"line": {**ports, **log}} if ports else {}
    nodes |= {"sim_cell": pile} if args.sim else {}
    nodes |= {name: {} for name in CELL_NODES} | {"cell": {**log}}
    if config.line.own_program:
        del nodes["arm_executor"]
    if config.recording and (config.recording.failures or config.recording.everything):
        nodes["recorder"] = {}
    return nodes


def _await_start(
    args: argparse.Namespace, config: CellConfig, nodes: "NodeProcesses", cell: "CellClient"
) -> None:
    """A node that ends now has a bad file or a taken port, which no restart would cure."""

    def is_ready() -> bool:
        serves = "line" not in nodes.processes or "Serving" in nodes.log("line")
        return serves and cell.is_ready() and (cell.is_simulated() or not args.sim)

    nodes.watch(is_ready, _START_TIMEOUT)
    if args.sim and cell.status and cell.status.tray_slots:
        cell.new_tray()
    address = config.line.address
    host = "localhost" if address.is_loopback or address.is_unspecified else address
    page = f" Open http{'s' * bool(config.line.certificate)}://{host}:{args.web}/"
    _say(f"The cell is ready, and Ctrl-C ends it.{page * bool(args.web)}")


def _keep_running(nodes: "NodeProcesses") -> NoReturn:
    """The task that a dead node ended stays ended, so nothing moves until it is started again."""
    restarted: dict[str, float] = {}
    while True:
        time.sleep(0.2)
        for name, process in list(nodes.processes.items()):
            is_due = time.monotonic() >= restarted.get(name, 0.0) + _BETWEEN_RESTARTS
            if process.poll() is not None and is_due:
                last = nodes.log(name).strip().rpartition("\n")[2]
                _say(f"{name} ended with status {process.returncode}, and is restarted. {last}")
                nodes.restart(name)
                restarted[name] = time.monotonic()


def _say(news: str) -> None:
    print(news, file=sys.stderr, flush=True)
