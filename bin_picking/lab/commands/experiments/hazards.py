"""`bin-picking experiment hazards`: the task in a cell that is not as its file says."""

import argparse
import json
from dataclasses import replace

from bin_picking.errors import InputError
from bin_picking.lab.commands.worker_arguments import add_worker_options, chosen_workers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--hazard", nargs="+", metavar="NAME", help="default: all")
    add("--seeds", type=int, default=20, metavar="N", help="for each hazard; default: 20")
    add_worker_options(parser)
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    from bin_picking.lab.experiments.hazards import HAZARDS, Encounter, encounter, summarise
    from bin_picking.lab.spreading import spread

    names, workers, rows = args.hazard or list(HAZARDS), chosen_workers(args), {}
    if args.seeds < 1 or not set(names) <= set(HAZARDS):
        raise InputError(f"--seeds must be at least 1, and --hazard among {', '.join(HAZARDS)}")
    for name in names:
        own = replace(workers, resume=workers.resume and workers.resume / name)
        rows[name] = row = summarise(
            list(spread(encounter, HAZARDS[name], range(args.seeds), own, Encounter))
        )
        if not args.json:
            endings = ", ".join(f"{count} {code}" for code, count in row["endings"].items())
            print(
                "{name}, simulated: {attempts} attempts and {pushes} pushes. The peak force was "
                "{newtons:.0f} N, and rose for up to {milliseconds:.0f} ms past the limit. Grips "
                "on the obstacle: {gripped}. Endings: {0}.".format(endings, name=name, **row),
                flush=True,
            )
    if args.json:
        print(json.dumps({"version": 1, "simulated": True, "hazards": rows}))
    return 0
