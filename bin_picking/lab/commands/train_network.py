"""`bin-picking train --configuration holding`: fit the cup's network to simulated piles."""

import argparse
import json
import sys
from importlib.util import find_spec
from pathlib import Path

from bin_picking.cli.requirements import require_simulator
from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.suction.network.weights import save_weights
from bin_picking.lab.commands.worker_arguments import chosen_workers

HOLDING = "holding"
_STEPS_A_PILE = 13
_HELD_OUT = 30  # One pile in so many.


def train_network(args: argparse.Namespace, out: Path) -> int:
    if (kind := load_gripper(args.gripper or "vacuum").type) != "vacuum":
        raise InputError(f"the configuration holding is for vacuum hands, not {kind}")
    require_simulator("train --simulate")
    if not (find_spec("jax") and find_spec("optax")):
        raise CellError(
            "no_jax", "The network needs JAX; install bin_picking with the extra [net]."
        )
    from bin_picking.lab.training import network_fitting
    from bin_picking.lab.training.suction_examples import watch_lifts

    piles = []
    for pile in watch_lifts(range(args.seed, args.seed + args.piles), chosen_workers(args)):
        piles.append(pile.views)
        print(f"pile {len(piles)}/{args.piles}: {len(pile.views)} views", file=sys.stderr)
    piles = [views for views in piles if views]
    if len(piles) < 2:
        raise InputError("fewer than two piles gave a view to learn from; ask for more --piles")
    kept, steps = 1 + len(piles) // _HELD_OUT, _STEPS_A_PILE * args.piles
    held_out, examples = (
        [v for pile in some for v in pile] for some in (piles[:kept], piles[kept:])
    )

    def report(step: int) -> None:
        if step % 100 == 0:
            print(f"step {step}/{steps}", file=sys.stderr)

    weights = network_fitting.fit(examples, steps, args.seed, report)
    save_weights(weights, out)
    losses = network_fitting.judge(weights, held_out)
    if args.json:
        about = {"version": 1, "model": str(out), "configuration": HOLDING, "views": len(examples)}
        print(json.dumps({**about, "held_out_losses": losses}))
    else:
        print("Losses on held-out piles:", ", ".join(f"{k} {v:.3f}" for k, v in losses.items()))
        print(f"Wrote {out}, fitted to {len(examples)} simulated views.")
    return 0
