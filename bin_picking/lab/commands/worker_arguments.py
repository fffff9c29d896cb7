"""The options with which a long simulation is spread out, and resumed."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bin_picking.errors import InputError

if TYPE_CHECKING:
    from bin_picking.lab.spreading import Workers

WORKER_OPTIONS = ("jobs", "cluster", "resume")


def add_worker_options(parser: Any) -> None:
    """To a parser, or to one of its groups."""
    add = parser.add_argument
    add("--jobs", type=int, metavar="N", help="bins to run side by side (1)")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler, such as tcp://head:8786")
    add("--resume", type=Path, metavar="DIR", help="keep each finished bin here, and skip those")


def chosen_workers(args: argparse.Namespace) -> "Workers":
    from bin_picking.lab.spreading import Workers

    if args.jobs is not None and args.cluster:
        raise InputError("--jobs is for this machine's cores; leave it out with --cluster")
    if args.jobs is not None and not 1 <= args.jobs <= 4096:
        raise InputError(f"--jobs must be from 1 to 4096, not {args.jobs}")
    return Workers(args.jobs or 1, args.cluster, args.resume and args.resume.expanduser())
