"""`bin-picking train`: fit the success predictor's forest, and say how good it is."""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bin_picking.cli.log_arguments import add_log_options, chosen_log
from bin_picking.cli.requirements import require_simulator
from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import METHODS
from bin_picking.io.outputs import FOREST, NETWORK, check_output
from bin_picking.lab.commands.forest_tables import print_confusion, print_rates
from bin_picking.lab.commands.train_network import HOLDING, train_network
from bin_picking.lab.commands.worker_arguments import (
    WORKER_OPTIONS,
    add_worker_options,
    chosen_workers,
)
from bin_picking.lab.training import forests
from bin_picking.lab.training.forests import CONFIGURATIONS, GENERAL, REFINED, Attempts
from bin_picking.lab.training.logged_attempts import logged_attempts, logged_grippers
from bin_picking.lab.training.succession import FEWEST_JUDGED, contest, install
from bin_picking.prediction.features.height_map import OF_A_HAND
from bin_picking.prediction.forest import load_forest
from bin_picking.settings.cad import SelectionConfig
from bin_picking.settings.cell import load_cell

if TYPE_CHECKING:
    from bin_picking.lab.spreading import Workers

_SIMULATION = {
    "varied": False,
    "start": None,
    "method": None,
    "part": None,
    "count": 15,
    "piles": 24,
    **dict.fromkeys(WORKER_OPTIONS),
}
_LATEST, _MOST = 20_000, 1_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", nargs="*", metavar="LOG", help="pick logs; default: the cell file's, or the user's")
    add("--out", required=True, type=Path, metavar="FILE.npz", help="the model file to write")
    add_log_options(parser)
    add("--gripper", metavar="NAME|FILE", help="default: the recipe's, or the log's only one")
    add(
        "--configuration",
        choices=[REFINED, *CONFIGURATIONS, HOLDING],
        help="refined carries the shipped forest on, and is chosen for a log where it can be; "
        "default starts from nothing; harada is the paper's; holding goes with "
        "--varied",
    )
    add("--latest", type=int, metavar="N", help=f"attempts to take from each log ({_LATEST})")
    add("--seed", type=int, default=0, metavar="S", help="of the trees and the first pile (0)")
    add("--json", action="store_true", help="print one JSON object instead of tables")
    simulation = parser.add_argument_group("learning in simulation")
    add = simulation.add_argument
    add("--simulate", action="store_true", help="with the cell's recipe (scara), instead of a log")
    add(
        "--varied",
        action="store_const",
        const=True,
        help="in cells drawn by lot, as for the shipped forests",
    )
    add("--start", type=Path, metavar="FILE.npz", help="with --varied, a forest to add trees to")
    add("--method", choices=[*METHODS, "cad"], help="instead of the recipe's")
    add(
        "--part", nargs="+", metavar="NAME|MESH", help="default: the recipe's mesh, or all families"
    )
    add("--count", type=int, metavar="N", help="parts in each pile (15)")
    add("--piles", type=int, metavar="N", help="how many, each giving about 50 attempts (24)")
    add_worker_options(simulation)


def run(args: argparse.Namespace) -> int:
    out = _checked(args)
    if args.configuration == HOLDING:
        return train_network(args, out)
    if args.start:
        return _renew(args, out)
    source = _varied if args.varied else _simulated if args.simulate else _logged
    attempts, name = source(args)
    gripper, (earlier, later) = load_gripper(name), forests.hold_out(attempts)
    if args.configuration is None:
        refines = not args.simulate and forests.can_refine(attempts, gripper)
        args.configuration = GENERAL if args.varied else REFINED if refines else "default"
    how = gripper, args.configuration, args.seed
    try:
        old = load_forest(out, gripper) if out.exists() else None
    except InputError as error:
        raise InputError(f"{error}, under another name than this") from None
    trial = contest(old, attempts, *how) if old else None
    is_written = old is None or (trial is not None and trial.is_won)
    figures: dict[str, Any] = {
        "version": 1,
        "model": str(out),
        "source": "simulation" if args.simulate else "log",
        "gripper": name,
        "configuration": args.configuration,
        "attempts": len(attempts),
        "successes": int(attempts.succeeded.sum()),
        "split": "piles" if len(earlier) + len(later) == len(attempts) else "time",
        "held_out": forests.judge(forests.fit(earlier, *how), later).figures(),
        "always_yes": forests.always_yes(later).figures(),
        "curve": forests.learning_curve(earlier, later, *how),
        "against_old": trial and asdict(trial),
        "written": is_written,
    }
    kept = install(forests.fit(attempts, *how), attempts, out) if is_written else None
    figures["kept"] = kept and str(kept)
    if args.json:
        print(json.dumps(figures))
    else:
        _print(figures, len(later))
    return 0


