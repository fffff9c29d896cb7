"""What the commands that read a pick log share: finding it, narrowing it, and writing a result."""

import argparse
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from typing import Any

from bin_picking.errors import InputError
from bin_picking.io import whole_files
from bin_picking.io.outputs import Kind, check_output
from bin_picking.pick_log.reader import LogReader, Scope, read_log
from bin_picking.pick_log.writer import default_log_path
from bin_picking.settings.cell import load_cell

LOG_HELP = "the pick log; default: the cell file's, or the one in the user's state folder"


def add_log_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", metavar="NAME|FILE", help="the cell file")
    add("--recipe", metavar="NAME", help="only this recipe's attempts")
    add("--since", type=_moment, metavar="TIME", help="such as 2026-03-01 or '2026-03-01 14:00'")
    add("--until", type=_moment, metavar="TIME", help="up to, and not including; local, as --since")


@contextmanager
def chosen_log(name: str | None, args: argparse.Namespace) -> Iterator[tuple[LogReader, Scope]]:
    if args.since is not None and args.until is not None and args.since >= args.until:
        raise InputError("--since must come before --until")
    cell = load_cell(args.cell) if args.cell else None
    with read_log(name or (cell and cell.log) or default_log_path()) as log:
        if args.recipe is not None and not (cell and args.recipe in cell.recipes):
            _check_recipe(log, args.recipe)
        yield log, Scope(recipe=args.recipe, since=args.since, until=args.until)


def replacing(
    args: argparse.Namespace, kind: Kind, log: LogReader, encoding: str = "utf-8"
) -> AbstractContextManager[Any]:
    """A text file that takes the place of `args.out` once it is whole."""
    path = check_output(args.out, kind, [log.path, args.cell])
    options = {"encoding": encoding, "errors": "backslashreplace", "newline": ""}
    return whole_files.replacing(path, "t", **options)


def _check_recipe(log: LogReader, name: str) -> None:
    names = [recipe for (recipe,) in log.query("SELECT DISTINCT recipe FROM attempts")]
    if name not in names:
        raise InputError(f"{log.path} has no recipe {name!r}; it has {names or 'no attempts'}")


def _moment(text: str) -> float:
    try:
        return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time such as 2026-03-01 or 2026-03-01T14:00+01:00"
        ) from None
