"""`bin-picking experiment placing`: how near to their target known parts are put."""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from bin_picking.errors import InputError
from bin_picking.lab.commands.worker_arguments import add_worker_options, chosen_workers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--part", action="append", metavar="NAME|MESH", help="repeatable; default: five fittings")
    add("--gripper", default="parallel", metavar="NAME|FILE", help="default: parallel")
    add("--bins", type=int, default=4, metavar="N", help="for each part; default: 4")
    add("--count", type=int, default=6, metavar="N", help="parts in a bin; default: 6")
    add("--seed", type=int, default=0, metavar="S", help="of the first bin; default: 0")
    add("--tuning", action="store_true", help="use the tuning set, not the held-out one")
    add("--views", action="store_true", help="plan views, and look again before setting aside")
    add("--calibration-error", type=float, default=0.0, metavar="METRES", help="default: 0")
    add_worker_options(parser)
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    if args.bins < 1 or not 1 <= args.count <= 60 or args.seed < 0:
        raise InputError("--bins must be at least 1, --count from 1 to 60, and --seed at least 0")
    if not 0 <= args.calibration_error <= 0.02:
        raise InputError("--calibration-error is in metres, from 0 to 0.02")
    from bin_picking.lab.benchmark.figures import BinRecord
    from bin_picking.lab.experiments.placing import Setup, run_bin, summarise
    from bin_picking.lab.spreading import spread
    from bin_picking.sim.parts.fittings import FITTINGS
    from bin_picking.sim.parts.library import GOODS, MIXED, draw_parts, seeded

    parts = list(dict.fromkeys(args.part or FITTINGS))
    for part in parts:
        if part in (MIXED, GOODS):
            raise InputError(f"a recipe has one CAD model, so --part cannot be {part}")
        draw_parts(part, 1, seeded(0, tuning=True), tuning=True)  # Refuses a bad one at once.
    seeds, bins = range(args.seed, args.seed + args.bins), {}
    for number, part in enumerate(parts, start=1):
        workers = chosen_workers(args)
        workers = replace(workers, resume=workers.resume and workers.resume / f"part-{number}")
        setup = Setup(
            part, args.gripper, args.count, args.tuning, args.views, args.calibration_error
        )
        bins[part] = list(spread(run_bin, setup, seeds, workers, BinRecord))
        print(_in_words(Path(part).stem, summarise(bins[part])), file=sys.stderr)
    whole = summarise([bin for records in bins.values() for bin in records])
    if args.json:
        by_part = {part: summarise(records) for part, records in bins.items()}
        print(json.dumps({"version": 1, "simulated": True, **whole, "by_part": by_part}))
    else:
        print(_in_words("In simulation, all parts", whole))
    return 0


def _in_words(name: str, figures: dict[str, Any]) -> str:
    words = (
        "{name}: of {parts}, {at_target} went to the target and {set_aside} were set aside. "
        "Collisions: {collisions}."
    )
    if figures["at_target"]:
        words += (
            " That is {parts_per_hour} an hour. {within_1_mm_and_1_degree} are within 1 mm and 1°, "
            "and {within_tolerance} within 2 mm and 3°. The median error is "
            "{millimetres[median]} mm and {degrees[median]}°, and the largest "
            "{millimetres[max]} mm and {degrees[max]}°."
        )
    return words.format(name=name, **figures)
