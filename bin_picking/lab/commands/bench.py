"""`bin-picking bench`: empty seeded simulated bins, and report how well it went."""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bin_picking.cli.requirements import require_simulator
from bin_picking.errors import InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import METHODS, check_method
from bin_picking.lab.commands.bench_tables import print_tables, suite_line
from bin_picking.lab.commands.worker_arguments import add_worker_options, chosen_workers
from bin_picking.settings.cell import CellConfig, load_cell

if TYPE_CHECKING:
    from bin_picking.lab.benchmark.bins import Trial
    from bin_picking.lab.spreading import Workers

_OF_THE_RECIPE = ("gripper", "method", "forest", "least_probability")
_SENSORS = ("structured-light", "stereo", "time-of-flight")
_OF_A_CELL = ("recipe", "gripper", "part", "sensor", "noise", "gloss")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", default="scara", metavar="NAME|FILE", help="the cell (scara)")
    add("--suite", nargs="*", metavar="ROW", help="instead, these cells of the field suite, or all")
    add("--recipe", default="", metavar="NAME", help="the recipe to run (the first)")
    add("--gripper", metavar="NAME|FILE", help="instead of the recipe's")
    add("--method", choices=[*METHODS, "cad"], help="instead of the recipe's")
    add("--forest", metavar="FILE", help="a model from `train`, instead of the recipe's")
    add("--least-probability", type=float, metavar="P", help="instead of the recipe's")
    add(
        "--part",
        nargs="+",
        metavar="NAME|MESH",
        help="families, meshes or 'mixed', one to a bin in turn (the recipe's mesh, or else the "
        "eight families)",
    )
    add("--cad", action="store_true", help="give the recipe each bin's part as its mesh")
    add("--weighed", action="store_true", help="give the recipe each bin's part_mass")
    add("--untangle", action="store_true", help="weigh likewise, and shake a second part off")
    add("--count", type=int, default=20, metavar="N", help="parts in each bin (20)")
    add("--bins", type=int, default=32, metavar="N", help="how many bins (32)")
    add("--seed", type=int, default=0, metavar="S", help="of the first bin (0)")
    add("--tuning", action="store_true", help="use the tuning set instead of the held-out one")
    add("--sensor", choices=_SENSORS, help="instead of structured light with sharp edges")
    add("--noise", type=float, metavar="METRES", help="of structured light, at the pile (0.0003)")
    add("--gloss", type=float, default=0.0, metavar="SHARE", help="0.85 is bright steel (0)")
    add("--scale", type=float, default=1.0, metavar="FACTOR", help="of the parts' size (1)")
    add("--friction", type=float, default=1.0, metavar="SHARE", help="of the usual friction (1)")
    add(
        "--calibration-error",
        type=float,
        default=0.0,
        metavar="METRES",
        help="of the camera's position, in another direction for each bin (0)",
    )
    add(
        "--without",
        nargs="+",
        default=(),
        metavar="INGREDIENT",
        help="forest, graspability, planar, silhouette, seals, holds, ridges, tilts, pushes, "
        "drags, rakes, cup_misses or deepen",
    )
    add_worker_options(parser)
    add("--failures", type=Path, metavar="DIR", help="keep a picture and scan of each failure")
    add("--cycle", action="store_true", help="add picks an hour, which vary by machine, to --json")
    add("--json", action="store_true", help="print one JSON object instead of tables")


def run(args: argparse.Namespace) -> int:
    require_simulator("bench")
    if args.suite is not None:
        return _run_suite(args)
    figures = _measure(_trial(args), args, chosen_workers(args))
    if args.json:
        print(json.dumps(figures))
    else:
        print_tables(figures)
    return 0


def _run_suite(args: argparse.Namespace) -> int:
    from bin_picking.lab.benchmark.suite import ROWS

    if unknown := set(args.suite) - set(ROWS):
        raise InputError(f"--suite takes {', '.join(ROWS)}, not {unknown.pop()!r}")
    if given := [name for name in _OF_A_CELL if getattr(args, name)]:
        raise InputError(f"the suite has its own cells and parts; leave out --{given[0]}")
    workers, rows = chosen_workers(args), {}
    for name in args.suite or ROWS:
        row = ROWS[name]()
        trial = replace(
            _trial(args, row.config),
            **{key: getattr(row, key) for key in ("parts", "count", "sensor", "finish")},
            moves_camera=True,
        )
        own = replace(workers, resume=workers.resume and workers.resume / name)
        rows[name] = _measure(trial, args, own)
        print(suite_line(name, rows[name]), file=sys.stderr if args.json else None, flush=True)
    if args.json:
        print(json.dumps({"version": 1, "rows": rows}))
    return 0


