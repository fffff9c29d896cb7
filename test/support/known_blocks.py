"""A block as a known part, with its database for each hand."""

from functools import cache

import trimesh

from bin_picking.grasping.cad.database import make_database
from bin_picking.grasping.cad.grasp_file import write_grasp_file
from bin_picking.grasping.grippers import load_gripper
from bin_picking.perception.poses.part_model import PartModel

SIZE = (0.06, 0.02, 0.015)


@cache
def block_model():
    return PartModel(trimesh.creation.box(SIZE))


@cache
def block_database(hand="parallel"):
    return make_database(block_model(), load_gripper(hand), "block.stl")


def write_block(folder, hand="parallel"):
    """The mesh's file, and the database's."""
    block_model().mesh.export(folder / "block.stl")
    write_grasp_file(folder / "grasps.yaml", block_database(hand).contents)
    return folder / "block.stl", folder / "grasps.yaml"
