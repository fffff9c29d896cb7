"""The copy of the cell's configuration that our bags carry, as plain files.

    cell/cell.yaml          the cell file, leading to the copies beside it
    cell/...                the recipes' grippers, meshes, databases and forests
    cell/changes/ID/...     those of them that had changed by the time of scan ID
    cell/mid-run.txt        present if the nodes had seen scans before the bag's first

The launch files use this too, so it imports nothing that ROS's own Python may lack.
"""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from bin_picking.errors import InputError
from bin_picking.io.resources import config_dir, find_config
from bin_picking.io.whole_files import stamp_of

if TYPE_CHECKING:
    from bin_picking.settings.cell import CellConfig

_FOLDER, _CELL_FILE, _CHANGES = "cell", "cell.yaml", "changes"
_MID_RUN = "mid-run.txt"

Snapshot: TypeAlias = Mapping[str, bytes]  # The content of each file, by its name in the bag.


class CellFiles:
    """The files that a running cell's perception reads. Learning replaces some as it runs."""

    def __init__(self, cell: "CellConfig") -> None:
        from bin_picking.io.yaml_syntax import dump_yaml  # `ros2 launch` may lack its library.

        self._names: dict[Path, str] = {}
        self._read: dict[Path, tuple[object, bytes]] = {}
        # Defaults are left out, and shipped grippers stay names: both belong to the build, and a
        # replay must show what a change to them does.
        values = cell.model_dump(
            mode="json", exclude_unset=True, exclude={"log", "recording", "line"}
        )
        values["camera"] = cell.camera.model_dump(mode="json", exclude={"preset"})
        self._fixed: dict[str, bytes] = {}
        for recipe in values["recipes"].values():
            gripper = find_config("grippers", recipe["gripper"])
            if gripper != config_dir() / "grippers" / f"{recipe['gripper']}.yaml":
                recipe["gripper"] = self._name(gripper)
                self._fixed[recipe["gripper"]] = gripper.read_bytes()  # The nodes read it once.
            cad = recipe.get("cad") or {}
            for section, key in ((cad, "mesh"), (cad, "grasps"), (recipe, "forest")):
                if section.get(key):
                    section[key] = self._name(Path(section[key]))
        for section in (
            *values["bins"].values(),
            *values.get("fixtures", {}).values(),
            values.get("hand", {}),
        ):
            if section.get("mesh"):
                section["mesh"] = self._name(Path(section["mesh"]))
        self._fixed[_CELL_FILE] = dump_yaml(values).encode()

    def snapshot(self) -> Snapshot:
        """Unchanged files are not read again, and snapshots share their bytes."""
        for path in self._names:
            try:
                version = stamp_of(path)
                if path not in self._read or self._read[path][0] != version:
                    self._read[path] = version, path.read_bytes()
            except OSError:
                continue  # Such as a forest that is yet to be trained.
        return {self._names[path]: data for path, (_, data) in self._read.items()} | self._fixed

    def _name(self, path: Path) -> str:
        # Numbered, since two folders can hold files of one name. Without a suffix, a name would
        # not be looked for beside the cell file.
        name = f"{len(self._names) + 1}-{path.name}{'' if path.suffix else '.data'}"
        return self._names.setdefault(path, name)


def write_snapshot(bag: Path, snapshot: Snapshot, earlier: Snapshot | None, scan_id: int) -> None:
    folder = bag / _FOLDER if earlier is None else bag / _FOLDER / _CHANGES / str(scan_id)
    for name, data in snapshot.items():
        if earlier is None or earlier.get(name) != data:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)


def mark_mid_run(bag: Path) -> None:
    (bag / _FOLDER / _MID_RUN).write_text("The cell had taken other scans before these.\n")


class CarriedCell:
    """A working copy of a bag's cell, so that nothing is ever written into the bag."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self._source, self.file = source, scratch / _CELL_FILE
        self.begins_mid_run = (source / _MID_RUN).exists()
        self._copy(source)

    @classmethod
    def of(cls, bag: Path, scratch: Path) -> "CarriedCell | None":
        """`bag` is a bag's folder, or a file in it."""
        folder = bag if bag.is_dir() else bag.parent
        is_ours = bag.is_dir() or bag.suffix == ".mcap"
        source = folder / _FOLDER
        return cls(source, scratch) if is_ours and (source / _CELL_FILE).is_file() else None

    def advance_to(self, scan_id: int) -> None:
        """Replace the files that the cell had replaced when it took this scan."""
        if (changes := self._source / _CHANGES / str(scan_id)).is_dir():
            self._copy(changes)

    def _copy(self, folder: Path) -> None:
        try:
            for path in filter(Path.is_file, folder.iterdir()):
                # A new file, so that whoever watches the old one notices.
                partial = shutil.copyfile(path, self.file.with_name(".partial"))
                partial.replace(self.file.with_name(path.name))
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None