def _measure(trial: "Trial", args: argparse.Namespace, workers: "Workers") -> dict[str, Any]:
    from bin_picking.lab.benchmark.bins import run_bins
    from bin_picking.lab.benchmark.figures import cycle_figures, summarise

    bins = []
    for bin in run_bins(trial, range(args.seed, args.seed + args.bins), workers):
        bins.append(bin)
        successes = sum(attempt.result == "success" for attempt in bin.attempts)
        print(
            f"bin {len(bins)}/{args.bins}, seed {bin.seed}: {successes} of {len(bin.attempts)} "
            f"attempts succeeded, {sum(not part.delivered for part in bin.parts)} left, "
            f"{bin.ending}",
            file=sys.stderr,
        )
    figures = {"version": 1, "set": "tuning" if args.tuning else "held-out", **summarise(bins)}
    if args.cycle or not args.json:
        figures["cycle"] = cycle_figures(bins)
    return figures


def _trial(args: argparse.Namespace, config: CellConfig | None = None) -> "Trial":
    from bin_picking.lab.benchmark.ablation import INGREDIENTS, recipe_without
    from bin_picking.lab.benchmark.bins import Trial
    from bin_picking.lab.benchmark.suite import SENSORS
    from bin_picking.sim.cell import scale_of
    from bin_picking.sim.parts.library import FAMILIES, MIXED, Finish, draw_parts, seeded
    from bin_picking.sim.sensors.depth import DepthSensor

    for name in ("count", "bins"):
        if getattr(args, name) < 1:
            raise InputError(f"--{name} must be at least 1, not {getattr(args, name)}")
    if not (0 <= args.gloss <= 1 and 0.1 <= args.scale <= 10):
        raise InputError("--gloss is from 0 to 1, and --scale from 0.1 to 10")
    if args.noise is not None and args.sensor in _SENSORS[1:]:
        raise InputError(f"--noise is of structured light; leave it out with {args.sensor}")
    if not 0 <= (args.noise or 0) <= 0.02:
        raise InputError(f"--noise is in metres, from 0 to 0.02, not {args.noise:g}")
    if not 0.05 <= args.friction <= 5:
        raise InputError(f"--friction is a share, from 0.05 to 5, not {args.friction:g}")
    if not 0 <= (astray := args.calibration_error) <= 0.02:
        raise InputError(f"--calibration-error is in metres, from 0 to 0.02, not {astray:g}")
    if not 0 <= (least := args.least_probability or 0.0) < 1:
        raise InputError(f"--least-probability is from 0 to under 1, not {least:g}")
    if unknown := [name for name in args.without if name not in INGREDIENTS]:
        raise InputError(f"--without takes {', '.join(INGREDIENTS)}, not {unknown[0]!r}")
    config = config or load_cell(args.cell)
    name = config.recipe_name(args.recipe)
    changes = {key: getattr(args, key) for key in _OF_THE_RECIPE}
    changes = {key: value for key, value in changes.items() if value not in (None, "")}
    changes |= {"untangle": True} if args.untangle else {}
    recipe = config.recipes[name].model_copy(update=changes)
    if recipe.against:
        raise InputError(
            f"recipe {name!r} shares its picks with {recipe.against!r}, which bench does not do; "
            "run each without `against`, on the same seeds"
        )
    needs_mesh = (args.cad or recipe.method == "cad") and recipe.cad is None
    recipe, gripper = recipe_without(recipe, args.without), load_gripper(recipe.gripper)
    if recipe.method != "cad":
        check_method(recipe.method, gripper)
    if args.without and recipe.method != "auto":
        raise InputError(f"--without is for the method auto, not {recipe.method}")
    parts = args.part or ([recipe.cad.mesh] if recipe.cad else list(FAMILIES))
    if needs_mesh and MIXED in parts:
        raise InputError("a recipe has one CAD model, so its bin cannot hold mixed parts")
    for part in parts:  # Fails now on a bad name, and splits a mesh once for all the jobs.
        draw_parts(part, 1, seeded(args.seed, args.tuning), args.tuning, scale_of(part, config))
        if recipe.cad and not Path(part).expanduser().is_file():
            raise InputError(
                f"recipe {name!r} is for {Path(recipe.cad.mesh).name}, and not for {part} parts; "
                "leave --part out, or name a mesh"
            )
    if args.failures:
        try:
            args.failures.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{args.failures}: {error.strerror}") from None
    if config.hand.pad_mount and not (args.gripper or needs_mesh):
        others = {key: other for key, other in config.recipes.items() if key != name}
        config = config.model_copy(update={"recipes": {name: recipe, **others}})
    else:  # One hand alone.
        hand = config.hand.model_copy(update={"pad_mount": None})
        recipe = recipe.model_copy(update={"other_tool": None})
        config = config.model_copy(update={"recipes": {name: recipe}, "hand": hand})
    sensor = SENSORS[args.sensor] if args.sensor else DepthSensor()
    sensor = sensor if args.noise is None else replace(sensor, noise=args.noise)
    trial = Trial(config, parts, args.count, args.tuning, sensor, args.failures, needs_mesh)
    trial = replace(
        trial, without=tuple(sorted(set(args.without))), weighed=args.weighed or args.untangle
    )
    finish = Finish(args.scale, args.gloss)
    return replace(trial, friction=args.friction, calibration_error=astray, finish=finish)
