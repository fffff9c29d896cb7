"""How many slots of a tray hold parts, kept on the disk so that a restart loses no count."""

import json
from contextlib import suppress
from pathlib import Path

from bin_picking.io.whole_files import write_whole
from bin_picking.settings.cad import CadConfig

VERSION = 1


class Tray:
    """With no `path` it begins empty. If the file is missing or of another layout, it is full."""

    def __init__(self, cad: CadConfig, path: Path | None = None) -> None:
        assert cad.tray
        self._path, self._layout = path, cad.model_dump(mode="json", include={"target", "tray"})
        self.slots = cad.tray.slots
        self.filled, self._is_placing = self.slots if path else 0, False
        with suppress(OSError, ValueError, TypeError, KeyError):
            kept = json.loads(path.read_bytes()) if path else {}
            is_ours = (kept["version"], kept["layout"]) == (VERSION, self._layout)
            if is_ours and kept["filled"] in range(self.slots):
                self.filled, self._is_placing = int(kept["filled"]), bool(kept["placing"])

    @property
    def is_full(self) -> bool:
        return self.filled == self.slots

    def renew(self) -> None:
        self._keep(0, False)

    def begin_placing(self) -> None:
        self._keep(self.filled, not self.is_full)

    def end_placing(self, has_arrived: bool) -> None:
        """It does nothing unless a placing has begun, be it before a stop or a restart."""
        if self._is_placing:
            self._keep(self.filled + has_arrived, False)

    def _keep(self, filled: int, is_placing: bool) -> None:
        if self._path:
            values = {"layout": self._layout, "filled": filled, "placing": is_placing}
            write_whole(self._path, json.dumps({"version": VERSION, **values}).encode())
        self.filled, self._is_placing = filled, is_placing
