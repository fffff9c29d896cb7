"""`bin-picking teach`: draw what a recipe says of its part, to check it by eye."""

import argparse
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Pose, invert, make_pose
from bin_picking.geometry.resting import stable_poses
from bin_picking.geometry.solids import Solid
from bin_picking.grasping.cad.grip_regions import GripRegions
from bin_picking.grasping.cad.part_pictures import draw_part
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.files.images import save_picture
from bin_picking.io.outputs import PICTURE, check_output
from bin_picking.motion.planning.aim import Aim
from bin_picking.motion.planning.placing import Handling, Target
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.regrasp import grasps_at_rest
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.settings.cell import load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", required=True, metavar="NAME|FILE", help="the cell file")
    add("--recipe", default="", metavar="NAME", help="one with a mesh; default: the first")
    add("--image", type=Path, required=True, metavar="PNG", help="the picture to write")


def run(args: argparse.Namespace) -> int:
    cell = load_cell(args.cell)
    recipe = cell.recipe(args.recipe)
    if (cad := recipe.cad) is None:
        raise InputError(f"recipe {cell.recipe_name(args.recipe)!r} has no cad.mesh to draw")
    check_output(args.image, PICTURE, [args.cell, cad.mesh])
    gripper, model = load_gripper(recipe.gripper), load_part_model(Path(cad.mesh), cad.scale)
    regions, rests = GripRegions(cad, gripper), stable_poses(model.mesh)
    print("The part is {:.1f} × {:.1f} × {:.1f} mm.".format(*1000 * model.mesh.extents))
    how = Handling.of(cell, recipe)
    target = cad.target and Target(cad, gripper, cell.fixture_solids(), how, Aim())
    taken: list[tuple[Pose, Grasp]] = []
    for rest in rests:
        grasps = (
            one for one in grasps_at_rest(cad, gripper, rest) if not target or _fits(target, one)
        )
        taken += [(rest, grasp) for grasp in islice(grasps, 1)]
    goal = "goes straight to the target" if target else "can be gripped"
    print(f"It {goal} from {len(taken)} of its {len(rests)} stable poses.")

    hand: list[Solid] = []
    if taken:
        rest, grasp = taken[0]
        held = invert(rest) @ grasp.base_T_grasp
        hand = [replace(one, pose=held @ one.pose) for one in gripper.solids(grasp.width)]
    tiles = [
        draw_part(
            model, "its axes; red is not to be gripped", make_pose(), [], regions.is_forbidden
        ),
        draw_part(
            model, "in the hand", taken[0][0] if taken else make_pose(), hand, regions.is_forbidden
        ),
    ]
    if cad.target:
        pose = cad.target.matrix()
        around = [replace(box, pose=invert(pose) @ box.pose) for box in cell.fixture_solids()]
        tiles.append(draw_part(model, "at its target", pose, hand, regions.is_forbidden, around))
    save_picture(args.image, np.hstack(tiles))
    return 0


def _fits(target: Target, grasp: Grasp) -> bool:
    try:
        return bool(target.placing(grasp, grasp.base_T_grasp))
    except Refusal:
        return False
