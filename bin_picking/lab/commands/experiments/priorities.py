"""`bin-picking experiment priorities`: Ellekilde's four steps of learning grasp priorities."""

import argparse
import json
import tempfile
from dataclasses import fields
from pathlib import Path
from typing import Any

from bin_picking.errors import CellError, InputError
from bin_picking.lab.commands.forest_tables import print_table
from bin_picking.pick_log.statistics import p_in_words

_PARTS = ("t-forging", "bent-sheet")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--part", nargs="+", choices=_PARTS, default=_PARTS, help="default: both")
    add(
        "--condition",
        choices=("benchmark", "paper", "light"),
        default="benchmark",
        help="of parts, hands and the first ranking (benchmark)",
    )
    add(
        "--rule",
        choices=("thompson", "highest"),
        default="thompson",
        help="that chooses while the cell learns (thompson); highest is the paper's",
    )
    add("--count", type=int, default=5, metavar="N", help="parts in a bin (5)")
    add("--learn", type=int, default=1000, metavar="N", help="attempts to learn from (1000)")
    add("--test", type=int, default=3000, metavar="N", help="attempts of the A/B run (3000)")
    add("--tabled", type=int, default=150, metavar="N", help="scans to replay the rules on (150)")
    add("--calibration", type=float, default=0.002, metavar="METRES", help="its error (0.002)")
    add("--seed", type=int, default=0, metavar="S", help="of the parts and the piles (0)")
    add("--tuning", action="store_true", help="use the tuning set instead of the held-out one")
    add("--out", type=Path, metavar="DIR", help="keep each part's mesh, database and pick log")
    add("--json", action="store_true", help="print one JSON object a part instead of tables")


def run(args: argparse.Namespace) -> int:
    try:
        from bin_picking.lab.experiments.priorities import Design, four_steps
        from bin_picking.lab.experiments.priority_figures import figures_of
    except ModuleNotFoundError as error:
        raise CellError(
            "no_simulator", f"this needs {error.name}; install bin_picking with the extra [sim]"
        ) from None
    for name, least in (("count", 1), ("learn", 1), ("test", 1), ("tabled", 0)):
        if not least <= getattr(args, name) <= 10**6:
            raise InputError(f"--{name} must be from {least} to a million")
    if not 0 <= args.calibration <= 0.02:
        raise InputError(f"--calibration must be from 0 to 0.02 m, not {args.calibration:g}")
    design = Design(**{field.name: getattr(args, field.name) for field in fields(Design)})
    with tempfile.TemporaryDirectory() as scratch:
        for part, folder in {
            p: _new_folder(Path(args.out or scratch, p)) for p in args.part
        }.items():
            figures = figures_of(four_steps(part, design, folder), design)
            figures = {
                "part": part,
                "condition": args.condition,
                "set": "tuning" if args.tuning else "held-out",
                **figures,
            }
            if args.json:
                print(json.dumps({"version": 1, **figures}), flush=True)
            else:
                _print(figures)
    return 0


def _new_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give --out a new folder") from None
    return path


def _print(figures: dict[str, Any]) -> None:
    size = " × ".join(f"{1000 * side:.0f}" for side in figures["extents"])
    print(
        f"A simulated {figures['part']} of {size} mm, {figures['set']} set, with "
        f"{figures['grasps']} grasps. Learning: {'/'.join(map(str, figures['learning']))}."
    )
    if figures["unstable_bins"]:
        print(f"{figures['unstable_bins']} bins were given up, because their simulation failed.")
    if test := figures["test"]:
        rows = zip(("first", "learned"), test["counts"], test["intervals"], strict=True)
        print_table(
            ["Priorities", "Successes", "Rate", "95% interval"],
            [
                [name, f"{won}/{tried}", f"{won / tried:.1%}", f"{low:.1%} to {high:.1%}"]
                for name, (won, tried), (low, high) in rows
            ],
        )
        print(f"z = {test['z']:.2f}, one-sided {p_in_words(test['p'])}")
    paired = figures["paired"]
    print(
        f"With both tried at every scan, the first priorities alone succeeded "
        f"{paired['only_first']} times, and the learned alone {paired['only_learned']}: "
        f"{p_in_words(paired['p'])}."
    )
    for start, replay in figures["replay"].items():
        steps = [*next(iter(replay["rules"].values()))["curve"]]
        steps = sorted({steps[0], steps[len(steps) // 5], steps[-1]})
        print_table(
            [f"From {start}, {replay['before']:.1%}", *map(str, steps), "Meanwhile", "Needs"],
            [
                [
                    rule,
                    *(f"{one['curve'][step]:.1%}" for step in steps),
                    f"{one['while_learning']:.1%}",
                    one["needed"] or f"over {steps[-1]}",
                ]
                for rule, one in replay["rules"].items()
            ],
        )
