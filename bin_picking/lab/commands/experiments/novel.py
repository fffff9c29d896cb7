"""`bin-picking experiment novel`: how often a single household object is lifted at one try."""

import argparse
import json
import sys
from typing import Any

from bin_picking.errors import InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import METHODS, check_method


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--object", action="append", metavar="NAME", help="repeatable; default: all six")
    add("--poses", type=int, default=20, metavar="N", help="of each object; default: 20")
    add("--method", default="planar", choices=METHODS, help="default: planar")
    add("--arm", default="six-axis", choices=("six-axis", "scara"), help="default: six-axis")
    add("--gripper", default="parallel-85", metavar="NAME|FILE", help="default: parallel-85")
    add("--laser", action="store_true", help="scan with a laser spot and three line cameras")
    add("--seed", type=int, default=0, metavar="S", help="of the first pose; default: 0")
    add("--tuning", action="store_true", help="use the tuning set, not the held-out one")
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    if args.poses < 1 or args.seed < 0:
        raise InputError("--poses must be at least 1, and --seed at least 0")
    check_method(args.method, load_gripper(args.gripper))
    from bin_picking.lab.experiments.novel import Lift, summarise, table_cell, try_lift
    from bin_picking.sim.parts.household import HOUSEHOLD
    from bin_picking.sim.sensors.depth import DepthSensor, LaserSensor

    lifts: dict[str, list[Lift]] = {name: [] for name in args.object or HOUSEHOLD}
    for name in lifts:
        if name not in HOUSEHOLD:
            raise InputError(f"no object {name!r}; the objects are {', '.join(HOUSEHOLD)}")
    config = table_cell(args.arm, args.gripper)
    sensor = LaserSensor() if args.laser else DepthSensor()
    for name, tries in lifts.items():
        for seed in range(args.seed, args.seed + args.poses):
            tries.append(try_lift(config, args.method, name, seed, args.tuning, sensor))
        print(_in_words(name, summarise(tries)), file=sys.stderr)
    whole = summarise([lift for tries in lifts.values() for lift in tries])
    if args.json:
        by_object = {name: summarise(tries) for name, tries in lifts.items()}
        print(json.dumps({"version": 1, "simulated": True, **whole, "by_object": by_object}))
    else:
        print(_in_words("In simulation, all objects", whole))
    return 0


def _in_words(name: str, figures: dict[str, Any]) -> str:
    failures = ", ".join(f"{count} {cause}" for cause, count in figures["failures"].items())
    return (
        "{name}: lifted {lifted} of {poses}, {rate:.1%} ({interval[0]:.1%} to {interval[1]:.1%}); "
        "with a tilted hand, {tilted_lifted} of {tilted}. Failures: {causes}."
    ).format(name=name, causes=failures or "none", **figures)
