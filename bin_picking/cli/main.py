"""The entry point of `bin-picking`."""

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from bin_picking.errors import CellError, InputError

# Each is a module with `add_arguments(parser)` and `run(args) -> int`. Only the chosen one is
# imported, so that `grasp` works where ROS or the simulator is absent.
COMMANDS = {
    "demo": "watch a simulated robot empty a bin through the ROS 2 nodes",
    "run": "start a cell, with its operator's page and its ports for a PLC or a robot",
    "grasp": "find grasps in depth images or point clouds",
    "locate": "find the poses of a CAD model in a depth image or point cloud",
    "barcode": "read the barcodes in photographs",
    "checkout": "watch a simulated robot scan and bag groceries through the ROS 2 nodes",
    "database": "make or draw a part's grasp database",
    "teach": "draw a recipe's part with its axes, in the hand and at its target",
    "train": "train the success predictor on a pick log, or in simulation",
    "priorities": "show, update or roll back the priorities of a part's grasps",
    "compare": "test whether one policy succeeds more often than another",
    "report": "write a pick log's report as one HTML page",
    "export": "write a pick log as CSV",
    "replay": "run perception on a bag again, and show what changed",
    "soak": "pick through the nodes for a long time, with faults injected",
    "experiment": "repeat one of the papers' experiments in simulation",
    "bench": "measure picking on seeded simulated bins",
    "check-motion": "measure the planner's safety and speed, and the stop, in simulation",
    "calibrate": "find the camera's pose from pictures of a ChArUco board",
    "pose": "print the arm's present pose, for the cell file",
    "doctor": "check a cell, and say what to fix",
}
LAB_COMMANDS = ("demo", "checkout", "train", "soak", "experiment", "bench", "check-motion")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="bin-picking", description="Make a robot empty a bin.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name in arguments[:1]:
            package = "lab.commands" if name in LAB_COMMANDS else "cli"
            module = importlib.import_module(f"bin_picking.{package}.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    for pool in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(pool, "1")  # As in the nodes, and before a command imports a library.
    try:
        args = _parse(sys.argv[1:] if arguments is None else arguments)
        status = int(args.run(args))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # As after `| head`. Python would flush again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (InputError, CellError) as error:
        print(f"bin-picking: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except ImportError as error:  # As of a system library that Open3D links to.
        print(f"bin-picking: {error}; see docs/install.md", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
