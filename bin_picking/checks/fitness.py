"""The checks that a cell makes of its own file, before it lets an arm move."""

import threading

from bin_picking.checks.cell_file import first_error
from bin_picking.checks.geometry import guessed_shapes
from bin_picking.errors import CellError
from bin_picking.io.resources import config_dir, find_config
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.planner import Planner
from bin_picking.outcomes import Code
from bin_picking.settings.cell import AT_TABLE, CellConfig


class Fitness:
    """Making one changes the planner's world."""

    def __init__(self, cell: CellConfig, cell_file: str, planner: Planner) -> None:
        moves = Moves(planner, threading.Event())
        self._errors = {name: first_error(cell, name, moves) for name in cell.recipes}
        self._guesses = {
            name: next(guessed_shapes(cell, name, planner.model), None) for name in cell.recipes
        }
        folder = find_config("cells", cell_file).resolve().parent
        self._is_shipped = folder == (config_dir() / "cells").resolve()

    def require(self, recipe: str, is_simulated: bool) -> None:
        recipe = recipe.removesuffix(AT_TABLE)
        if self._is_shipped and not is_simulated:
            raise CellError(
                Code.CHECK_FAILED,
                "A shipped cell's poses are made up, and this controller is not the simulator's. "
                "Copy the file, and describe your own cell in it.",
            )
        if found := self._errors[recipe] or (None if is_simulated else self._guesses[recipe]):
            raise CellError(Code.CHECK_FAILED, f"{found.message} {found.fix}")
