"""`bin-picking experiment log`: whether the pick log and its proof can be relied on."""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bin_picking.errors import InputError
from bin_picking.lab.experiments.log_trials import compare_alike, kill_writers, time_command
from bin_picking.lab.experiments.synthetic_log import write_synthetic_log

# The baselines and sizes of the paper's two runs, and a short run of a good cell.
_ALIKE = ((0.521, 918), (0.788, 2256), (0.9, 200))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add(flag: str, default: int, what: str) -> None:
        text = f"{what}; 0 for none; default: {default}"
        parser.add_argument(flag, type=int, default=default, metavar="N", help=text)

    add("--kills", 100, "writers to kill at random moments")
    add("--comparisons", 10_000, "A/A runs at each of three rates")
    add("--attempts", 1_000_000, "in the log whose report is timed, at 1.6 kB each")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default: 0")
    parser.add_argument("--json", action="store_true", help="one JSON object a trial")


def run(args: argparse.Namespace) -> int:
    for name in ("kills", "comparisons", "attempts", "seed"):
        if getattr(args, name) < 0:
            raise InputError(f"--{name} must be 0 or more, not {getattr(args, name)}")
    with tempfile.TemporaryDirectory() as folder:
        for trial, figures in _trials(args, Path(folder)):
            words = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in figures.items())
            line = json.dumps({"trial": trial, **figures}) if args.json else f"{trial}: {words}"
            print(line, flush=True)
    return 0


def _trials(args: argparse.Namespace, folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    if args.kills:
        yield "kills", kill_writers(folder, args.kills, args.seed)
    for rate, attempts in _ALIKE if args.comparisons else ():
        yield "alike", compare_alike(rate, attempts, args.comparisons, args.seed)
    if args.attempts:
        log = folder / "large.sqlite"
        write_synthetic_log(log, args.attempts, seed=args.seed)
        cost = time_command("report", str(log), "--out", str(folder / "report.html"))
        yield "report", {"attempts": args.attempts, **cost}
