"""`bin-picking check-motion`: measure the planner, the stop and the latency, in simulation."""

import argparse
import json
from typing import Any

from bin_picking.errors import CellError, InputError
from bin_picking.settings.cell import load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    checks = parser.add_subparsers(dest="check", required=True)
    plans = checks.add_parser("plans", help="plan picks, and have MuJoCo look for collisions")
    stops = checks.add_parser("stops", help="time stop requests through the nodes")
    latency = checks.add_parser("latency", help="time frames to checked trajectories, by the nodes")
    for check in (plans, latency):
        check.add_argument("--cell", default="scara", metavar="NAME|FILE", help="(scara)")
    latency.add_argument("--image-width", type=int, default=640, metavar="PIXELS", help="(640)")
    for check, count in ((plans, 500), (stops, 20), (latency, 20)):
        check.add_argument("--planner", choices=("auto", "moveit", "embedded"), default="auto")
        check.add_argument("--count", type=int, default=count, metavar="N", help=f"({count})")
        check.add_argument("--seed", type=int, default=0, metavar="S", help="(0)")
        check.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if args.count < 1 or args.seed < 0:
        raise InputError("--count must be at least 1, and --seed at least 0")
    try:
        from bin_picking.lab.motion.plan_audit import audit_plans
    except ModuleNotFoundError as error:
        raise CellError(
            "no_simulator", f"this needs {error.name}; install bin_picking with the extra [sim]"
        ) from None
    figures: dict[str, Any]
    if args.check == "plans":
        figures = audit_plans(load_cell(args.cell), args.planner, args.count, args.seed)
    elif args.check == "latency":
        from bin_picking.lab.motion.latency import time_picks

        cell = load_cell(args.cell)
        figures = time_picks(cell, args.planner, args.count, args.seed, args.image_width)
    else:
        from bin_picking.lab.motion.stop_timing import time_stops

        figures = time_stops(args.planner, args.count, args.seed)
    if args.json:
        print(json.dumps({"version": 1, **figures}))
    else:
        for name, value in figures.items():
            if isinstance(value, dict):
                value = ", ".join(f"{key} {number}" for key, number in value.items()) or "none"
            print(f"{name.replace('_', ' ')}: {value}")
    return 0