def _renew(args: argparse.Namespace, out: Path) -> int:
    gripper = load_gripper(args.gripper or "parallel")
    old = load_forest(args.start, gripper)
    if not (args.varied and old.boosted) or out.exists():
        raise InputError("--start takes a shipped forest, and needs --varied and a new --out")
    forests.renew(old, _varied(args)[0], gripper, args.seed).save(out)
    print(f"Wrote {out}.")
    return 0


def require_scikit_learn(command: str) -> None:
    if not find_spec("sklearn"):
        raise CellError("no_scikit_learn", f"{command} needs scikit-learn. Install it with pip.")


def _checked(args: argparse.Namespace) -> Path:
    """Refuse now what would otherwise fail after the work is done. Gives the file to write."""
    for name in ("count", "piles", "latest"):
        if (value := getattr(args, name)) is not None and not 1 <= value <= _MOST:
            raise InputError(f"--{name} must be from 1 to {_MOST:,}, not {value}")
    if args.seed < 0:
        raise InputError(f"a seed cannot be negative, as {args.seed} is")
    if args.simulate and (args.logs or (args.since, args.until, args.latest) != (None,) * 3):
        raise InputError("--simulate reads no log; leave out LOG, --since, --until and --latest")
    if args.varied and any((args.cell, args.recipe, args.method, args.part, args.count)):
        raise InputError("--varied draws its own cells and parts; give only the type of --gripper")
    if args.configuration == HOLDING and not args.varied:
        raise InputError(f"the configuration {args.configuration} needs --simulate and --varied")
    for name, default in _SIMULATION.items():
        if getattr(args, name) is None:
            setattr(args, name, default)
        elif not args.simulate:
            raise InputError(f"--{name} goes with --simulate")
    kind = NETWORK if args.configuration == HOLDING else FOREST
    out = check_output(args.out, kind, args.logs).resolve()
    try:
        tempfile.TemporaryFile(dir=out.parent).close()
    except OSError as error:
        raise InputError(f"{args.out} cannot be written: {error.strerror}") from None
    require_scikit_learn("train")
    return out


def _logged(args: argparse.Namespace) -> tuple[Attempts, str]:
    gripper, sets, seen = args.gripper, [], set()
    if not gripper and args.cell:
        cell = load_cell(args.cell)
        if args.recipe in cell.recipes or len(cell.recipes) == 1:
            gripper = cell.recipes.get(args.recipe, cell.recipe()).gripper
    for name in args.logs or [None]:
        with chosen_log(name, args) as (log, scope):
            if log.identity in seen:  # Its attempts would be both trained on and held out.
                raise InputError(f"{log.path} is a log that is already given, or a copy of it")
            seen.add(log.identity)
            if not (names := logged_grippers(log, scope)):
                raise InputError(f"{log.path} has no attempts to train on")
            if not gripper and len(names) > 1:
                raise InputError(
                    f"{log.path} has attempts with the grippers {', '.join(names)}; choose by "
                    "--gripper or --recipe"
                )
            gripper = gripper or names[0]
            sets.append(logged_attempts(log, scope, gripper, args.latest or _LATEST))
    return Attempts.joined(sets), gripper


