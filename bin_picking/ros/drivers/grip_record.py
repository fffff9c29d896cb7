"""Which recipe gripped last, kept on the disk for the `arm_executor` that comes after this one."""

import json
from contextlib import suppress
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.io.whole_files import write_whole

VERSION = 1


class GripRecord:
    """The file is written only when the recipe changes, so it costs a pick no time."""

    def __init__(self, path: Path, cell_file: Path) -> None:
        self._path, self._cell = path, str(cell_file.resolve())
        self.recipe: str | None = None  # Empty if it was one of another cell file.
        with suppress(OSError, ValueError, TypeError, KeyError):
            kept = json.loads(path.read_bytes())
            is_ours = (kept["version"], kept["cell"]) == (VERSION, self._cell)
            self.recipe = str(kept["recipe"]) if is_ours else ""

    def note(self, recipe: str) -> None:
        if recipe == self.recipe:
            return
        values = {"version": VERSION, "cell": self._cell, "recipe": recipe}
        try:
            write_whole(self._path, json.dumps(values).encode())
        except InputError:
            if self.recipe is not None:  # With no record a found part is refused, which is safe.
                raise
        else:
            self.recipe = recipe
