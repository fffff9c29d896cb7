"""`bin-picking compare`: whether the second policy succeeds more often than the first."""

import argparse
import json
import re
import sys
from dataclasses import asdict
from typing import Any

from bin_picking.cli.log_arguments import add_log_options, chosen_log
from bin_picking.errors import InputError
from bin_picking.pick_log.statistics import Comparison, compare, compare_run, p_in_words

_COUNTS = re.compile(r"\s*(\d{1,15})\s*/\s*(\d{1,15})\s*", re.ASCII)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="COUNTS COUNTS | LOG",
        help="SUCCESSES/ATTEMPTS of the baseline and then of the challenger, as in 234/449 298/469;"
        " or a pick log, by default the cell file's or the one in the user's state folder",
    )
    add_log_options(parser)
    parser.add_argument("--json", action="store_true", help="one JSON object a comparison")


def run(args: argparse.Namespace) -> int:
    if len(args.inputs) > 1 or any(map(_COUNTS.fullmatch, args.inputs)):
        comparison = _from_counts(args)
        names = ("The baseline", "The challenger")
        print(json.dumps(_as_json(comparison)) if args.json else _as_text(comparison, names))
        _warn(comparison)
        return 0
    for number, (names, comparison) in enumerate(_from_log(args)):
        if args.json:
            test = comparison.autocorrelation
            more = {"counts": comparison.counts, "autocorrelation": test and asdict(test)}
            print(json.dumps({"policies": names, **_as_json(comparison), **more}))
        else:
            print("\n" * bool(number) + _as_text(comparison, names))
        _warn(comparison)
    return 0


def _from_counts(args: argparse.Namespace) -> Comparison:
    if len(args.inputs) != 2:
        raise InputError("give two counts, as in 234/449 298/469, or one pick log")
    if any(option is not None for option in (args.cell, args.recipe, args.since, args.until)):
        raise InputError("--cell, --recipe, --since and --until go with a log, not with counts")
    return compare(_counts(args.inputs[0]), _counts(args.inputs[1]))


def _counts(text: str) -> tuple[int, int]:
    if not (match := _COUNTS.fullmatch(text)):
        raise InputError(f"{text!r} is not SUCCESSES/ATTEMPTS in whole numbers, such as 234/449")
    successes, attempts = int(match[1]), int(match[2])
    if not attempts or successes > attempts:
        raise InputError(f"{text!r} needs at least one attempt, and no more successes than that")
    return successes, attempts


def _from_log(args: argparse.Namespace) -> list[tuple[tuple[str, str], Comparison]]:
    with chosen_log(args.inputs[0] if args.inputs else None, args) as (log, scope):
        runs = [run for run in log.runs(scope) if run.both_picked]
    if not runs:
        raise InputError(
            f"{log.path} has no A/B run{' in that range' * (scope.sql != '1')} in which both "
            "policies picked; name a second recipe under a recipe's `against`, and run the cell"
        )
    return [((r.recipe, r.against), compare_run(r.by_against, r.succeeded)) for r in runs]


def _as_json(comparison: Comparison) -> dict[str, Any]:
    answer = {key: getattr(comparison, key) for key in ("rates", "intervals", "z", "p")}
    return answer | ({"warnings": comparison.warnings} if comparison.warnings else {})


def _as_text(comparison: Comparison, names: tuple[str, str]) -> str:
    width = max(map(len, names))
    counts = [f"{one.successes}/{one.attempts}" for one in comparison.counts]
    lines = [
        f"{name:<{width}}  {count:>{max(map(len, counts))}}  {rate:6.1%}  "
        f"95% interval {low:.1%} to {high:.1%}"
        for name, count, rate, (low, high) in zip(
            names, counts, comparison.rates, comparison.intervals, strict=True
        )
    ]
    lines.append(f"z = {comparison.z:.5f}, one-sided {p_in_words(comparison.p)}")
    return "\n".join([*lines, comparison.verdict(names), comparison.independence])


def _warn(comparison: Comparison) -> None:
    sys.stdout.flush()
    for warning in comparison.warnings:
        print(f"bin-picking: warning: {warning}", file=sys.stderr)
