"""`bin-picking experiment checkout`: single items, clutter, and rendered photographs."""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

from bin_picking.checkout.task import checkout_section
from bin_picking.errors import InputError
from bin_picking.lab.experiments.checkout import run_scene, scene_sizes
from bin_picking.lab.experiments.photographs import KINDS, read_photographs
from bin_picking.pick_log.statistics import wilson_interval
from bin_picking.settings.cell import CellConfig, load_cell

_PAPER = {"single": "49/50", "clutter": "46/50"}
_SCENES_A_SEED = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--single", type=int, default=50, metavar="N", help="items, one at a time; default: 50")
    add("--clutter", type=int, default=50, metavar="N", help="items, in heaps; default: 50")
    add("--photographs", type=int, default=0, metavar="N", help="of each poor kind; default: 0")
    add("--cell", default="checkout", metavar="NAME|FILE", help="default: checkout")
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add("--tuning", action="store_true", help="use the tuning items, not the held-out ones")
    add("--json", action="store_true", help="one JSON object a line")


def run(args: argparse.Namespace) -> int:
    for name in ("single", "clutter", "photographs", "seed"):
        if not 0 <= getattr(args, name) < _SCENES_A_SEED // 2:
            raise InputError(f"--{name} must be from 0 to {_SCENES_A_SEED // 2 - 1}")
    config = load_cell(args.cell)
    checkout_section(config)
    first = args.seed * _SCENES_A_SEED
    for trial, sizes, seed in (
        ("single", [1] * args.single, first),
        ("clutter", list(scene_sizes(args.clutter)), first + _SCENES_A_SEED // 2),
    ):
        if sizes:
            result = {"trial": trial, **_run_trial(config, sizes, seed, args.tuning)}
            print(json.dumps(result) if args.json else _in_words(result), flush=True)
    for kind in KINDS if args.photographs else ():
        tally = read_photographs(kind, args.photographs, args.seed, args.tuning)
        words = f"{kind}: read {tally['read']} of {args.photographs}, misread {tally['misread']}"
        result = {"trial": "photographs", "simulated": True, "kind": kind, **tally}
        print(json.dumps(result) if args.json else words, flush=True)
    return 0


def _run_trial(
    config: CellConfig, sizes: Sequence[int], first: int, tuning: bool
) -> dict[str, Any]:
    counts: Counter[str] = Counter()
    seconds = 0.0
    for seed, size in enumerate(sizes, first):
        scene = run_scene(config, size, seed, tuning)
        counts.update(scene.counts)
        seconds += scene.seconds
        tally = ", ".join(f"{count} {name}" for name, count in scene.counts.items() if count)
        print(f"scene {seed}: {scene.ending}; {tally}", file=sys.stderr)
    return {
        "simulated": True,
        **counts,
        "interval": wilson_interval(counts["completed"], counts["items"]),
        "seconds_an_item": round(seconds / counts["items"], 1),
    }


def _in_words(result: dict[str, Any]) -> str:
    return (
        "{trial}: {completed} of {items} simulated items completed ({interval[0]:.0%} to "
        "{interval[1]:.0%}; the paper has {paper}).\n"
        "  Wrong codes: {wrong_codes}. Overcharged: {overcharged}. Bagged without a charge: "
        "{uncharged}. Set aside: {set_aside}. Collisions: {collisions}.\n"
        "  {grasps} grasps, of which {regrasps} were put back unread, {separations} were put back "
        "as two, and {slips} slipped. The arm took {seconds_an_item} s an item."
    ).format(**result, paper=_PAPER[result["trial"]])
