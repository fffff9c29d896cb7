"""The blessed results of a bag, in a JSON file beside it."""

import json
from pathlib import Path
from typing import Any, Literal

from bin_picking.errors import InputError
from bin_picking.io.documents import read_text
from bin_picking.io.schema import Settings, validate
from bin_picking.io.whole_files import write_whole
from bin_picking.replay.results import Result

_FORMAT = "bin_picking replay"
_MOST_BYTES = 2**28  # A long bag has far more results than anyone would type.


class Expectation(Settings):
    format: Literal["bin_picking replay"] = "bin_picking replay"
    version: Literal[1] = 1
    topic: str
    grippers: dict[str, dict[str, Any]]  # By recipe, as they were then.
    frames: dict[int, Result]


def read_expectation(path: Path) -> Expectation:
    values = _values(path)
    if values is None:
        raise InputError(f"{path}: not a file that `replay --bless` wrote; restore or delete it")
    if values.get("version") != 1:
        raise InputError(
            f"{path}: version {values.get('version')!r:.20} is from a later release; upgrade"
        )
    return validate(Expectation, values, path)


def write_expectation(path: Path, expectation: Expectation) -> None:
    """A line for each frame, so that version control shows which have changed."""
    head = json.dumps(expectation.model_dump(exclude={"frames"}))
    frames = expectation.model_dump(include={"frames"}, exclude_defaults=True)["frames"]
    lines = ",\n".join(f'"{key}": {json.dumps(result)}' for key, result in frames.items())
    try:
        write_whole(path, f'{head[:-1]}, "frames": {{\n{lines}\n}}}}\n'.encode())
    except InputError as error:
        raise InputError(f"{error}; choose another place with --expected") from None


def _values(path: Path) -> dict[str, Any] | None:
    try:
        values = json.loads(read_text(path, _MOST_BYTES))
    except (json.JSONDecodeError, RecursionError):
        return None
    return values if isinstance(values, dict) and values.get("format") == _FORMAT else None
