"""Reading hand-written files into checked settings, with errors that name the key."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bin_picking.errors import InputError
from bin_picking.io.documents import parse_document, read_text

Size = Annotated[float, Field(gt=0)]

_MOST_PROBLEMS = 10  # In one message.


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        for key, value in values.items() if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                close = closest(key, cls.model_fields)
                keys = ", ".join(cls.model_fields)
                hint = f"did you mean {close!r}?" if close else f"the keys are {keys}"
                raise ValueError(f"unknown key {key!r:.60}; {hint}")
            # pydantic would take true for the number 1.
            kind = cls.model_fields[key].annotation
            if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
                raise ValueError(f"{key} cannot be {str(value).lower()}")
        return values


SettingsT = TypeVar("SettingsT", bound=Settings)


def closest(word: object, choices: Iterable[str], likeness: float = 0.6) -> str | None:
    """The choice that `word` may be a misspelling of."""
    close = difflib.get_close_matches(str(word)[:100].lower(), list(choices), 1, likeness)
    return close[0] if close else None


def read_mapping(path: Path) -> dict[str, Any]:
    values = parse_document(read_text(path), path)
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected lines of the form `key: value`")
    return values


def validate(model: type[SettingsT], values: dict[str, Any], path: Path) -> SettingsT:
    """Check `values`, which came from `path`. Validators find `path` in their context."""
    try:
        return model.model_validate(values, context={"path": path})
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()[:_MOST_PROBLEMS]]
        if (others := error.error_count() - len(problems)) > 0:
            problems.append(f"and {others:,} more")
        raise InputError(f"{path}: {'; '.join(problems)}") from None


def _describe(problem: Any) -> str:
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{key} is missing"
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}" if key else str(problem["ctx"]["error"])
    message = f"{key} {problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.60}"
    cure = _cure(problem["type"], problem["input"], problem.get("ctx", {}))
    return f"{message} ({cure})" if cure else message


def _cure(kind: str, value: Any, bounds: dict[str, Any]) -> str:
    is_too_low = kind.startswith("greater_than") and min(bounds.values()) < 0
    if kind.startswith("less_than") or is_too_low:
        return "units are metres, radians and seconds"
    if kind == "float_parsing" and re.fullmatch(r"[-+]?\d+,\d+", str(value)):
        return "write decimals with a point"
    if kind == "float_parsing" and re.fullmatch(r"[-+.\d]+\s*[a-z°]+", str(value)):
        return "write the number alone, in metres, radians or seconds"
    if kind == "literal_error" and isinstance(value, str) and value.isdecimal():
        return "write it without quotes"
    if kind == "string_type" and not isinstance(value, dict | list | None):
        return "put it in quotes"
    return ""
