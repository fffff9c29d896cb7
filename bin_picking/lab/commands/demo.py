"""`bin-picking demo`: a simulated robot empties a bin, through the same nodes as a real cell."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bin_picking.cli.requirements import require_ros, require_simulator
from bin_picking.errors import CellError, InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import METHODS, check_method
from bin_picking.io.outputs import check_run_folder
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping
from bin_picking.prediction.forest import load_forest
from bin_picking.settings.cell import load_cell

if TYPE_CHECKING:
    from bin_picking.sim.parts.library import Part

_MOST_PARTS = 60
_OF_A_CELL = {"arm": "six-axis", "gripper": "parallel", "camera": "fixed", "method": "auto"}
_CONTRACT = ("attempts", "successes", "remaining", "collisions", "planner", "verdict")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", metavar="NAME|FILE", help="rehearse this cell, with its own arm, hand and parts")
    add("--recipe", default="", metavar="NAME", help="of that cell; default: the first")
    add("--arm", choices=("scara", "six-axis"), help="default: six-axis")
    add("--gripper", metavar="NAME|FILE", help="default: parallel")
    add("--part", metavar="NAME|MESH", help="default: parts that suit the gripper")
    add("--count", type=int, default=8, metavar="N", help="parts in the bin; default: 8")
    add("--seed", type=int, default=0, metavar="S", help="chooses the pile; default: 0")
    add("--camera", choices=("fixed", "wrist"), help="default: fixed")
    add("--method", choices=METHODS, help="default: auto")
    add("--cad", action="store_true", help="locate parts by their mesh, and set them on a stand")
    add("--forest", type=Path, metavar="FILE", help="a model from `train`")
    add("--record", type=Path, metavar="DIR", help="a new folder for a bag of the run")
    add("--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: out/demo")
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.count <= _MOST_PARTS:
        raise InputError(f"--count must be from 0 to {_MOST_PARTS}, not {args.count}")
    if not 0 <= args.seed < 2**63:
        raise InputError(f"--seed must be from 0 to {2**63 - 1}, not {args.seed}")
    if args.record and args.record.exists():
        raise InputError(f"--record {args.record}: it exists; name a new folder")
    if args.cell:
        return _rehearse(args)
    if args.recipe:
        raise InputError("--recipe goes with --cell")
    vars(args).update(
        {key: usual for key, usual in _OF_A_CELL.items() if getattr(args, key) is None}
    )
    gripper = load_gripper(args.gripper)
    check_method(args.method, gripper)
    if args.cad and (args.arm, args.method) != ("six-axis", "auto"):
        raise InputError("--cad has its own arm and grasps; leave out --arm and --method")
    if args.forest:
        load_forest(args.forest, gripper)
    require_ros("demo")
    require_simulator("demo")
    from bin_picking.lab.demos.cell import run_demo
    from bin_picking.lab.demos.running import Demo
    from bin_picking.sim.hands.holdable import suited_part
    from bin_picking.sim.parts.library import MIXED, draw_parts, seeded

    part = args.part if args.part is not None else "block" if args.cad else suited_part(gripper)
    if args.cad and part == MIXED:
        raise InputError("--cad takes one kind of part, not mixed")
    # This refuses a bad part before any node starts.
    (first,) = draw_parts(part, 1, seeded(args.seed, tuning=True), tuning=True)
    out = check_run_folder(args.out, [args.part, args.gripper, args.forest])
    try:
        demo = Demo(out, _cell(out, args, first))
    except OSError as error:
        raise InputError(f"--out {out}: cannot write there: {error.strerror}") from None

    demo.console.print(f"Picking {args.count} × {part} with the {args.arm} arm, in simulation.")
    pile = {"part": part, "count": args.count, "seed": args.seed}
    result = run_demo(demo, pile, args.record and args.record.resolve())
    settings = {key: getattr(args, key) for key in ("arm", "gripper", "method", "cad")}
    demo.write_summary(result, settings | {"camera": "wrist" if args.cad else args.camera, **pile})
    return _end(args, result, out)


def _rehearse(args: argparse.Namespace) -> int:
    if given := [key for key in (*_OF_A_CELL, "cad", "forest") if getattr(args, key)]:
        raise InputError(f"the cell file says that itself; leave out --{given[0]}")
    require_ros("demo")
    require_simulator("demo")
    from bin_picking.lab.demos.cell import run_demo
    from bin_picking.lab.demos.rehearsal import simulated_copy, verdict
    from bin_picking.lab.demos.running import Demo
    from bin_picking.sim.hands.holdable import suited_part

    config = load_cell(args.cell)
    recipe = config.recipe(args.recipe)
    part = args.part or (
        recipe.cad.mesh if recipe.cad else suited_part(load_gripper(recipe.gripper))
    )
    out = check_run_folder(args.out, [args.cell, part, config.log])
    try:
        (out / "logs").mkdir(parents=True, exist_ok=True)
        demo = Demo(out, simulated_copy(config, args.recipe, out / "picks.sqlite"))
    except OSError as error:
        raise InputError(f"--out {out}: cannot write there: {error.strerror}") from None
    demo.console.print(f"Picking {args.count} × {Path(part).name} in a simulation of {args.cell}.")
    pile = {"part": part, "count": args.count, "seed": args.seed}
    result = run_demo(demo, pile, args.record and args.record.resolve())
    result["verdict"] = verdict(config, result, args.count, out / "picks.sqlite")
    demo.write_summary(
        result, {"cell": args.cell, "recipe": config.recipe_name(args.recipe), **pile}
    )
    return _end(args, result, out)


def _end(args: argparse.Namespace, result: dict[str, Any], out: Path) -> int:
    if args.json:
        print(json.dumps({key: result[key] for key in _CONTRACT if key in result}))
    else:
        print(_in_words(result, out))
    if result["fault"]:
        raise CellError(result["reason"], result["message"])
    return 0


def _cell(out: Path, args: argparse.Namespace, part: "Part") -> dict[str, Any]:
    from bin_picking.sim.parts.cad_files import write_cad
    from bin_picking.sim.placing_cell import placing_cell

    (out / "logs").mkdir(parents=True, exist_ok=True)
    if args.cad:
        cell = placing_cell(write_cad(part, out / "logs" / "part.stl"))
        cell["recipes"]["default"]["views"] = {}
    else:
        name = args.arm + ("-wrist" if args.camera == "wrist" else "")
        cell = read_mapping(find_config("cells", name))
    gripper = find_config("grippers", args.gripper)
    cell["log"] = str(out / "picks.sqlite")
    cell["recipes"]["default"] |= {
        "gripper": gripper.stem if gripper.stem == args.gripper else str(gripper.resolve()),
        "method": args.method,
        "part": part.family if args.cad else args.part,
        "forest": args.forest and str(args.forest.resolve()),
    }
    return cell


def _in_words(result: dict[str, Any], out: Path) -> str:
    lines = [
        result["message"],
        f"{result['successes']} of {result['attempts']} simulated picks delivered one part. "
        f"Parts left: {result['remaining']}. Collisions: {result['collisions']}. "
        f"Planner: {result['planner']}.",
    ]
    if aside := result["set_aside"]:
        lines.append(f"Set aside: {aside}.")
    if placed := result.get("placements"):
        far, turned = (max(one[key] for one in placed) for key in ("millimetres", "degrees"))
        lines.append(
            f"{len(placed)} were set at the target, within {far:.2f} mm and {turned:.2f}°."
        )
    if found := result.get("verdict"):
        lines.append("{picks_per_hour} simulated picks an hour. {rate_limit}".format(**found))
        lines.append("{cleared:.0%} of the parts were cleared. {clearing_limit}".format(**found))
    lines.append(f"The summary, the animation, the pick log and the nodes' logs are in {out}")
    return "\n".join(lines)
