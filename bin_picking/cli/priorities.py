"""`bin-picking priorities`: what the cell has learned about a part's grasps."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from bin_picking.cli.log_arguments import LOG_HELP
from bin_picking.errors import InputError
from bin_picking.grasping.cad.database import GraspDatabase, load_database
from bin_picking.grasping.cad.grasp_file import Learned
from bin_picking.pick_log.reader import read_log
from bin_picking.pick_log.statistics import wilson_interval
from bin_picking.pick_log.writer import default_log_path
from bin_picking.priorities.estimators import ESTIMATORS, N_CRIT
from bin_picking.priorities.revisions import Update, history, roll_back, update_file
from bin_picking.settings.cell import CellConfig, load_cell

_CHANGES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    show = actions.add_parser("show", help="list the grasps by priority, and the revisions")
    update = actions.add_parser("update", help="learn from the attempts since the last update")
    back = actions.add_parser("roll-back", help="put back earlier priorities")
    for action, function in ((show, _show), (update, _update), (back, _roll_back)):
        action.set_defaults(action=function)
        add = action.add_argument
        add("--cell", required=True, metavar="NAME|FILE", help="the cell file")
        add("--recipe", default="", metavar="NAME", help="default: the first")
        add("--json", action="store_true", help="one JSON object")

    add = update.add_argument
    add("--log", metavar="FILE", help=LOG_HELP)
    add(
        "--estimator",
        choices=ESTIMATORS,
        default=Update.estimator,
        help="; ".join(f"{name}: {what}" for name, what in ESTIMATORS.items())
        + "; default: %(default)s",
    )
    add(
        "--n-crit",
        type=int,
        default=N_CRIT,
        metavar="N",
        help="in equation 3; default: %(default)s",
    )
    add("--forget", action="store_true", help="drop the counts of earlier updates")
    add("--after", type=int, default=0, metavar="ID", help="pass over attempts up to this one")
    add("--dry-run", action="store_true", help="show the changes, and write nothing")
    back.add_argument(
        "--to",
        type=int,
        metavar="REVISION",
        help="0 is the first priorities; default: the previous",
    )


def run(args: argparse.Namespace) -> int:
    cell = load_cell(args.cell)
    cad = cell.recipe(args.recipe).cad
    if cad is None or cad.grasps is None:
        raise InputError(
            "the recipe has no cad.grasps, the file that holds the priorities; "
            "make one with `bin-picking database make`, and name it there"
        )
    answer, text = args.action(args, cell, Path(cad.grasps))
    print(json.dumps({"file": cad.grasps, **answer}) if args.json else "\n".join(text))
    return 0


Answer = tuple[dict[str, Any], list[str]]


def _show(args: argparse.Namespace, cell: CellConfig, path: Path) -> Answer:
    database, revisions = load_database(path), history(path)
    present = database.contents.learned
    grasps = _grasps(database, np.argsort(-database.priorities, kind="stable"))
    answer = {
        "revision": present.revision,
        "grasps": grasps,
        "history": [*map(_summary, revisions)],
    }
    lines = [*_table(grasps), "", *(f"  {_in_words(one)}" for one in revisions)]
    return answer, [*lines, f"In use: {_in_words(present)}"]


def _update(args: argparse.Namespace, cell: CellConfig, path: Path) -> Answer:
    if not 1 <= args.n_crit <= 10**9 or not 0 <= args.after < 10**18:
        raise InputError("--n-crit must be a count of at least 1, and --after an attempt's id")
    # Every recipe that picks from this file tells of the same grasps.
    policies = [
        name for name, one in cell.recipes.items() if one.cad and one.cad.grasps == str(path)
    ]
    update = Update(args.estimator, args.n_crit, args.forget, args.after, args.dry_run)
    before = load_database(path)
    with read_log(args.log or cell.log or default_log_path()) as log:
        database, batch = update_file(path, log, policies, update)
    learned = database.contents.learned
    answer = {"revision": learned.revision, "attempts": batch, "written": False, "changes": []}
    if learned.revision == before.contents.learned.revision:
        return answer, [f"{log.path} has no new attempt at a grasp of {path}. Nothing has changed."]

    earlier = dict(zip(before.ids, before.priorities.tolist(), strict=True))
    moved = abs(database.priorities - [earlier.get(name, 0.0) for name in database.ids])
    # Under equation 3 every untried grasp moves too, which is no news.
    order = np.lexsort([-moved, database.counts[:, 0] == 0])
    changes = _grasps(database, order[moved[order] > 0])
    changes = [one | {"before": earlier.get(one["id"], 0.0)} for one in changes]
    ending = (
        "Nothing was written." if args.dry_run else "A running cell uses it from its next pick."
    )
    lines = [
        *_table(changes[:_CHANGES_SHOWN]),
        "",
        f"{batch} new attempts, {len(changes)} changes.",
    ]
    answer |= {"written": not args.dry_run, "changes": changes}
    return answer, [*lines, f"This is {_in_words(learned)}. {ending}"]


def _roll_back(args: argparse.Namespace, cell: CellConfig, path: Path) -> Answer:
    learned = roll_back(path, args.to).contents.learned
    return {"revision": learned.revision}, [f"In use: {_in_words(learned)}"]


def _grasps(database: GraspDatabase, rows: Any) -> list[dict[str, Any]]:
    return [
        {
            "id": database.ids[row],
            "tier": int(database.tiers[row]),
            "first": float(database.first_priorities[row]),
            "priority": float(database.priorities[row]),
            "attempts": int(database.counts[row, 0]),
            "successes": int(database.counts[row, 1]),
        }
        for row in rows
    ]


def _table(grasps: list[dict[str, Any]]) -> list[str]:
    width = max([2, *(len(one["id"]) for one in grasps)])
    earlier = "before" if grasps and "before" in grasps[0] else "first"
    lines = [f"{'id':<{width}}  tier  {earlier:>6}  priority      successes  95% interval"]
    for one in grasps:
        won, tried = one["successes"], one["attempts"]
        interval = "{:.0%} to {:.0%}".format(*wilson_interval(won, tried)) if tried else ""
        lines.append(
            f"{one['id']:<{width}}  {one['tier']:4}  {one[earlier]:6.2f}  {one['priority']:8.2f}  "
            f"{f'{won}/{tried}':>13}  {interval}".rstrip()
        )
    return lines


def _summary(learned: Learned) -> dict[str, Any]:
    return {key: getattr(learned, key) for key in ("revision", "previous", "time", "estimator")} | {
        "attempts": sum(one.attempts for one in learned.grasps.values()),
        "successes": sum(one.successes for one in learned.grasps.values()),
    }


def _in_words(learned: Learned) -> str:
    if not learned.revision:
        return "revision 0, the first priorities"
    words = "revision {revision} of {time}, from {successes}/{attempts} by {estimator}"
    return words.format(**_summary(learned))
