"""`bin-picking experiment scenes`: whether `grasp` tells parts from bins and surroundings."""

import argparse
import json

from bin_picking.errors import InputError
from bin_picking.lab.commands.worker_arguments import add_worker_options, chosen_workers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scenes", type=int, default=200, metavar="N", help="default: 200")
    add("--seed", type=int, default=0, metavar="S", help="of the first scene; default: 0")
    add("--tuning", action="store_true", help="use the tuning set, not the held-out one")
    add_worker_options(parser)
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    if args.scenes < 1 or args.seed < 0:
        raise InputError("--scenes must be at least 1, and --seed at least 0")
    from bin_picking.lab.experiments.scenes import Verdict, judge, summarise
    from bin_picking.lab.spreading import spread

    seeds = range(args.seed, args.seed + args.scenes)
    figures = summarise(list(spread(judge, args.tuning, seeds, chosen_workers(args), Verdict)))
    if args.json:
        print(json.dumps({"version": 1, "simulated": True, **figures}))
        return 0
    print(
        "In {scenes} simulated scenes, the best grasp was on a part in {on_a_part} of "
        "{with_a_grasp}; not for the seeds {off_the_parts}.\n"
        "The seeds that were wrongly called empty: {wrongly_empty}.".format(**figures)
    )
    for key in ("with_parts", "without_parts"):
        counts = ", ".join(f"{count} {status}" for status, count in figures[key].items())
        print(f"{key.replace('_', ' ').capitalize()}: {counts or 'none'}.")
    return 0
