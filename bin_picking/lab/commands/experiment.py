"""`bin-picking experiment`: the measurements that go beyond emptying bins."""

import argparse
import importlib

from bin_picking.cli.requirements import require_simulator

# Each is a module in `experiments`, made like a command's.
SUBJECTS = {
    "scenes": "whether `grasp` tells parts from their bins and from the surroundings",
    "hazards": "what the arm does in a cell that is not as its file says, and how hard it pushes",
    "poses": "how well and how fast parts are located in piles",
    "forest": "Harada's trials of the success predictor on closely packed parts",
    "views": "what planned views and looking again are worth",
    "placing": "how near to their target parts are placed",
    "priorities": "Ellekilde's four steps of learning grasp priorities",
    "log": "whether the pick log survives kills, and its test and report hold up",
    "novel": "Klingbeil's grasps on single household objects",
    "checkout": "Klingbeil's checkout of single and cluttered items",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "subject",
        choices=SUBJECTS,
        metavar="SUBJECT",
        help="; ".join(f"{name}: {summary}" for name, summary in SUBJECTS.items()),
    )
    parser.add_argument("options", nargs=argparse.REMAINDER, help="see SUBJECT --help")
    parser.set_defaults(parser_type=type(parser))


def run(args: argparse.Namespace) -> int:
    if args.subject != "log":
        require_simulator("experiment")
    module = importlib.import_module(f"bin_picking.lab.commands.experiments.{args.subject}")
    parser = args.parser_type(
        prog=f"bin-picking experiment {args.subject}", description=SUBJECTS[args.subject]
    )
    module.add_arguments(parser)
    return int(module.run(parser.parse_args(args.options)))
