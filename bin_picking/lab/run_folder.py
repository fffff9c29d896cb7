"""The finished results of a long run: one JSON file for each seed, beside the run's settings."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel

from bin_picking.errors import CellError, InputError

Result = TypeVar("Result")

VERSION = 1
_SETTINGS = "run.json"


class RunFolder(Generic[Result]):
    """Refuses a folder that holds anything but a run with the same `setup`, and the same files."""

    def __init__(self, path: Path, setup: Any, kind: type[Result]) -> None:
        self._path, self._kind = path, kind
        ours = {"version": VERSION, "results": kind.__name__, **_plain(setup, by_content=True)}
        try:
            path.mkdir(parents=True, exist_ok=True)
            if not any(path.iterdir()):
                self._write(_SETTINGS, ours)
            theirs = dict(json.loads((path / _SETTINGS).read_text("utf-8")))
        except FileNotFoundError:
            raise InputError(
                f"{path} holds other files; resume needs a folder of its own"
            ) from None
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{path}: the run cannot be resumed: {error}") from None
        if differences := [key for key in ours if ours[key] != theirs.get(key)]:
            raise InputError(
                f"{path} holds a run that differs in {', '.join(differences)}; give the same "
                "options and files, or another folder"
            )

    def finished(self, seeds: Sequence[int]) -> dict[int, Result]:
        """A result that is missing or was cut short is simply made again."""
        found = {}
        for seed in seeds:
            with suppress(OSError, ValueError, TypeError, KeyError):
                text = (self._path / f"{seed}.json").read_text("utf-8")
                found[seed] = _rebuilt(self._kind, json.loads(text))
        return found

    def keep(self, seed: int, result: Result) -> None:
        self._write(f"{seed}.json", _plain(result))

    def _write(self, name: str, values: Any) -> None:
        try:
            (self._path / name).write_text(json.dumps(values), "utf-8")
        except OSError as error:
            raise CellError("cannot_write", f"{self._path / name}: {error.strerror}") from None


def _plain(value: Any, by_content: bool = False) -> Any:
    """As JSON holds it. With `by_content`, a file's name gives way to a digest of its bytes."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict | BaseModel):
        # A cell's ports have no part in a run.
        return {k: _plain(one, by_content) for k, one in dict(value).items() if k != "line"}
    if isinstance(value, list | tuple):
        return [_plain(one, by_content) for one in value]
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.name, "shape": list(value.shape), "values": value.tolist()}
    if isinstance(value, str | Path):
        is_file = by_content and os.path.isfile(value)  # noqa: PTH113 - Path's raises on long text.
        return hashlib.sha256(Path(value).read_bytes()).hexdigest() if is_file else str(value)
    return value.item() if isinstance(value, np.generic) else value


def _rebuilt(kind: Any, value: Any) -> Any:
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        kinds = get_type_hints(kind)
        return kind(**{key: _rebuilt(kinds[key], one) for key, one in dict(value).items()})
    if get_origin(kind) is list:
        return [_rebuilt(get_args(kind)[0], one) for one in value]
    if isinstance(value, dict) and "dtype" in value:
        return np.array(value["values"], value["dtype"]).reshape(value["shape"])
    return value
