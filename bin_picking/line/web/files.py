"""What the page gives an engineer from the cell's files: its report, failures and support file."""

import io
import json
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from bin_picking.errors import InputError
from bin_picking.io.resources import find_config
from bin_picking.pick_log.export import export_csv
from bin_picking.pick_log.reader import Scope, read_log
from bin_picking.pick_log.report.figures import figures_of
from bin_picking.pick_log.report.page import render_page
from bin_picking.settings.cell import CellConfig

_HOUR, _WEEK = 3600, 7 * 24 * 3600
_MOST_FAILURES = 50
_END_OF_A_LOG = 2**20  # Bytes.


@dataclass(frozen=True)
class CellRecords:
    config: Callable[[], CellConfig]
    cell_file: Path
    log: Path
    node_logs: Path | None

    def report(self, hours: float) -> str:
        scope = Scope(since=time.time() - hours * _HOUR)
        with read_log(self.log) as log:
            return render_page(log.path, scope, figures_of(log, scope), self.config())

    def failures(self) -> list[dict[str, Any]]:
        """The latest first. A bag of no failed attempt is that of an ending."""
        keys = "id", "time", "scan", "code", "message", "has_picture"
        with read_log(self.log) as log:
            rows = log.query(
                """SELECT id, began, scan_id, code, message, attempt NOT NULL FROM attempts
                LEFT JOIN pictures ON attempt = id WHERE code != 'ok' AND ended NOT NULL
                ORDER BY id DESC LIMIT :most""",
                most=_MOST_FAILURES,
            ).fetchall()
        found = {f"{row[2]}-{row[3]}": dict(zip(keys, row, strict=True)) for row in rows}
        for bag in self._bags()[-_MOST_FAILURES:]:
            about = bag.name.partition("_scan-")[2]
            alone = {"time": bag.stat().st_mtime, "code": about.partition("-")[2], "message": ""}
            found.setdefault(about, alone)["bag"] = bag.name
        return sorted(found.values(), key=lambda one: -one["time"])[:_MOST_FAILURES]

    def picture(self, attempt: int) -> bytes:
        with read_log(self.log) as log:
            sql = "SELECT image FROM pictures WHERE attempt = :id"
            if row := log.query(sql, id=min(attempt, 2**62)).fetchone():
                return bytes(row[0])
        raise InputError("the log no longer has that picture")

    def write_bag(self, name: str, out: IO[bytes]) -> None:
        if (bag := next((bag for bag in self._bags() if bag.name == name), None)) is None:
            raise InputError("there is no such bag")
        with zipfile.ZipFile(out, "w") as archive:
            for file in bag.rglob("*"):
                archive.write(file, file.relative_to(bag.parent))

    def findings(self) -> list[dict[str, str]]:
        """Of the file as it is now. The drivers are not asked, as that would disturb a task."""
        command = [sys.executable, "-m", "bin_picking", "doctor", "--offline", "--json"]
        ended = subprocess.run(
            [*command, f"--cell={self.cell_file}"], capture_output=True, text=True
        )
        refusal = {"check": "configuration", "level": "error", "message": ended.stderr, "fix": ""}
        return [*map(json.loads, ended.stdout.splitlines())] or [refusal]

    def write_support_file(self, status: dict[str, Any], with_meshes: bool, out: IO[bytes]) -> None:
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
            contents = []
            for name, about, data in self._support(status, with_meshes):
                archive.writestr(name, data)
                contents.append(f"{name}: {about}\n")
            left_out = "pictures, bags, passwords or keys" + ", nor meshes" * (not with_meshes)
            archive.writestr("CONTENTS.txt", f"{''.join(contents)}\nIt holds no {left_out}.\n")

    def _support(
        self, status: dict[str, Any], with_meshes: bool
    ) -> Iterator[tuple[str, str, str | bytes]]:
        versions = sorted(f"{one.name}=={one.version}" for one in metadata.distributions())
        yield "versions.txt", "Python and its packages", "\n".join([sys.version, *versions])
        yield "status.json", "what the page showed", json.dumps(status, indent=1)
        yield "doctor.json", "the checks of the cell file", json.dumps(self.findings(), indent=1)
        yield "cell.yaml", "the cell file", self.cell_file.read_bytes()
        with read_log(self.log) as log:
            export_csv(log, Scope(since=time.time() - _WEEK), table := io.StringIO())
        yield "attempts.csv", "the last week of the pick log", table.getvalue()
        for file in sorted(self.node_logs.glob("*.log")) if self.node_logs else ():
            yield f"logs/{file.name}", "the end of a node's log", file.read_bytes()[-_END_OF_A_LOG:]
        for number, name in self.config().recipe_numbers().items():
            recipe = self.config().recipes[name]
            files = {"gripper": find_config("grippers", recipe.gripper)}
            if with_meshes and (cad := recipe.cad):  # A database gives a part's shape away too.
                files |= {key: Path(v) for key in ("mesh", "grasps") if (v := getattr(cad, key))}
            for key, file in files.items():
                about = f"the {key} of the recipe {name!r}"
                yield f"recipe-{number}/{key}{file.suffix}", about, file.read_bytes()

    def _bags(self) -> list[Path]:
        recording = self.config().recording
        return sorted(Path(recording.folder).glob("*_scan-*")) if recording else []
