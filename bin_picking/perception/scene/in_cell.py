"""A recipe's scans as scenes, each held against what the cell file says."""

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import make_pose
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box
from bin_picking.perception.scene.mismatches import Expected
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.scene.segmentation import segment
from bin_picking.settings.cell import CellConfig


def segment_in_cell(scan: Scan, cell: CellConfig, recipe: str) -> Scene:
    name = cell.recipe(recipe).bin
    settings = cell.bins[name]
    return segment(scan, settings.nominal(), settings.locate, expected_around(cell, name))


def expected_around(cell: CellConfig, bin_name: str) -> Expected:
    sizes = (
        recipe.longest_part() for recipe in cell.all_recipes().values() if recipe.bin == bin_name
    )
    others = (one.nominal() for name, one in cell.bins.items() if name != bin_name)
    fixtures = tuple(cell.fixture_solids())
    return Expected(max(sizes, default=0.0), fixtures, tuple(map(_with_a_heap, others)))


def _with_a_heap(bin: Bin) -> Box:
    x, y, z = bin.at_rim.size
    pose = bin.base_T_bin @ make_pose((0.0, 0.0, z))
    return Box("heap", pose, (x + 2 * bin.wall, y + 2 * bin.wall, 2 * z))
