"""`bin-picking report`: a pick log as one self-contained HTML page."""

import argparse
import json
from pathlib import Path

from bin_picking.cli.log_arguments import LOG_HELP, add_log_options, chosen_log, replacing
from bin_picking.io.outputs import REPORT
from bin_picking.pick_log.report.figures import Tally, figures_of
from bin_picking.pick_log.report.page import render_page
from bin_picking.settings.cell import load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", nargs="?", metavar="LOG", help=LOG_HELP)
    add_log_options(parser)
    add("--out", type=Path, default="report.html", metavar="FILE.html", help="default: %(default)s")
    add("--json", action="store_true", help="print the totals as one line of JSON")


def run(args: argparse.Namespace) -> int:
    with chosen_log(args.log, args) as (log, scope), replacing(args, REPORT, log) as file:
        figures = figures_of(log, scope)
        file.write(
            render_page(log.path, scope, figures, load_cell(args.cell) if args.cell else None)
        )
    total = figures.total if figures else Tally()
    attempts = total.codes.total()
    if args.json:
        summary = {
            "report": str(args.out),
            "attempts": attempts,
            "success_rate": total.counts.rate if total.counts.attempts else None,
            "picks_an_hour": figures and figures.picks_an_hour,
            "outcomes": total.codes,
        }
        print(json.dumps(summary))
    else:
        print(f"Wrote {args.out}, from {attempts:,} attempt{'s' * (attempts != 1)}.")
    return 0
