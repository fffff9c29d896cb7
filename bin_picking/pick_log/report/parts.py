"""What the report shows of the recipes' grasp databases."""

from dataclasses import dataclass, field

from bin_picking.errors import InputError
from bin_picking.grasping.cad.database import database_for
from bin_picking.grasping.cad.drawing import draw_recipe
from bin_picking.grasping.grippers import load_gripper
from bin_picking.settings.cell import CellConfig


@dataclass(frozen=True)
class PartView:
    note: str
    picture: bytes | None = None
    priorities: dict[str, float] = field(default_factory=dict)  # By the grasp's id.


def part_view(cell: CellConfig | None, name: str) -> PartView:
    """The recipe's database as it is now. One that cannot be read does not spoil the report."""
    recipe = cell.recipes.get(name) if cell else None
    if recipe is None or recipe.cad is None:
        return PartView("To see these grasps on the part, give --cell a file with this recipe.")
    try:
        gripper = load_gripper(recipe.gripper)
        database = database_for(recipe.cad, gripper)
        first = recipe.selection.priorities == "first" or not database.contents.learned.grasps
        picture = draw_recipe(recipe.cad, gripper, first)
    except InputError as error:
        return PartView(f"The part cannot be drawn: {error}.")
    priorities = database.first_priorities if first else database.priorities
    note = (
        f"Its {len(database)} grasps, coloured by their {'first' if first else 'learned'} "
        f"priorities as they stand now. The selection rule is “{recipe.selection.rule}”."
    )
    return PartView(note, picture, dict(zip(database.ids, priorities.tolist(), strict=True)))
