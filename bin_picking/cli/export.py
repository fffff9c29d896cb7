"""`bin-picking export`: a pick log as CSV."""

import argparse
import os
import sys
from pathlib import Path

from bin_picking.cli.log_arguments import LOG_HELP, add_log_options, chosen_log, replacing
from bin_picking.errors import InputError
from bin_picking.io.outputs import EXPORT
from bin_picking.pick_log.export import export_csv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", nargs="?", metavar="LOG", help=LOG_HELP)
    add_log_options(parser)
    add("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    add("--features", action="store_true", help="add the success predictor's features")


def run(args: argparse.Namespace) -> int:
    with chosen_log(args.log, args) as (log, scope):
        if args.out:
            # Without the byte order mark, Excel reads the file in the local code page.
            with replacing(args, EXPORT, log, "utf-8-sig") as file:
                count = export_csv(log, scope, file, args.features)
            print(f"Wrote {count:,} attempt{'s' * (count != 1)} to {args.out}.")
            return 0
        try:
            export_csv(log, scope, sys.stdout, args.features)
            sys.stdout.flush()
        except OSError as error:
            # What is still buffered would fail again as Python exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):  # As `head` leaves it.
                raise InputError(f"the CSV cannot be written: {error.strerror}") from None
    return 0
