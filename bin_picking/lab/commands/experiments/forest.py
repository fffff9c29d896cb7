"""`bin-picking experiment forest`: Harada's trials of the success predictor."""

import argparse
import json
import sys
from typing import Any

from bin_picking.cli.requirements import require_simulator
from bin_picking.errors import InputError
from bin_picking.lab.commands.forest_tables import print_confusion, print_rates, print_table
from bin_picking.lab.commands.train import require_scikit_learn
from bin_picking.settings.cell import load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", default="scara", metavar="NAME|FILE", help="its first recipe is used (scara)")
    add("--part", nargs="+", choices=("block", "cylinder"), help="default: both")
    add("--picks", type=int, default=150, metavar="N", help="to train on, for each part (150)")
    add("--trials", type=int, default=500, metavar="N", help="fresh ones, for each part (500)")
    add("--seed", type=int, default=0, metavar="S", help="of the parts and the piles (0)")
    add("--tuning", action="store_true", help="use the tuning set instead of the held-out one")
    add("--json", action="store_true", help="print one JSON object instead of tables")


def run(args: argparse.Namespace) -> int:
    require_simulator("experiment forest")
    require_scikit_learn("experiment forest")
    from bin_picking.lab.experiments.forest import OBJECTS, RULES, Plan, run_object

    for name in ("picks", "trials"):
        if getattr(args, name) < 1:
            raise InputError(f"--{name} must be at least 1, not {getattr(args, name)}")
    plan = Plan(load_cell(args.cell), args.picks, args.trials, args.seed, args.tuning)
    objects = [
        run_object(plan, family, lambda line: print(line, file=sys.stderr))
        for family in args.part or OBJECTS
    ]
    if args.json:
        print(json.dumps({"version": 1, "set": _set_name(args), "objects": objects}))
    else:
        for figures in objects:
            _print_heading(figures, _set_name(args))
            for rule, meaning in RULES.items():
                print(f"Success as `{rule}`: {meaning}.")
                _print(figures[rule])
    return 0


def _set_name(args: argparse.Namespace) -> str:
    return "tuning" if args.tuning else "held-out"


def _print_heading(figures: dict[str, Any], set_name: str) -> None:
    size = " × ".join(f"{1000 * side:.0f}" for side in figures["extents"])
    print(
        f"A simulated {figures['part']} of {size} mm, {set_name} set: {figures['training_picks']} "
        f"training picks, then {figures['trials']} trials on {figures['piles']} fresh piles."
    )
    print(f"Scoring 200 candidates takes {figures['milliseconds_for_200']:.1f} ms.\n")


def _print(figures: dict[str, Any]) -> None:
    forests = figures["configurations"]
    print_rates("Fresh trials", [*forests.items(), ("always yes", figures["always_yes"])])
    failures = {"without a forest": figures["failures_without_forest"]}
    for name, forest in forests.items():
        print_confusion(name, forest)
        print_rates(f"{name}, trained on", [(row["attempts"], row) for row in forest["curve"]])
        failures[f"{name}'s first choice"] = forest["failures_of_first_choice"]
    print_table(
        ["F, with α of", *forests["default"]["f_by_alpha"]],
        [
            [name, *(f"{f:.3f}" for f in one["f_by_alpha"].values())]
            for name, one in forests.items()
        ],
    )
    print_table(
        ["Grasp", "Attempts", "Failed", "95% interval"],
        [
            [
                name,
                row["attempts"],
                f"{row['rate']:.1%}",
                "{:.1%} to {:.1%}".format(*row["interval"]),
            ]
            for name, row in failures.items()
        ],
    )
