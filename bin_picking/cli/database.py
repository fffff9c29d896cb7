"""`bin-picking database`: plan a part's grasps on its mesh, and draw them."""

import argparse
import json
from pathlib import Path

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.cad.database import MOST_GRASPS, check_mesh, load_database, make_database
from bin_picking.grasping.cad.drawing import draw_database
from bin_picking.grasping.cad.grasp_file import LARGEST_DATABASE, write_grasp_file
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.files.images import save_picture
from bin_picking.io.files.meshes import read_mesh
from bin_picking.io.outputs import DATABASE, PICTURE, check_output
from bin_picking.perception.poses.part_model import load_part_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    make = actions.add_parser("make", help="plan the grasps, and write their file")
    draw = actions.add_parser("draw", help="draw a file's grasps on the part")
    for action, function in ((make, _make), (draw, _draw)):
        action.set_defaults(action=function)
        add = action.add_argument
        add("file", type=Path, metavar="FILE", help="the database, a YAML file")
        add("--model", type=Path, required=True, metavar="MESH", help="STEP, STL, OBJ or PLY")
        add("--model-scale", type=float, metavar="METRES_PER_UNIT", help="default: 1 or 0.001")
        add("--image", type=Path, required=action is draw, metavar="PNG", help="of the grasps")

    add = make.add_argument
    add("--gripper", default="parallel", metavar="NAME|FILE", help="default: %(default)s")
    add("--most", type=int, default=MOST_GRASPS, metavar="N", help="grasps; default: %(default)s")
    add("--force", action="store_true", help="replace FILE, with its edits and its priorities")
    add("--json", action="store_true", help="one JSON object")

    add = draw.add_argument
    add("--first", action="store_true", help="colour by the first priorities, not the learned")
    add("--grasp", nargs="+", default=(), metavar="ID", help="only these, with their ids")


def run(args: argparse.Namespace) -> int:
    if args.image:
        check_output(args.image, PICTURE, [args.file, args.model])
    args.action(args)
    return 0


def _make(args: argparse.Namespace) -> None:
    args.file = check_output(args.file, DATABASE, [args.model, args.gripper])
    if args.file.exists() and not args.force:
        raise InputError(f"{args.file} exists, and may hold edits; give --force to replace it")
    if not 1 <= args.most <= LARGEST_DATABASE:
        raise InputError(f"--most must be from 1 to {LARGEST_DATABASE}, not {args.most}")
    gripper, model = load_gripper(args.gripper), load_part_model(args.model, args.model_scale)
    database = make_database(model, gripper, args.model.name, args.most)
    write_grasp_file(args.file, database.contents)
    if args.image:
        save_picture(args.image, draw_database(database, model.mesh))
    tiers = np.bincount(database.tiers, minlength=len(database.contents.tiers) + 1).tolist()
    if args.json:
        print(json.dumps({"file": str(args.file), "grasps": len(database), "tiers": tiers}))
    else:
        print(f"{args.file}: {len(database)} grasps, in tiers of {', '.join(map(str, tiers))}.")


def _draw(args: argparse.Namespace) -> None:
    database, mesh = load_database(args.file), read_mesh(args.model, args.model_scale)
    check_mesh(database, mesh, args.file)
    if unknown := [name for name in args.grasp if name not in database.rows]:
        raise InputError(f"{args.file} has no grasp {unknown[0]!r}")
    save_picture(args.image, draw_database(database, mesh, args.first, args.grasp))
