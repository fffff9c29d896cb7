"""`bin-picking experiment views`."""

import argparse
import json

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.benchmark.bins import Trial
from bin_picking.lab.experiments.views import STRATEGIES, occluded_cells, success_by_looks
from bin_picking.settings.cell import CellConfig, load_cell
from bin_picking.settings.views import ViewsConfig


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", default="six-axis-wrist", metavar="NAME|FILE", help="with a wrist camera")
    add("--forest", metavar="FILE", help="from `train`; without it, no grasp is predicted to fail")
    add("--part", nargs="+", default=["block", "cylinder", "t-forging", "bolt"], metavar="NAME")
    add("--count", type=int, default=12, metavar="N", help="parts in each bin (12)")
    add("--piles", type=int, default=16, metavar="N", help="for the occluded cells (16)")
    add("--bins", type=int, default=8, metavar="N", help="to empty with and without looks (8)")
    add("--seed", type=int, default=0, metavar="S", help="of the first bin (0)")
    add("--tuning", action="store_true", help="use the tuning set instead of the held-out one")
    add("--jobs", type=int, default=1, metavar="N", help="bins to run side by side (1)")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    for name, least in (("count", 1), ("piles", 1), ("bins", 0), ("jobs", 1)):
        if getattr(args, name) < least:
            raise InputError(f"--{name} must be at least {least}, not {getattr(args, name)}")
    trial = Trial(_with_views(args), args.part, args.count, args.tuning, cad=True)
    piles = list(occluded_cells(trial, range(args.seed, args.seed + args.piles)))
    counts = {name: np.array([pile[name] for pile in piles]) for name in STRATEGIES}
    occluded = {name: table.mean(axis=0).round(1).tolist() for name, table in counts.items()}
    wins = {name: int((counts["planned"] < counts[name])[:, -1].sum()) for name in STRATEGIES[1:]}
    seeds = range(args.seed, args.seed + args.bins)
    picking = success_by_looks(trial, seeds, args.jobs) if seeds else {}
    if args.json:
        print(json.dumps({"occluded": occluded, "planned_leaves_fewer": wins, "looks": picking}))
        return 0
    print(f"Occluded cells after each view, the mean of {args.piles} simulated piles:")
    for name, means in occluded.items():
        verdict = f"  planned leaves fewer in {wins[name]}" if name in wins else ""
        print(f"  {name:8}{''.join(f'{mean:7.0f}' for mean in means)}{verdict}")
    for looks, row in picking.items():
        print(
            f"Up to {looks} further looks: {row['successes']} of {row['attempts']} simulated "
            f"attempts succeeded, {row['delivered']} of {row['parts']} parts were cleared, and "
            f"{row['attempts_after_looking_again']} attempts followed a further look."
        )
    return 0


def _with_views(args: argparse.Namespace) -> CellConfig:
    config = load_cell(args.cell)
    if config.camera.mount != "wrist":
        raise InputError(f"{args.cell}: views need a camera on the wrist")
    recipe = config.recipe()
    load_gripper(recipe.gripper)
    changes = {"views": recipe.views or ViewsConfig(), "forest": args.forest or recipe.forest}
    recipe = recipe.model_copy(update={"method": "cad", "cad": None, "against": None, **changes})
    return config.model_copy(update={"recipes": {config.recipe_name(): recipe}})
