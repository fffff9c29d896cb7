"""`bin-picking doctor`: check a cell and say what to fix. It never moves the arm."""

import argparse
import json
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from bin_picking.checks.cell_file import check_cell_file
from bin_picking.checks.findings import Finding
from bin_picking.checks.reach import reach_of
from bin_picking.cli.requirements import require_ros
from bin_picking.errors import InputError
from bin_picking.io.files.images import save_picture
from bin_picking.io.outputs import PICTURE, check_output
from bin_picking.motion.arm.model import ArmModel
from bin_picking.settings.cell import load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", required=True, metavar="FILE", help="the cell file")
    add("--namespace", default="", metavar="NAME", help="of the cell")
    add("--offline", action="store_true", help="check only the file and the reach, without ROS")
    add("--reach", type=Path, metavar="PNG", help="draw where on the floor the hand can reach")
    add("--recipe", default="", metavar="NAME", help="for that picture; default: the first")
    add("--timeout", type=float, default=5.0, metavar="SECONDS", help="for each driver; default: 5")
    add("--json", action="store_true", help="print each finding as one line of JSON")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.timeout <= 600:
        raise InputError(f"--timeout must be above 0 and at most 600, not {args.timeout:g}")
    levels: Counter[str] = Counter()
    for finding in _examine(args):
        levels[finding.level] += 1
        print(json.dumps(asdict(finding)) if args.json else _in_words(finding), flush=True)
    if not args.json:
        print(f"Errors: {levels['error']}. Warnings: {levels['warning']}.")
    return 1 if levels["error"] else 0


def _examine(args: argparse.Namespace) -> Iterator[Finding]:
    cell, model = load_cell(args.cell), None
    recipe = cell.recipe_name(args.recipe)
    if args.reach:
        check_output(args.reach, PICTURE, [args.cell])
    if not args.offline:
        require_ros("doctor without --offline")
    try:
        model = ArmModel(cell.arm)
    except InputError as error:
        yield Finding("configuration", "error", str(error), "Correct the arm section.")
    else:
        yield from check_cell_file(cell, model)
        if args.reach:
            reach = reach_of(cell, recipe, model)
            save_picture(args.reach, reach.picture())
            yield reach.finding()
    if not args.offline:
        from bin_picking.ros.drivers.checks import DriverChecks
        from bin_picking.ros.runtime.domain import cell_network
        from bin_picking.ros.runtime.session import background_node

        os.environ.update(cell_network(os.environ, cell.network.peers))
        with background_node("doctor", args.namespace) as node:
            yield from DriverChecks(node, cell, args.timeout).run(args.cell, model)


def _in_words(finding: Finding) -> str:
    line = f"{finding.level:<8}{finding.check:<14}{finding.message}"
    return f"{line}\n{'':<22}Fix: {finding.fix}" if finding.fix else line