def _simulated(args: argparse.Namespace) -> tuple[Attempts, str]:
    require_simulator("train --simulate")
    from bin_picking.lab.training.cell_picks import CellPicks, pick_in_cell
    from bin_picking.sim.parts.library import FAMILIES, MIXED, draw_parts, seeded

    config = load_cell(args.cell or "scara")
    name = config.recipe_name(args.recipe or "")
    recipe, parts, piles = config.recipes[name], args.part or list(FAMILIES), list[Attempts]()
    has_cad = args.method == "cad" or (recipe.cad is not None and not args.method)
    if has_cad and MIXED in parts:
        raise InputError("a recipe has one CAD model, so its bin cannot hold mixed parts")
    for part in parts:  # Fails now on a bad name, and splits a mesh once for all the jobs.
        draw_parts(part, 1, seeded(args.seed, True), True)
    changes = {"gripper": args.gripper or recipe.gripper, "method": args.method or recipe.method}
    changes |= {"forest": None, "against": None, "cad": None if args.part else recipe.cad}
    if args.part:  # The recipe's mesh and database are not these parts'.
        changes |= {"selection": SelectionConfig()}
    recipe = recipe.model_copy(update=changes)
    config = config.model_copy(update={"recipes": {name: recipe}})
    seeds = range(args.seed, args.seed + args.piles)
    cell_picks = CellPicks(config, parts, args.count, has_cad)
    _gather(pick_in_cell(cell_picks, seeds, chosen_workers(args)), piles, args.piles)
    return Attempts.joined(piles), recipe.gripper


def _varied(args: argparse.Namespace) -> tuple[Attempts, str]:
    """A forest fitted to the first third of the piles chooses what is tried on the rest."""
    require_simulator("train --simulate")
    from bin_picking.lab.training.random_picks import RandomPicks, pick_in_random_cells

    name, piles = args.gripper or "parallel", list[Attempts]()
    if (gripper := load_gripper(name)).type not in OF_A_HAND:
        raise InputError(f"--varied is for {' and '.join(OF_A_HAND)} hands, not {gripper.type}")
    for _, seeds, workers in _stages(args, "unguided", args.piles // 3, "guided"):
        so_far = Attempts.joined(piles)
        guide = forests.fit(so_far, gripper, GENERAL, args.seed) if len(so_far) else None
        _gather(
            pick_in_random_cells(RandomPicks(gripper.type, guide), seeds, workers),
            piles,
            args.piles,
        )
    return Attempts.joined(piles), name


def _stages(
    args: argparse.Namespace, first: str, count: int, second: str
) -> "Iterator[tuple[str, range, Workers]]":
    """The `first` has `count` piles. Each is resumed from a folder of its own."""
    workers, seeds = chosen_workers(args), range(args.seed, args.seed + args.piles)
    for stage, some in ((first, seeds[:count]), (second, seeds[count:])):
        yield stage, some, replace(workers, resume=workers.resume and workers.resume / stage)


def _gather(arrivals: Iterable[Attempts], piles: list[Attempts], total: int) -> None:
    for pile in arrivals:
        piles.append(pile)
        done = f"{pile.succeeded.sum()} of {len(pile)} attempts succeeded"
        print(f"pile {len(piles)}/{total}: {done}", file=sys.stderr)


def _print(figures: dict[str, Any], held_out: int) -> None:
    kind = "simulated" if figures["source"] == "simulation" else "logged"
    print(f"{figures['successes']} of {figures['attempts']} {kind} attempts succeeded.")
    if figures["split"] == "piles":
        print(f"The last {held_out} are held out, and share no pile with the others.")
    else:
        print(
            f"The last {held_out} are held out. No pile ends there, so a gap is left before them."
        )
    forest, yes = figures["held_out"], figures["always_yes"]
    print_rates("Held out", [("Forest", forest), ("Always yes", yes)])
    print_confusion("Held out", forest)
    print_rates("Trained on", [(point["attempts"], point) for point in figures["curve"]])
    if forest["accuracy"] <= yes["accuracy"]:
        print("The forest is no more often right than always saying yes. Gather more failures.")
    model = figures["model"]
    if trial := figures["against_old"]:
        words = "On the last {attempts}, its Brier score is {new:.4f}, and the old one's {old:.4f}."
        print(words.format(**trial), "Lower is better.")
    if figures["kept"]:
        print(f"Wrote {model}, fitted to all the attempts. The old one is {figures['kept']}.")
    elif figures["written"]:
        print(f"Wrote {model}, fitted to all the attempts. Name it as a recipe's `forest`.")
    elif trial:
        print(f"{model} stays as it is, since the new forest is no better.")
    else:
        print(f"{model} stays as it is: under {2 * FEWEST_JUDGED} attempts are new to it.")
